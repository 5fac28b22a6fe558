"""Dense versions of the panel estimators, with NT x NT matrices throughout."""

import numpy as np
from scipy import linalg, optimize

from .empirical import score_pairs

PRIME = 2**31 - 1
# Dummies are collinear, and the default cutoffs are so close to rounding that some LAPACKs count it as rank.
RANK_CUTOFF = 1e-10


def _reduce(rows, basis):
    """Add integer rows to an echelon basis modulo the prime, and return those that were new."""
    new = []
    for row in rows % PRIME:
        for pivot, known in basis:
            row = (row - row[pivot] * known) % PRIME
        if row.any():
            pivot = np.flatnonzero(row)[0]
            basis.append((pivot, row * pow(int(row[pivot]), -1, PRIME) % PRIME))
            new.append(basis[-1][1])
    return new


def exact_dimension(links, D, standardised):
    """dim span(D, W D, W^2 D, ...) for integer D and binary links, by ranks modulo a large prime."""
    links, basis = links.astype(np.int64), []
    scale = np.array([pow(int(total), -1, PRIME) if standardised and total else 1 for total in links.sum(axis=1)])
    new = _reduce(D.T.astype(np.int64), basis)
    while new:
        new = _reduce(np.array(new) @ links.T % PRIME * scale, basis)
    return len(basis)


def transformed(K, y, X, W=None, M=None):
    """The model on the complement of an invariant subspace: F y, F X, F W F' and F M F'."""
    F = linalg.null_space(K.T, rcond=RANK_CUTOFF).T
    return F @ y, F @ X, *(None if each is None else F @ each @ F.T for each in (W, M))


def _off(columns):
    return np.eye(len(columns)) - columns @ np.linalg.pinv(columns, rcond=RANK_CUTOFF)


def recentred(y, X, D, start, W=None, M=None, z=None):
    """The root of the recentred score in (beta, rho, lambda, s2), and its sandwich covariance."""
    n, k = X.shape
    count = n - np.linalg.matrix_rank(D, rtol=RANK_CUTOFF)

    def pieces(theta):
        raw, pairs = score_pairs(theta, y, X, W, M, z)
        Q = _off(D if M is None else D - theta[-2] * M @ D)
        return raw, Q, pairs

    def equations(theta):
        raw, Q, pairs = pieces(theta)
        e, s2 = Q @ raw, theta[-1]
        values = [e @ (v + form @ raw) / s2 - np.trace(Q @ form) for v, form in pairs[:-1]]
        if M is not None:
            values[-1] = e @ pairs[-2][1] @ e / s2 - np.trace(Q @ pairs[-2][1])
        return np.array([*values, (e @ e / s2 - count) / (2 * s2)])

    theta = optimize.root(equations, start, tol=1e-12).x
    assert np.abs(equations(theta)).max() < 1e-8, "the reference found no root"
    raw, Q, pairs = pieces(theta)
    lags = range(k, len(theta) - 1 - (M is not None))
    linear = np.array([Q @ (v + (form @ (raw - Q @ raw) if j in lags else 0)) for j, (v, form) in enumerate(pairs)])
    forms = [Q @ form @ Q for _, form in pairs[:-1]] + [Q / (2 * theta[-1])]
    S = linear @ linear.T / theta[-1] + np.array([[np.sum(a * (c + c.T)) for a in forms] for c in forms])
    J = np.transpose([(equations(theta + h) - equations(theta - h)) / 2e-6 for h in 1e-6 * np.eye(len(theta))])
    return theta, np.linalg.solve(J, np.linalg.solve(J, S).T)


def random_loglik(theta, y, X, D, W=None, M=None):
    """theta = (beta, rho, lambda, the variance of the effects, s2)."""
    n, k = X.shape
    A = np.eye(n) if W is None else np.eye(n) - theta[k] * W
    B = np.eye(n) if M is None else np.eye(n) - theta[-3] * M
    omega, u = theta[-2] * D @ D.T + theta[-1] * np.linalg.inv(B.T @ B), A @ y - X @ theta[:k]
    return np.linalg.slogdet(A)[1] - (np.linalg.slogdet(2 * np.pi * omega)[1] + u @ np.linalg.solve(omega, u)) / 2


def variance_score_test(u, omega, slopes):
    """The signed score test for the first of the parameters in which a covariance has these slopes."""
    scaled, whitened = [np.linalg.solve(omega, slope) for slope in slopes], np.linalg.solve(omega, u)
    information = np.array([[np.sum(a * c.T) / 2 for a in scaled] for c in scaled])
    return (whitened @ slopes[0] @ whitened - np.trace(scaled[0])) / 2 * np.sqrt(np.linalg.inv(information)[0, 0])
