"""The admissible region: the points that a straight line joins to zero with A and B nonsingular on it."""

import numpy as np

from .algebra import lag_matrices


def real_ones(eigenvalues):
    """The real eigenvalues. Rounding can turn a repeated one into a barely complex pair."""
    return eigenvalues.real[np.abs(eigenvalues.imag) <= 1e-7 * np.abs(eigenvalues).max()]


def admissible(phi, W=None, M=None, z=None):
    """Whether every real eigenvalue of diag(Z rho) W and of lambda M is below 1, at phi = (rho, lambda)."""
    matrices = [] if M is None else [phi[-1] * M]
    if W is not None:
        matrices.append(sum(phi[j] * L for j, L in enumerate(lag_matrices(W, z))))
    return all(np.all(real_ones(np.linalg.eigvals(C)) < 1) for C in matrices)


def line(C, size):
    """A grid of t across (1 / smallest real eigenvalue of C, 1 / largest), and log|I - t C| on it.

    The points crowd toward the ends, where the log-determinant changes fastest. A side that has no end, or
    a very distant one, is cut at 10 over the spectral radius. Without C the grid is the single point zero.
    """
    if C is None:
        return np.zeros(1), np.zeros(1)
    eigenvalues = np.linalg.eigvals(C)
    real, floor = real_ones(eigenvalues), (np.abs(eigenvalues).max() or 1.0) / 10
    low, high = 1 / real.min(initial=-floor), 1 / real.max(initial=floor)
    t = low + (high - low) * (1 - np.cos(np.pi * (np.arange(size) + 0.5) / size)) / 2
    return t, np.log(np.abs(1 - np.outer(t, eigenvalues))).sum(axis=1)
