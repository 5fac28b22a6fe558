"""Options bound to columns and weights: what to call the parameters, and how to run the kernel."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from jspatial.core import Estimate, Filters
from jspatial.core.dense import DenseFilters
from jspatial.core.links import DenseLinks
from jspatial.data.checks import first_redundant, require_independent
from jspatial.errors import InputError, listing, suggestion
from jspatial.models.batching import computing
from jspatial.models.kernel import Prepared, Recipe, Sample, estimate_batch, useful_instruments
from jspatial.models.options import Options
from jspatial.weights.preparation import full_filters, linear_filters, moment_matrices, require_links
from jspatial.weights.weights import Weights


@dataclass(frozen=True)
class Columns:
    """What is known of the columns of X without their values."""

    names: tuple[str, ...]
    constant: tuple[int, ...]
    endogenous: tuple[int, ...] = ()
    outside: tuple[str, ...] = ()
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def varying(self) -> tuple[int, ...]:
        return tuple(j for j in range(len(self.names)) if j not in self.constant)

    def find(self, name: str | int, option: str) -> tuple[int, ...]:
        """The columns that a name, a term of the formula or a position stands for."""
        if isinstance(name, Integral) and not isinstance(name, bool) and 0 <= int(name) < len(self.names):
            return (int(name),)
        if name in self.names:
            return (self.names.index(str(name)),)
        if name in self.terms:
            return self.terms[str(name)]
        raise InputError(
            f"{option}= names {name!r}, which is not a regressor.{suggestion(name, self.names)} The regressors "
            f"are {listing(self.names, 20)}."
        )


@dataclass(frozen=True, eq=False)
class Estimator:
    options: Options
    columns: Columns
    w: Weights
    error_weights: Weights | None  # in the order of w, where the error term has its own
    varying: np.ndarray  # (p - 1, n)

    def __post_init__(self) -> None:
        if self.options.terms.lag or self.options.terms.durbin:
            require_links(self.w)
        if len(set(self.names)) < len(self.names) or "sigma2" in self.names:
            clash = next(name for name in self.names if name == "sigma2" or self.names.count(name) > 1)
            raise InputError(f"The column {clash} has the name of one of the model's parameters. Rename it.")
        if self.nobs <= len(self.names):
            raise InputError(
                f"{self.nobs} observations leave no degrees of freedom for {len(self.names)} parameters. Use "
                "fewer regressors or more units."
            )
        if len(self.varying):
            require_independent(self.z.T, ["the constant rho", *self.options.varying], "Take it out of varying=.")

    @property
    def nobs(self) -> int:
        return self.w.n

    @property
    def m(self) -> Weights | None:
        return (self.error_weights or self.w) if self.options.terms.error else None

    @functools.cached_property
    def z(self) -> np.ndarray:
        return np.vstack([np.ones((int(self.options.terms.lag), self.varying.shape[1])), self.varying])

    @functools.cached_property
    def durbin(self) -> tuple[int, ...]:
        """The columns of X that enter lagged as well.

        Where rows do not sum to one, W 1 joins them unless it is constant: without it, rho would depend
        on the origin of x.
        """
        if not self.options.terms.durbin:
            return ()
        chosen = set(self.columns.varying)
        if self.options.durbin is not None:
            chosen = {j for name in self.options.durbin for j in self.columns.find(name, "durbin")}
        if self.lags_constant:
            chosen |= set(self.columns.constant)
        elif chosen & set(self.columns.constant):
            raise InputError("With these weights the lag of the intercept is the intercept. Take it out of durbin=.")
        if not chosen:
            raise InputError(
                f"model={self.options.model!r} lags the regressors, but there is only the intercept. Add one."
            )
        return tuple(sorted(chosen))

    @functools.cached_property
    def lags_constant(self) -> bool:
        if self.w.standardize == "row":
            return False
        sums = self.w.sparse.sum(axis=1)
        return bool(np.ptp(sums) > 1e-9 * np.abs(sums).max())

    @functools.cached_property
    def regressor_names(self) -> tuple[str, ...]:
        return (*self.columns.names, *(f"W_{self.columns.names[j]}" for j in self.durbin))

    @functools.cached_property
    def lag_names(self) -> tuple[str, ...]:
        return ("rho", *(f"rho:{name}" for name in self.options.varying)) if self.options.terms.lag else ()

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.regressor_names, *self.lag_names, *["lambda"] * self.options.terms.error)

    @property
    def residual_df(self) -> float:
        """The degrees of freedom of its t statistics: infinite where they are read as normal."""
        return self.nobs - len(self.names) if self.options.method == "ls" else np.inf

    @functools.cached_property
    def recipe(self) -> Recipe:
        options, columns = self.options, self.columns
        exogenous, lagged = None, []
        if options.method in ("iv", "gmm", "gmm_het") and (options.terms.lag or columns.endogenous):
            sources = [*range(len(columns.names)), *self.durbin, *[-1] * len(columns.outside)]
            exogenous = tuple(j for j, source in enumerate(sources) if source not in columns.endogenous)
            lagged = [i for i, j in enumerate(exogenous) if self.lags_constant or j not in columns.constant]
        interacted = options.interacted and bool(options.varying)
        return Recipe(
            options.method, options.cov, self.durbin, exogenous, tuple(lagged), options.instrument_lags, interacted
        )

    @functools.cached_property
    def full_filters(self) -> Filters:
        return full_filters(self.w, self.m, self.z)

    @functools.cached_property
    def lag_filters(self) -> Filters:
        """Without the error term, which has no part in impacts and would only make them dearer."""
        return full_filters(self.w, None, self.z)

    @staticmethod
    def bounds_of(filters: Filters) -> tuple[np.ndarray, np.ndarray]:
        with computing():
            lower, upper = filters.bounds()
        return np.asarray(lower), np.asarray(upper)

    @property
    def nests_error_model(self) -> bool:
        """Whether this Durbin model can be `sem`. Islands break that: W 1 is then no regressor of it."""
        return self.lags_constant or not self.w.islands or not self.columns.constant

    @functools.cached_property
    def prepared(self) -> Prepared:
        method = self.options.method
        if method == "ml" or callable(method):
            return Prepared(self.full_filters, None)
        moments = moment_matrices(self.m, method == "gmm_het") if self.m else None
        return Prepared(linear_filters(self.w, self.m, self.z), moments)

    @property
    def bytes_per_sample(self) -> int:
        """Roughly the working memory of one fit in a batch."""
        n, filters = self.z.shape[1], self.prepared.filters
        vectors = 12 * (len(self.names) + 1) + 6 * len(self.instrument_names)
        links = 0 if isinstance(filters.w, DenseLinks) else 2 * len(self.names) * self.w.sparse.nnz
        # Matrices are counted generously: factorisations run faster in small batches that stay in cache.
        matrices = 12 + 12 * filters.n_spatial if isinstance(filters, DenseFilters) and filters.n_spatial else 0
        grid = 120 * (len(self.names) + 1) ** 2 * self.options.terms.error
        return 8 * (n * vectors + links + n * n * matrices + grid)

    @property
    def instrument_names(self) -> list[str]:
        """The candidates, in the order of `spatial_instruments`."""
        recipe = self.recipe
        if recipe.exogenous is None:
            return []
        exogenous = [(*self.regressor_names, *self.columns.outside)[j] for j in recipe.exogenous]
        prefixes = ["W" if power == 1 else f"W{power}" for power in range(1, recipe.instrument_lags + 1)]
        lags = [f"{prefix}_{exogenous[i]}" for prefix in prefixes for i in recipe.lagged]
        products = [name for z in self.options.varying for name in (z, *(f"{z}:{lag}" for lag in lags))]
        return exogenous + lags + (products if recipe.interacted else [])

    def run(self, samples: Sample) -> Estimate:
        with computing():
            return estimate_batch(self.recipe, samples, self.prepared)

    def lag(self, values: np.ndarray) -> np.ndarray:
        return self.w.sparse @ values

    def regressors(self, X: np.ndarray) -> np.ndarray:
        return np.hstack([X, self.lag(X[:, self.durbin])]) if self.durbin else X

    def check_regressors(self, sample: Sample) -> tuple[str, ...]:
        """Refuse collinear columns and a hopeless set of instruments, and name the instruments in use."""
        require_independent(sample.X, self.columns.names)
        if self.durbin:
            require_independent(self.regressors(sample.X), self.regressor_names, "Lag fewer regressors with durbin=.")
        if self.recipe.exogenous is None:
            return ()
        with computing():
            kept = np.asarray(useful_instruments(self.recipe, sample._replace(y=None), self.prepared.filters))
        used = tuple(name for name, keep in zip(self.instrument_names, kept, strict=True) if keep)
        needed = len(self.regressor_names) + len(self.lag_names)
        if len(used) >= self.nobs:
            fewer = "instruments='basic'" if self.recipe.interacted else "instrument_lags=1, fewer regressors"
            raise InputError(
                f"{len(kept)} instruments for {self.nobs} observations fit every regressor exactly, so 2SLS would "
                f"be plain least squares. Use {fewer} or method='ml'."
            )
        if len(used) < needed:
            raise InputError(
                f"The model is not identified: {needed} coefficients have only {len(used)} independent instruments "
                f"({listing(used)}). Add an exogenous regressor or an instrument, or use method='ml'."
            )
        return used

    def check_response(self, sample: Sample, name: str) -> None:
        lags = self.z.T * self.lag(sample.y)[:, None]
        names = (*self.regressor_names, *(f"the spatial lag for {each}" for each in self.lag_names), name)
        matrix = np.column_stack([self.regressors(sample.X), lags, sample.y])
        found = first_redundant(matrix)
        if found is not None and found[0] == len(names) - 1:
            cause = f"an exact combination of {listing(names[i] for i in found[1])}" if found[1] else "zero"
            raise InputError(
                f"{name} is {cause}, so there is no error to model. Check the response and the regressors."
            )
        if found is not None:
            require_independent(matrix[:, :-1], names, "Remove that regressor: the model lags the response itself.")
