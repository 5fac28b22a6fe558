"""GMM for y = R delta + u, u = lambda M u + e, with instruments H, or None if nothing is endogenous.

Each moment is a quadratic form in e = u - lambda M u, so each objective is a quartic in lambda and is
minimised through the roots of its derivative. y and R are filtered by B = I - lambda M; H never is.
"""

import numpy as np
from numpy.polynomial import Polynomial

from .fit import make_fit
from .least_squares import influence


def quadratics(forms, u, M):
    """The rows c of C, one for each matrix A, with e'A e / n = c_0 + c_1 lambda + c_2 lambda^2."""
    lag = M @ u
    return np.array([[u @ A @ u, -u @ (A + A.T) @ lag, lag @ A @ lag] for A in forms]) / len(u)


def minimise(C, weight, M):
    """The lambda in (-1/r, 1/r) with the least m' weight m, for m = C (1, lambda, lambda^2)'.

    r is the spectral radius of M. Raises RuntimeError if the objective is lowest at an end.
    """
    m = [Polynomial(row) for row in C]
    objective = sum(weight[i, j] * m[i] * m[j] for i, j in np.ndindex(weight.shape))
    end = 1 / np.abs(np.linalg.eigvals(M)).max()
    inside = [root.real for root in objective.deriv().roots() if root.imag == 0 and abs(root) < end]
    best = min([*inside, -end, end], key=objective)
    if abs(best) == end:
        raise RuntimeError("the moment objective is lowest at the edge of the admissible region")
    return best


def gmm(y, R, H, M):
    """Kelejian and Prucha (1998, 1999). lambda and s2 minimise the sum of the squares of

        e'e / n - s2,    e'M'M e / n - s2 tr(M'M) / n,    e'M e / n

    at the residuals u of 2SLS. Then delta is 2SLS of B y on B R, with covariance s2 (Rh'Rh)^-1, where Rh is
    the fit of B R on H and s2 = e'e / n for e = B (y - R delta). lambda has no standard error.
    """
    n = len(y)
    u = y - R @ (influence(R, H) @ y)
    # The moments are linear in s2 with slope -d, so minimising over s2 projects them off d.
    d = np.array([1, np.trace(M.T @ M) / n, 0])
    lam = minimise(quadratics([np.eye(n), M.T @ M, M], u, M), np.eye(3) - np.outer(d, d) / (d @ d), M)
    B = np.eye(n) - lam * M
    P = influence(B @ R, H)
    delta = P @ B @ y
    s2 = np.mean((B @ (y - R @ delta)) ** 2)
    cov = np.full((len(delta) + 1, len(delta) + 1), np.nan)
    cov[:-1, :-1] = s2 * P @ P.T
    return make_fit(np.append(delta, lam), cov, s2)


def moment_variance(forms, lam, u, R, H, M):
    """Psi, a, P and e at lambda. With e = B u, Sigma = diag(e^2) and P the 2SLS map of B R on H:

    a_r = -P'(B R)'(A_r + A_r') e, or zero without H
    Psi_rs = tr[(A_r + A_r') Sigma (A_s + A_s') Sigma] / (2 n) + a_r' Sigma a_s / n
    """
    n = len(u)
    B = np.eye(n) - lam * M
    e, P = B @ u, influence(B @ R, H)
    Sigma, sums = np.diag(e**2), [A + A.T for A in forms]
    a = np.column_stack([np.zeros(n) if H is None else -P.T @ (B @ R).T @ S @ e for S in sums])
    traces = np.array([[np.trace(Sr @ Sigma @ Ss @ Sigma) for Ss in sums] for Sr in sums])
    return traces / (2 * n) + a.T @ Sigma @ a / n, a, P, e


def gmm_het(y, R, H, M):
    """Arraiz, Drukker, Kelejian and Prucha (2010), in one pass and without their step 1c.

    The moments are m_r = e'A_r e / n, for A_1 = M'M - diag(M'M) and A_2 = M. A first lambda minimises m'm at
    the residuals of 2SLS; delta is 2SLS on the data filtered by it; and the final lambda minimises
    m' Psi^-1 m at delta's residuals, with Psi at the first. With J = -dm / dlambda and all at the final one:

        var(delta) = P Sigma P'
        var(lambda) = 1 / (n J' Psi^-1 J)
        cov(delta, lambda) = P Sigma a Psi^-1 J var(lambda)

    sigma2 is e'e / n at the final lambda.
    """
    n = len(y)
    forms = [M.T @ M - np.diag(np.diag(M.T @ M)), M]
    u = y - R @ (influence(R, H) @ y)
    first = minimise(quadratics(forms, u, M), np.eye(2), M)

    B = np.eye(n) - first * M
    delta = influence(B @ R, H) @ B @ y
    u = y - R @ delta
    C = quadratics(forms, u, M)
    Psi, *_ = moment_variance(forms, first, u, R, H, M)
    lam = minimise(C, np.linalg.inv(Psi), M)

    Psi, a, P, e = moment_variance(forms, lam, u, R, H, M)
    J = -C @ [0, 1, 2 * lam]
    cov = np.empty((len(delta) + 1, len(delta) + 1))
    cov[:-1, :-1] = (P * e**2) @ P.T
    cov[-1, -1] = 1 / (n * J @ np.linalg.solve(Psi, J))
    cov[:-1, -1] = cov[-1, :-1] = (P * e**2) @ a @ np.linalg.solve(Psi, J) * cov[-1, -1]
    return make_fit(np.append(delta, lam), cov, np.mean(e**2))
