"""Starting values for ML, from a grid over the admissible region."""

import numpy as np
from scipy.ndimage import maximum_filter

from .algebra import lag_matrices, project
from .region import line


def directions(W, z):
    """Directions for rho: the constant one, then 8 for each z_j, spread evenly whatever the scale of z."""
    if W is None:
        return np.zeros((1, 0))
    Z = np.ones((len(W), 1)) if z is None else np.column_stack([np.ones(len(W)), z])
    p = Z.shape[1]
    draws = np.random.default_rng(0).normal(size=(p, 8 * (p - 1)))
    return np.vstack([np.eye(p)[0], np.linalg.solve(np.linalg.qr(Z).R, draws).T])


def starts(y, X, W=None, M=None, z=None):
    """Values of (rho, lambda) at peaks of log|A| + log|B| - (n/2) log(e'e), with b concentrated out.

    Each direction d gives a table over rho = t d and lambda. The three highest peaks are taken from each
    quarter of lambda's grid, so that the many peaks of one ridge cannot crowd out a second maximum.
    """
    lags = lag_matrices(W, z)
    lambdas, logdet_B = line(M, 100)
    Y = np.column_stack([y, *(L @ y for L in lags)])
    filtered = [(Y, X) if M is None else (Y - lam * (M @ Y), X - lam * (M @ X)) for lam in lambdas]
    residuals = np.array([BY - project(BX, BY) for BY, BX in filtered])
    products = residuals.transpose(0, 2, 1) @ residuals
    quarters = [[], [], [], []]
    for d in directions(W, z):
        t, logdet_A = line(sum(d[j] * L for j, L in enumerate(lags)) if lags else None, 200)
        c = np.column_stack([np.ones(len(t)), -np.outer(t, d)])  # A y = Y c
        squares = np.sum((c @ products) * c, axis=2)
        height = logdet_B[:, None] + logdet_A - len(y) / 2 * np.log(squares)
        for i, j in np.argwhere(height == maximum_filter(height, size=3, mode="nearest")):
            phi = t[j] * d if M is None else np.append(t[j] * d, lambdas[i])
            quarters[4 * i // len(lambdas)].append((height[i, j], phi))
    return [phi for peaks in quarters for _, phi in sorted(peaks, key=lambda peak: -peak[0])[:3]]
