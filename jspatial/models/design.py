"""`Design`: a model with its parameters set, from which samples arise.

It lives beside the results, and not with the studies that run it, because a fit turns into one.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jspatial.core.laws import LAWS, Law, rising_with_x1
from jspatial.core.sampling import Process
from jspatial.data.checks import constant_columns, real_array, require_independent
from jspatial.errors import InputError, listing, require_choice, require_seed
from jspatial.models.estimator import Columns
from jspatial.models.options import Terms, model_named
from jspatial.weights.matching import match_index, match_weights
from jspatial.weights.preparation import full_filters, to_device
from jspatial.weights.spectrum import is_admissible, spectral_radius
from jspatial.weights.weights import Weights, as_weights


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """y = A(rho)^-1 (X beta + W X theta + B(lam)^-1 e). The model follows from the terms that are given.

    Args:
        weights: W, as anything that `as_weights` takes.
        beta: the intercept, then the slopes.
        rho: the lag of y. A list makes it vary by unit, as rho[0] + rho[1] z1 + ...
        lam: the lag of the error.
        sigma2: the variance of e, or its mean over the units.
        errors: `normal`, `lognormal`, `contaminated`, `t`, `chi2`, or a JAX function of (key, shape) that
            returns draws with mean 0 and variance 1.
        X: fixed regressors, as an array or a frame. The constant is added if `beta` has one entry more.
            By default they are standard normal, and drawn afresh for each sample.
        z: the variables of a varying coefficient. By default they are drawn once from U(-0.4, 0.4).
        z_seed: the seed of that draw.
        theta: the Durbin coefficients: one for each slope, or a mapping from names of regressors.
        error_weights: M, where it is not W.
        heteroskedasticity: the relative variances of e: n numbers, `"degree"` for the number of neighbours,
            `"x1"` for exp(x1), or a JAX function of X. They are scaled to a mean of one.
    """

    weights: Any
    beta: Any
    rho: Any = None
    lam: Any = None
    sigma2: float = 1.0
    errors: str | Law = "normal"
    _: KW_ONLY
    X: Any = None
    z: Any = None
    z_seed: int = 0
    theta: Any = None
    error_weights: Any = None
    heteroskedasticity: Any = None

    def __post_init__(self) -> None:
        # Private copies: a design does not follow later changes to the caller's arrays.
        fix = functools.partial(object.__setattr__, self)
        w = as_weights(self.weights)
        fix("weights", w)
        fix("beta", _numbers(self.beta, "beta"))
        fix("sigma2", _number(self.sigma2, "sigma2"))
        if self.sigma2 <= 0:
            raise InputError(f"sigma2 is a variance and must be positive, not {self.sigma2}.")
        if self.rho is not None:
            fix("rho", _numbers(self.rho, "rho") if np.iterable(self.rho) else _number(self.rho, "rho"))
        if self.lam is not None:
            fix("lam", _number(self.lam, "lam"))
        if self.error_weights is not None:
            if self.lam is None:
                raise InputError("error_weights has no meaning without an error term. Give lam as well.")
            fix("error_weights", match_weights(as_weights(self.error_weights), w))
        for name in ("X", "z"):
            if getattr(self, name) is not None:
                fix(name, _table(getattr(self, name), name, w))
        if self.theta is not None:
            fix("theta", dict(self.theta) if isinstance(self.theta, Mapping) else _numbers(self.theta, "theta"))
        if np.iterable(self.heteroskedasticity) and not isinstance(self.heteroskedasticity, str):
            fix("heteroskedasticity", _table(self.heteroskedasticity, "heteroskedasticity", w).to_numpy().ravel())
        self._check_columns()
        self._check_region()
        self._process  # noqa: B018  Built now, so that a bad design is refused where it is written.

    @property
    def model(self) -> str:
        return model_named(Terms(self.rho is not None, self.lam is not None, self.theta is not None))

    @property
    def truth(self) -> dict[str, float]:
        """The true value of each parameter, by the name that a fit gives it."""
        names = self._columns.names
        values = dict(zip(names, self.beta, strict=True))
        values |= {f"W_{names[j]}": value for j, value in self._durbin.items()}
        values |= dict(zip(["rho", *(f"rho:{name}" for name in self._z)], self._rho.tolist(), strict=False))
        return values | ({} if self.lam is None else {"lambda": self.lam})

    def __repr__(self) -> str:
        return f"Design(model={self.model!r}, n={self.weights.n}, truth={self.truth})"

    @property
    def _rho(self) -> np.ndarray:
        return np.atleast_1d(np.array([] if self.rho is None else self.rho, dtype=float))

    @functools.cached_property
    def _z(self) -> dict[str, np.ndarray]:
        count = max(len(self._rho) - 1, 0)
        if self.z is None:
            drawn = np.random.default_rng(require_seed(self.z_seed)).uniform(-0.4, 0.4, (count, self.weights.n))
            return {f"z{j + 1}": values for j, values in enumerate(drawn)}
        if self.z.shape[1] != count:
            raise InputError(
                f"z has {self.z.shape[1]} columns, so rho must be a list of {self.z.shape[1] + 1} numbers."
            )
        return {name: self.z[name].to_numpy() for name in self.z}

    @functools.cached_property
    def _regressors(self) -> pd.DataFrame | None:
        """Fixed regressors with their constant."""
        if self.X is None:
            return None
        k, constant = len(self.beta), constant_columns(self.X.to_numpy())
        if self.X.shape[1] == k - 1:
            return pd.concat([pd.Series(1.0, self.X.index, name="Intercept"), self.X], axis=1)
        if self.X.shape[1] != k:
            raise InputError(
                f"beta has {k} entries, so X needs {k - 1} columns beside the constant, not {self.X.shape[1]}."
            )
        if constant[:1] == (0,) and list(self.X) == [f"x{j + 1}" for j in range(k)]:
            return self.X.set_axis(["Intercept", *self.X.columns[:-1]], axis=1)
        return self.X

    @functools.cached_property
    def _columns(self) -> Columns:
        if self._regressors is None:
            return Columns(("Intercept", *(f"x{j}" for j in range(1, len(self.beta)))), (0,))
        return Columns(tuple(self._regressors), constant_columns(self._regressors.to_numpy()))

    @functools.cached_property
    def _durbin(self) -> dict[int, float]:
        """theta by column of X."""
        if self.theta is None:
            return {}
        if isinstance(self.theta, dict):
            return {self._columns.find(name, "theta")[0]: _number(value, "theta") for name, value in self.theta.items()}
        slopes = self._columns.varying
        if len(self.theta) != len(slopes):
            raise InputError(f"theta needs one number for each of the {len(slopes)} slopes, not {len(self.theta)}.")
        return dict(zip(slopes, self.theta, strict=True))

    @functools.cached_property
    def _process(self) -> Process:
        w, k = self.weights, len(self.beta)
        z = np.vstack([np.ones((int(self.rho is not None), w.n)), *self._z.values()])
        filters = full_filters(w, None if self.lam is None else self.error_weights or w, z)
        theta = None if self.theta is None else np.array([self._durbin.get(j, 0.0) for j in range(k)])
        spatial = np.append(self._rho, [] if self.lam is None else self.lam)
        fixed = None if self._regressors is None else self._regressors.to_numpy().T
        arrays = to_device((np.array(self.beta), theta, spatial, np.sqrt(self.sigma2 * self._variances()), fixed))
        variance = self.heteroskedasticity if callable(self.heteroskedasticity) else None
        if isinstance(self.heteroskedasticity, str) and self.heteroskedasticity == "x1":
            if k < 2 or 1 in self._columns.constant:
                raise InputError("heteroskedasticity='x1' needs a regressor after the intercept. Add one to beta.")
            variance = rising_with_x1
        if variance is not None:
            _require_shape(variance, (jax.ShapeDtypeStruct((w.n, k), float),), w.n, "heteroskedasticity(X)")
        return Process(filters, *arrays, law=self._law(), variance=variance)  # type: ignore[misc]

    def _law(self) -> Law:
        law, n = self.errors, self.weights.n
        if not callable(law):
            require_choice("errors", law, LAWS)
            return LAWS[law]
        _require_shape(lambda key: law(key, (n,)), (jax.random.key(0),), n, "errors(key, shape)")
        return law

    def _variances(self) -> np.ndarray:
        given, n = self.heteroskedasticity, self.weights.n
        if given is None or callable(given):
            return np.ones(n)
        if isinstance(given, str):
            require_choice("heteroskedasticity", given, ("degree", "x1"))
            given = np.maximum(self.weights.degrees, 1) if given == "degree" else np.ones(n)
        if given.shape != (n,) or given.min() <= 0:
            raise InputError(f"heteroskedasticity must be {n} positive variances, one for each unit.")
        return given / given.mean()

    def _check_columns(self) -> None:
        if self._regressors is not None:
            require_independent(self._regressors.to_numpy(), self._columns.names)
        for name, values in self._z.items():
            if name in self._columns.names and (self._regressors is None or np.any(self._regressors[name] != values)):
                raise InputError(f"X and z both have a column {name}, with different values. Rename one.")
        if "y" in (*self._columns.names, *self._z):
            raise InputError("A design calls its response y, so no column of X or z can have that name. Rename it.")

    def _check_region(self) -> None:
        w: Weights = self.weights
        if self.rho is not None:
            by_unit = self._rho @ np.vstack([np.ones(w.n), *self._z.values()])
            if not is_admissible(w.sparse, by_unit):
                spread = (
                    f", which ranges from {by_unit.min():.3g} to {by_unit.max():.3g} over the units," if self._z else ""
                )
                raise InputError(_outside(f"rho={self.rho}{spread}", w))
        m = self.error_weights or w
        if self.lam is not None and not is_admissible(m.sparse, np.full(w.n, self.lam)):
            raise InputError(_outside(f"lam={self.lam}", m))


def _outside(value: str, w: Weights) -> str:
    limit = 1 / spectral_radius(abs(w.sparse))
    return (
        f"{value} is outside the admissible region of these weights, where the model has a stable solution. "
        f"Any value strictly between {-limit:.4g} and {limit:.4g} is inside."
    )


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool | str) or (array := real_array(value, name)).ndim:
        raise InputError(f"{name} must be one number, not {value!r}.")
    return float(array)


def _numbers(values: Any, name: str) -> tuple[float, ...]:
    array = real_array(values, name)
    if array.ndim != 1 or not len(array):
        raise InputError(f"{name} must be a list of at least one number, not {values!r}.")
    return tuple(array.tolist())


def _table(values: Any, name: str, w: Weights) -> pd.DataFrame:
    """Columns in the weights' order, indexed by their ids. Unnamed ones are numbered, as x1, x2, ..."""
    array = real_array(values, name)
    if array.ndim not in (1, 2) or len(array) != w.n:
        raise InputError(f"{name} needs one row for each of the {w.n} units, but has shape {array.shape}.")
    array = array.reshape(w.n, -1).copy()
    names = [f"{name.lower()}{j + 1}" for j in range(array.shape[1])]
    if isinstance(values, pd.DataFrame | pd.Series):
        array = array[np.argsort(match_index(values.index, w, name))]
        given = list(values.columns) if values.ndim == 2 else [values.name]
        names = given if all(isinstance(each, str) for each in given) else names
    if len(set(names)) < len(names):
        raise InputError(f"{name} repeats a name among its columns {listing(names)}. Give each its own.")
    return pd.DataFrame(array, list(w.ids), names)


def _require_shape(function: Callable[..., Any], arguments: tuple[Any, ...], n: int, name: str) -> None:
    try:
        with jax.enable_x64():
            shape = getattr(jax.eval_shape(function, *arguments), "shape", None)
    except (TypeError, AttributeError) as error:
        raise InputError(f"{name} must be written with jax.numpy and jax.random, but failed: {error}") from error
    if shape != (n,):
        raise InputError(f"{name} must return an array of shape ({n},), not {shape}.")
