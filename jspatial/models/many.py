"""`fit_many`: one model on many samples."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jspatial.core import Estimate, Status
from jspatial.data.checks import constant_columns, float_array, real_array
from jspatial.errors import InputError
from jspatial.models.batching import batch_size_for, padded, run_batches
from jspatial.models.columns import Columns
from jspatial.models.estimator import Estimator
from jspatial.models.identification import check_regressors
from jspatial.models.kernel import Sample
from jspatial.models.memory import bytes_per_sample
from jspatial.models.options import Method, resolve
from jspatial.progress import progress_bar
from jspatial.weights.matching import match_weights
from jspatial.weights.weights import as_weights


@dataclass(frozen=True, eq=False)
class Fits:
    """Estimates for a batch. A fit that failed keeps its row, and `status` says how it failed."""

    names: tuple[str, ...]
    params: np.ndarray  # (reps, parameters)
    bse: np.ndarray  # (reps, parameters)
    sigma2: np.ndarray
    llf: np.ndarray
    status: np.ndarray  # values of `core.Status`

    @property
    def converged(self) -> np.ndarray:
        return self.status == Status.CONVERGED

    def __repr__(self) -> str:
        return f"Fits(reps={len(self.status)}, converged={self.converged.sum()}, names={self.names})"


def compact(batch: Estimate) -> tuple[np.ndarray, ...]:
    """The arrays of `Fits`, on the host and without the covariances."""
    params, cov, sigma2, llf, status = jax.tree.map(np.asarray, batch[:5])
    with np.errstate(invalid="ignore"):
        return params, np.sqrt(np.diagonal(cov, axis1=1, axis2=2)), sigma2, llf, status


def fit_many(
    Y: Any,
    X: Any,
    weights: Any,
    *,
    model: str = "sar",
    method: Method = "ml",
    cov: str | None = None,
    varying: Any = None,
    durbin: Any = None,
    error_weights: Any = None,
    instruments: str | None = None,
    instrument_lags: int | None = None,
    batch_size: int | None = None,
    algebra: str = "auto",
) -> Fits:
    """Fit one model to each row of `Y`, which has shape (reps, n) with units in the weights' order.

    `X` is (n, k) or (reps, n, k), constant included. `varying` holds the values of z, with shape
    (n, p - 1), and `durbin` lists columns of `X` by position. The other options are those of `fit`.
    """
    w = as_weights(weights)
    responses, regressors = float_array(Y, "Y"), float_array(X, "X")
    if responses.ndim != 2 or responses.shape[1] != w.n or not len(responses):
        raise InputError(f"The weights have {w.n} units, so Y must have shape (reps, {w.n}), not {responses.shape}.")
    reps = len(responses)
    if regressors.shape[:-1] not in ((w.n,), (reps, w.n)) or not regressors.shape[-1]:
        raise InputError(f"X must have shape ({w.n}, k) or ({reps}, {w.n}, k), not {regressors.shape}.")
    z = np.empty((w.n, 0)) if varying is None else real_array(varying, "varying")
    if z.ndim not in (1, 2) or len(z) != w.n:
        raise InputError(f"varying must hold the values of z, with shape ({w.n}, columns), not {z.shape}.")
    z = z.reshape(w.n, -1).T

    z_names = [f"z{j + 1}" for j in range(len(z))]
    options = resolve(model, method, cov, z_names, durbin, error_weights, instruments, instrument_lags, algebra=algebra)
    m = None if error_weights is None else match_weights(as_weights(error_weights), w)
    estimator = Estimator(options, _columns(regressors), w, m, z)
    if regressors.ndim == 2:
        check_regressors(estimator, Sample(None, real_array(regressors, "X")))
    size = batch_size_for(bytes_per_sample(estimator), batch_size, reps)

    def work(first: int) -> tuple[np.ndarray, ...]:
        shared = regressors if regressors.ndim == 2 else padded(regressors, first, size)
        batch = Sample(padded(responses, first, size), shared)
        # Checked here and not beforehand, where one core would read all the data while the others wait.
        if not (np.isfinite(batch.y).all() and np.isfinite(batch.X).all()):
            real_array(responses, "Y"), real_array(regressors, "X")
        return compact(estimator.run(batch))

    with progress_bar(reps, "Fitting") as advance:
        fits = Fits(estimator.names, *run_batches(work, range(reps), size, advance))
    if regressors.ndim == 3 and not fits.converged.any():
        # One bad sample is a failed row. When all fail, the cause is in the input and deserves its name.
        check_regressors(estimator, Sample(None, regressors[0]))
    return fits


def _columns(X: np.ndarray) -> Columns:
    # A few samples from across the batch tell a constant from a dummy that happens to be flat in one.
    constant = constant_columns(X if X.ndim == 2 else X[:: len(X) // 16 + 1])
    numbers = iter(range(1, X.shape[-1] + 1))
    return Columns(
        tuple("Intercept" if constant[:1] == (j,) else f"x{next(numbers)}" for j in range(X.shape[-1])), constant
    )
