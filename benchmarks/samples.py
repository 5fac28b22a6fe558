"""Samples on a rook lattice, made with NumPy alone so that a peer's process does not import JAX."""

import numpy as np


def rook(side: int) -> np.ndarray:
    path = np.eye(side, k=1) + np.eye(side, k=-1)
    links = np.kron(path, np.eye(side)) + np.kron(np.eye(side), path)
    return links / links.sum(axis=1, keepdims=True)


def draw(w: np.ndarray, reps: int, rho: float = 0.0, lam: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Y of shape (reps, n), and X of shape (reps, n, 3) drawn afresh for each sample."""
    rng, n = np.random.default_rng(0), len(w)
    X = np.concatenate([np.ones((reps, n, 1)), rng.standard_normal((reps, n, 2))], axis=2)
    u = np.linalg.solve(np.eye(n) - lam * w, rng.standard_normal((n, reps)))
    return np.ascontiguousarray(np.linalg.solve(np.eye(n) - rho * w, (X @ [1.0, 2.0, -1.0]).T + u).T), X
