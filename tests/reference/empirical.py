"""Tang's martingale moments, one unit at a time, and the ratios built on them."""

import numpy as np
from scipy import optimize


def score_pairs(theta, y, X, W=None, M=None, z=None):
    """The errors e, and for each parameter the pair (v, Q) of its moment v'e + e'Q e - s2 tr Q."""
    n, k = X.shape
    eye, zero = np.eye(n), np.zeros((n, n))
    lags = [] if W is None else [W, *([] if z is None else [column[:, None] * W for column in z.T])]
    A = eye - sum((rho * lag for rho, lag in zip(theta[k:], lags, strict=False)), zero)
    B = eye if M is None else eye - theta[-2] * M
    pairs = [(column, zero) for column in (B @ X).T]
    for lag in lags:
        spread = B @ lag @ np.linalg.inv(A)
        pairs.append((spread @ X @ theta[:k], spread @ np.linalg.inv(B)))
    if M is not None:
        pairs.append((np.zeros(n), M @ np.linalg.inv(B)))
    return B @ (A @ y - X @ theta[:k]), [*pairs, (np.zeros(n), eye)]


def martingale_moments(theta, *sample, **terms):
    e, pairs = score_pairs(theta, *sample, **terms)
    return np.array(
        [
            [v[i] * e[i] + Q[i, i] * (e[i] ** 2 - theta[-1]) + e[i] * (Q[i, :i] + Q[:i, i]) @ e[:i] for v, Q in pairs]
            for i in range(len(e))
        ]
    )


def moment_covariance(pairs, s2, mu3, mu4):
    """The covariance of the summed moments, for errors with these central moments."""
    return np.array(
        [
            [
                s2 * v @ u
                + s2**2 * np.trace(Q @ R + Q.T @ R)
                + mu3 * (v @ np.diag(R) + u @ np.diag(Q))
                + (mu4 - 3 * s2**2) * np.diag(Q) @ np.diag(R)
                for u, R in pairs
            ]
            for v, Q in pairs
        ]
    )


def eel(moments):
    mean = moments.mean(axis=0)
    return len(moments) * mean @ np.linalg.solve(np.cov(moments.T, bias=True), mean)


def el(moments):
    """2 max sum log(1 + t'w), by damped Newton steps, where zero is inside the hull."""
    t = np.zeros(moments.shape[1])
    for _ in range(60):
        scaled = moments / (1 + moments @ t)[:, None]
        step = np.linalg.lstsq(scaled, np.ones(len(moments)), rcond=None)[0]
        t += step / (1 + np.linalg.norm(scaled @ step))
    return 2 * np.log(1 + moments @ t).sum()


def profiled(ratio, start, free, *sample, **terms):
    """The local minimum of a ratio over the entries `free` of theta."""

    def cost(change):
        theta = start.copy()
        theta[free] += change * np.maximum(np.abs(start[free]), 0.3) / 30
        return ratio(martingale_moments(theta, *sample, **terms))

    return optimize.minimize(cost, np.zeros(len(free)), method="BFGS").fun
