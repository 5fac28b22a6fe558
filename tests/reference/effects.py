"""The average impacts of a regressor."""

import numpy as np

from .algebra import lag_matrices


def impacts(b, theta, rho, W, z=None):
    """(direct, indirect, total) for S = A^-1 (b I + theta W): tr S / n, the difference, and 1'S 1 / n.

    b is the coefficient of x and theta that of W x. rho is a vector, empty for no lag of y.
    """
    n = len(W)
    lags = lag_matrices(W, z) if len(rho) else []
    A = np.eye(n) - sum(r * L for r, L in zip(rho, lags, strict=True))
    S = np.linalg.solve(A, b * np.eye(n) + theta * W)
    direct, total = np.trace(S) / n, S.sum() / n
    return direct, total - direct, total
