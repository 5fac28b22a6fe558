"""The Gaussian log-likelihood and its derivatives at any theta = (b, rho, lambda, s2).

With R = [X, Z_0 W y, ..., Z_p-1 W y] and delta = (b, rho), the errors are u = y - R delta and e = B u.
"""

import numpy as np

from .algebra import lag_matrices


class Point:
    """The model's matrices and errors at one theta."""

    def __init__(self, theta, y, X, W=None, M=None, z=None):
        theta = np.asarray(theta, dtype=float)
        self.lags = lag_matrices(W, z)
        n, k, p = len(y), X.shape[1], len(self.lags)
        if len(theta) != k + p + (M is not None) + 1:
            raise ValueError(f"theta has {len(theta)} entries; expected (b, rho, lambda, s2) for this model")
        self.b, self.s2 = theta[:k], theta[-1]
        self.A = np.eye(n) - sum(rho * L for rho, L in zip(theta[k : k + p], self.lags, strict=True))
        self.B = np.eye(n) if M is None else np.eye(n) - theta[-2] * M
        self.R = np.column_stack([X, *(L @ y for L in self.lags)])
        self.u = self.A @ y - X @ self.b
        self.e = self.B @ self.u


def loglik(theta, y, X, W=None, M=None, z=None):
    """l = -(n/2) log(2 pi s2) + log|A| + log|B| - e'e / (2 s2)."""
    at = Point(theta, y, X, W, M, z)
    logdets = np.linalg.slogdet(at.A).logabsdet + np.linalg.slogdet(at.B).logabsdet
    return -len(y) / 2 * np.log(2 * np.pi * at.s2) + logdets - at.e @ at.e / (2 * at.s2)


def score(theta, y, X, W=None, M=None, z=None):
    """The gradient of l. With K_j = Z_j W A^-1 and H = M B^-1:

    b:       (B X)'e / s2
    rho_j:   (B Z_j W y)'e / s2 - tr K_j
    lambda:  (M u)'e / s2 - tr H
    s2:      e'e / (2 s2^2) - n / (2 s2)
    """
    at = Point(theta, y, X, W, M, z)
    e, s2, A_inv = at.e, at.s2, np.linalg.inv(at.A)
    rows = list((at.B @ X).T @ e / s2)
    rows += [(at.B @ (L @ y)) @ e / s2 - np.trace(L @ A_inv) for L in at.lags]
    if M is not None:
        rows.append((M @ at.u) @ e / s2 - np.trace(M @ np.linalg.inv(at.B)))
    return np.array([*rows, e @ e / (2 * s2**2) - len(y) / (2 * s2)])


def hessian(theta, y, X, W=None, M=None, z=None):
    """The second derivatives of l. With J = -de / d(delta, lambda) = [B R, M u], they are -J'J / s2 and:

    rho_i, rho_j:         also -tr(K_i K_j)
    lambda, lambda:       also -tr(H H)
    delta, lambda:        also -(M R)'e / s2
    (delta, lambda), s2:  -J'e / s2^2
    s2, s2:               n / (2 s2^2) - e'e / s2^3
    """
    at = Point(theta, y, X, W, M, z)
    e, s2, k, d = at.e, at.s2, X.shape[1], at.R.shape[1]
    J = at.B @ at.R if M is None else np.column_stack([at.B @ at.R, M @ at.u])
    out = np.zeros((len(theta), len(theta)))
    out[:-1, :-1] = -J.T @ J / s2
    A_inv = np.linalg.inv(at.A)
    K = [L @ A_inv for L in at.lags]
    for i, j in np.ndindex(len(K), len(K)):
        out[k + i, k + j] -= np.sum(K[i] * K[j].T)
    if M is not None:
        H = M @ np.linalg.inv(at.B)
        out[d, d] -= np.trace(H @ H)
        out[:d, d] -= (M @ at.R).T @ e / s2
        out[d, :d] = out[:d, d]
    out[:-1, -1] = out[-1, :-1] = -J.T @ e / s2**2
    out[-1, -1] = len(y) / (2 * s2**2) - e @ e / s2**3
    return out


def score_moments(theta, y, X, W=None, M=None, z=None):
    """The expected information I, and the variance S of the score under skewness and kurtosis.

    Each score is (v'e + e'Q e) / s2 - tr Q, where (v, Q) is (B X, 0) for b, (B K_j X b, B K_j B^-1) for
    rho_j, (0, H) for lambda and (0, I / (2 s2)) for s2. With q = diag Q and mu_r = mean(e^r):

        I_ac = v_a'v_c / s2 + tr(Q_a Q_c) + tr(Q_a' Q_c)
        S_ac = I_ac + mu3 (v_a'q_c + v_c'q_a) / s2^2 + (mu4 / s2^2 - 3) q_a'q_c
    """
    at = Point(theta, y, X, W, M, z)
    n, s2, A_inv, B_inv = len(y), at.s2, np.linalg.inv(at.A), np.linalg.inv(at.B)
    pairs = [(column, np.zeros((n, n))) for column in (at.B @ X).T]
    pairs += [(at.B @ L @ A_inv @ X @ at.b, at.B @ L @ A_inv @ B_inv) for L in at.lags]
    if M is not None:
        pairs.append((np.zeros(n), M @ B_inv))
    pairs.append((np.zeros(n), np.eye(n) / (2 * s2)))
    v = np.array([v for v, _ in pairs])
    q = np.array([np.diag(Q) for _, Q in pairs])
    traces = np.array([[np.sum(Qa * Qc.T) + np.sum(Qa * Qc) for _, Qc in pairs] for _, Qa in pairs])
    information = v @ v.T / s2 + traces
    mu3, mu4 = np.mean(at.e**3), np.mean(at.e**4)
    return information, information + mu3 * (v @ q.T + q @ v.T) / s2**2 + (mu4 / s2**2 - 3) * q @ q.T
