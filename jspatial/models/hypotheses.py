"""Wald and likelihood-ratio tests."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from jspatial.core.linalg import REDUNDANT
from jspatial.data.checks import first_redundant, real_array
from jspatial.errors import InputError, listing, require_choice, suggestion
from jspatial.models.fitted import Fitted, solve
from jspatial.models.inference import Test
from jspatial.weights.weights import Weights

_SCIENTIFIC = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)[eE][+-]?\d+")


def wald_test(fitted: Fitted, restriction: Any) -> Test:
    """g' (G V G')^-1 g for restrictions g = 0 with Jacobian G; over its df and read as F for least squares."""
    fitted.require_converged("A Wald test")
    names, params = fitted.estimator.names, fitted.estimate.params
    gaps, jacobian = (_nonlinear if callable(restriction) else _linear)(restriction, names, params)
    used = np.flatnonzero(jacobian.any(axis=0))
    jacobian, cov = jacobian[:, used], fitted.estimate.cov[np.ix_(used, used)]
    if not np.isfinite(cov).all():
        raise InputError(
            f"This method gives no covariance for {listing(names[j] for j in used)}. Use method='gmm_het' or 'ml'."
        )
    if not len(used) or first_redundant((jacobian * np.sqrt(np.diagonal(cov))).T) is not None:
        raise InputError("The restrictions are empty, or one follows from the others. State each once.")
    value, denominator = gaps @ np.linalg.solve(jacobian @ cov @ jacobian.T, gaps), fitted.estimator.residual_df
    return Test.of(value if np.isinf(denominator) else value / len(gaps), len(gaps), denominator)


def require_parameters(given: Any, names: tuple[str, ...]) -> None:
    for name in given:
        if name not in names:
            raise InputError(
                f"{name!r} is not a parameter.{suggestion(name, names)} The parameters are {listing(names, 20)}."
            )


def _linear(restriction: Any, names: tuple[str, ...], params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(restriction, Mapping):
        require_parameters(restriction, names)
        matrix = np.eye(len(names))[[names.index(name) for name in restriction]]
        values = real_array(list(restriction.values()), "The restriction")
        if values.ndim != 1:
            raise InputError("The restriction must give one number for each name.")
        return matrix @ params - values, matrix
    spec, aliases = restriction, [f"p{j}_" for j in range(len(names))]
    if isinstance(spec, list) and all(isinstance(each, str) for each in spec):
        spec = ", ".join(spec)
    if isinstance(spec, str):
        # Names such as rho:z and C(g)[T.b] are not identifiers, so they are swapped for ones that are.
        known = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
        spec = re.sub(rf"`?(?<![\w.:])({known})(?![\w.:])`?", lambda match: aliases[names.index(match[1])], spec)
        spec = _SCIENTIFIC.sub(lambda match: np.format_float_positional(float(match[0])), spec)
        require_parameters(
            [word for word in re.findall(r"(?<![\w.])[^\W\d][\w:.]*", spec) if word not in aliases], names
        )
    try:
        linear = LinearConstraints.from_spec(spec, aliases)
    except (FormulaicError, ValueError, LookupError, RuntimeError, TypeError):
        raise InputError(
            f"The restriction {restriction!r} cannot be read. Write linear ones as 'x1 = x2, rho = 0' or as a pair "
            "(matrix, values), and others as a function of the parameters."
        ) from None
    matrix = real_array(linear.constraint_matrix, "The restriction")
    return matrix @ params - real_array(linear.constraint_values, "The restriction"), matrix


def _nonlinear(
    function: Callable[..., Any], names: tuple[str, ...], params: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    def gaps(values: Any) -> jax.Array:
        return jnp.asarray(function(dict(zip(names, values, strict=True))), float).ravel()

    with jax.enable_x64():
        try:
            return real_array(gaps(params), "The restriction"), real_array(jax.jacfwd(gaps)(params), "Its derivative")
        except TypeError as error:
            raise InputError(
                f"The restriction must be written with jax.numpy, but failed: {str(error).splitlines()[0]}"
            ) from error
        except KeyError as error:
            require_parameters(error.args, names)
            raise


def lr_test(first: Fitted, second: Fitted) -> Test:
    small, large = sorted((first, second), key=lambda each: len(each.estimator.names))
    for each in (small, large):
        each.require_converged("A likelihood-ratio test")
        if np.isnan(each.estimate.llf):
            raise InputError(
                "A likelihood-ratio test needs two likelihoods, from method='ml'. IV, GMM, the recentred score "
                "and Swamy-Arora have none: use wald_test."
            )
    if not same_response(small, large):
        raise InputError("The two fits have different responses or units, so their likelihoods cannot be compared.")
    if not same_effects(small, large):
        raise InputError(
            "The two fits have different effects, so their likelihoods are of different data. See diagnostics() "
            "for tests of effects."
        )
    df = len(large.estimator.names) - len(small.estimator.names)
    if not df or not (_nested(small, large) or _is_common_factor(small, large)):
        raise InputError(
            "Neither fit is a special case of the other, with the same weights. Compare them by `aic` instead."
        )
    return Test.of(max(2 * (large.estimate.llf - small.estimate.llf), 0.0), df)


def same_response(first: Fitted, second: Fitted) -> bool:
    same_size = first.estimator.w.n == second.estimator.w.n
    return same_size and np.array_equal(np.sort(first.problem.sample.y), np.sort(second.problem.sample.y))


def same_effects(first: Fitted, second: Fitted) -> bool:
    one, other = first.estimator, second.estimator
    if (one.options.effects == "random") != (other.options.effects == "random") or one.w.n != other.w.n:
        return False
    probe = np.sin(np.arange(one.w.n) ** 2.0)
    return np.allclose(one.project(probe), other.project(probe), atol=1e-8)


def _spans(columns: np.ndarray, others: np.ndarray) -> bool:
    basis = np.linalg.qr(columns)[0]
    left = others - basis @ (basis.T @ others)
    return bool(np.all(np.linalg.norm(left, axis=0) <= REDUNDANT * np.linalg.norm(others, axis=0)))


def _equal(first: Weights | None, second: Weights | None) -> bool:
    return first is not None and second is not None and abs(first.sparse - second.sparse).max() < 1e-12


def _columns(fitted: Fitted) -> np.ndarray:
    return fitted.estimator.project(fitted.estimator.regressors(fitted.problem.sample.X))


def _nested(small: Fitted, large: Fitted) -> bool:
    inner, outer = small.estimator, large.estimator
    lag = not len(inner.z) or (len(outer.z) > 0 and _equal(inner.w, outer.w) and _spans(outer.z.T, inner.z.T))
    in_order = np.array_equal(small.problem.sample.y, large.problem.sample.y)
    return (
        in_order and lag and (inner.m is None or _equal(inner.m, outer.m)) and _spans(_columns(large), _columns(small))
    )


def _is_common_factor(small: Fitted, large: Fitted) -> bool:
    """Whether an error model is the Durbin model with theta = -rho beta."""
    inner, outer, X = small.estimator, large.estimator, _columns(small)
    shapes = not len(inner.z) and len(outer.z) > 0 and outer.m is None and _equal(inner.m, outer.w)
    return shapes and _spans(_columns(large), np.hstack([X, outer.project(outer.lag(X))]))


def common_factor_test(fitted: Fitted, kind: str | None) -> Test:
    estimator = fitted.estimator
    columns = estimator.columns
    if (
        estimator.options.model != "sdm"
        or estimator.options.varying
        or not set(columns.varying) <= set(estimator.durbin)
    ):
        raise InputError("The common-factor test needs model='sdm', with every regressor lagged and a constant rho.")
    exact = estimator.options.method == "ml" and estimator.nests_error_model and estimator.panel is None
    kind = kind or ("lr" if exact else "wald")
    require_choice("kind", kind, ("lr", "wald"))
    if estimator.options.effects == "random":
        raise InputError("Under random effects the error model is not nested in the Durbin model. Use effects='unit'.")
    if kind == "wald":
        lagged = [columns.names[j] for j in estimator.durbin]
        return wald_test(fitted, lambda params: [params[f"W_{name}"] + params["rho"] * params[name] for name in lagged])
    if not exact:
        raise InputError(
            "kind='lr' needs a cross-section, method='ml', and no islands in row-standardised weights. Use kind='wald'."
        )
    return lr_test(fitted, solve(fitted.problem.with_model("sem")))
