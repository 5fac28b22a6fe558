"""What every estimator returns."""

from typing import NamedTuple

import numpy as np


class Fit(NamedTuple):
    """Estimates and their covariance, neither including sigma2. `llf` is NaN without a likelihood."""

    params: np.ndarray
    cov: np.ndarray
    bse: np.ndarray
    sigma2: float
    llf: float


def make_fit(params, cov, sigma2, llf=np.nan):
    """A Fit with bse = sqrt(diag cov)."""
    return Fit(params, cov, np.sqrt(np.diag(cov)), float(sigma2), float(llf))
