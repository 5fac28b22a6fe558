"""Maximum likelihood: Newton's method on the concentrated likelihood, from several starts."""

import numpy as np
from scipy.linalg import block_diag

from .algebra import left_inverse
from .fit import make_fit
from .likelihood import Point, hessian, loglik, score, score_moments
from .region import admissible
from .starts import starts


def concentrate(phi, y, X, W, M, z):
    """theta at phi = (rho, lambda): b from least squares of B A y on B X, and s2 = e'e / n."""
    at = Point(np.r_[np.zeros(X.shape[1]), phi, 1.0], y, X, W, M, z)
    BAy, BX = at.e, at.B @ X
    b = left_inverse(BX) @ BAy
    return np.r_[b, phi, np.mean((BAy - BX @ b) ** 2)]


def newton_step(theta, y, X, W, M, z):
    """Newton's step for phi, and its length in standard errors.

    The concentrated likelihood has phi's part of the score as its gradient, and phi's block of the inverse
    Hessian as its inverse Hessian. Taking that block's eigenvalues in absolute value makes the step go up.
    """
    phi = slice(X.shape[1], -1)
    gradient = score(theta, y, X, W, M, z)[phi]
    inverse = np.linalg.inv(-hessian(theta, y, X, W, M, z))[phi, phi]
    scale = np.sqrt(np.abs(np.diag(inverse)))
    values, vectors = np.linalg.eigh(inverse / np.outer(scale, scale))
    step = scale * (vectors @ (np.abs(values) * (vectors.T @ (scale * gradient))))
    return step, np.sqrt(abs(gradient @ step))


def climb(phi, y, X, W, M, z):
    """theta at the top of the hill that phi is on, and the length of the Newton step left there."""
    model = (y, X, W, M, z)
    theta = concentrate(phi, *model)
    for _ in range(60):
        step, length = newton_step(theta, *model)
        if length < 1e-11:
            break
        floor = loglik(theta, *model) - 1e-10  # The last steps gain less than the rounding error of l.
        for fraction in 0.5 ** np.arange(25):
            moved = phi + fraction * step
            trial = concentrate(moved, *model)
            if loglik(trial, *model) >= floor and admissible(moved, W, M, z):
                phi, theta = moved, trial
                break
        else:
            break
    return theta, length


def ml(y, X, W=None, M=None, z=None, cov="expected"):
    """The global maximum of l in the admissible region.

    The covariance is I^-1 ("expected"), minus the inverse Hessian ("observed") or I^-1 S I^-1 ("qml"), each
    inverted with s2 included. Raises RuntimeError if the highest point found is not a stationary one.
    """
    if cov not in ("expected", "observed", "qml"):
        raise ValueError(f"unknown cov {cov!r}")
    # X = Q T. Fitting on Q keeps badly scaled or nearly collinear regressors out of the inverses.
    Q, T = np.linalg.qr(X)
    model = (y, Q, W, M, z)
    tops = [climb(phi, *model) for phi in starts(*model)]
    theta, length = max(tops, key=lambda top: loglik(top[0], *model))
    if not length < 1e-7:
        raise RuntimeError("the likelihood is highest at the edge of the admissible region")
    information, variance = score_moments(theta, *model)
    V = np.linalg.inv(-hessian(theta, *model) if cov == "observed" else information)
    if cov == "qml":
        V = V @ variance @ V
    back = block_diag(np.linalg.inv(T), np.eye(len(theta) - len(T) - 1))
    return make_fit(back @ theta[:-1], back @ V[:-1, :-1] @ back.T, theta[-1], loglik(theta, *model))
