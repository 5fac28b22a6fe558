"""OLS, two-stage least squares and its instruments."""

import numpy as np

from .algebra import independent_columns, left_inverse, project
from .fit import make_fit


def influence(R, H=None):
    """P = (Rh'Rh)^-1 Rh', so that the estimate is P y. Rh is R's fit on H, or R itself without H."""
    if H is None:
        return left_inverse(R)
    H = independent_columns(H)
    if H.shape[1] < R.shape[1]:
        raise ValueError("there are fewer instruments than regressors")
    return left_inverse(project(H, R))


def covariance(P, e, s2, cov):
    """s2 P P' ("classical") or HC0, P diag(e^2) P' ("robust")."""
    if cov not in ("classical", "robust"):
        raise ValueError(f"unknown cov {cov!r}")
    return s2 * P @ P.T if cov == "classical" else (P * e**2) @ P.T


def ols(y, X, cov="classical"):
    """b = (X'X)^-1 X'y, with s2 = e'e / (n - k) and llf = -(n/2) (log(2 pi e'e / n) + 1)."""
    n, k = X.shape
    P = influence(X)
    e = y - X @ (P @ y)
    s2 = e @ e / (n - k)
    return make_fit(P @ y, covariance(P, e, s2, cov), s2, -n / 2 * (np.log(2 * np.pi * (e @ e) / n) + 1))


def tsls(y, R, H, cov="classical"):
    """delta = (Rh'Rh)^-1 Rh'y, with e = y - R delta and s2 = e'e / n. R holds the Z_j W y columns."""
    P = influence(R, H)
    e = y - R @ (P @ y)
    s2 = np.mean(e**2)
    return make_fit(P @ y, covariance(P, e, s2, cov), s2)


def instruments(exogenous, W, z=None, kind="interacted", lags=2, outside=None):
    """[E, W E, ..., W^lags E] for E = [exogenous, outside], without the redundant columns.

    "interacted" adds z_j and Z_j [W E, ..., W^lags E] for each column of z. Constant columns are lagged only
    if W is not row-standardised, which it is when every row that has a neighbour sums to one.
    """
    if kind not in ("interacted", "basic"):
        raise ValueError(f"unknown kind {kind!r}")
    E = exogenous if outside is None else np.column_stack([exogenous, outside])
    standardised = np.allclose(W.sum(axis=1)[W.any(axis=1)], 1, rtol=0, atol=1e-9)
    to_lag = E[:, np.ptp(E, axis=0) > 0] if standardised else E
    lagged = [np.linalg.matrix_power(W, power) @ to_lag for power in range(1, lags + 1)]
    blocks = [E, *lagged]
    if kind == "interacted" and z is not None:
        blocks += [z, *(column[:, None] * block for column in z.T for block in lagged)]
    return independent_columns(np.column_stack(blocks))
