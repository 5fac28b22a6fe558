"""The host's side of `core.hosted`: exact answers about a filter whose coefficient varies by unit."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, onenormest

from jspatial.machine import on_threads
from jspatial.weights import selected
from jspatial.weights.factorising import factorise, lag_filter

# As a share of the distance to the nearest singularity.
_DIFFERENCE = 3e-4
_REMEMBERED = 8


class SparseHost:
    def __init__(self, matrix: sp.csr_array) -> None:
        self._matrix = matrix
        self._surveys: dict[int, tuple[np.ndarray, ...]] = {}

    def survey(self, rho: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        # A kernel asks about its last point several times.
        key = hash((rho.tobytes(), z.tobytes()))
        found = self._surveys.get(key)
        if found is None:
            try:
                found = self._survey(rho @ z, z)
            except (RuntimeError, FloatingPointError):
                p, n = z.shape
                found = tuple(np.full(shape, np.nan) for shape in ((), (p,), (p, p), (n,)))
            self._surveys = dict(list(self._surveys.items())[-_REMEMBERED:]) | {key: found}
        return found

    def own_effects(self, rho: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """A tiny imaginary step gives each slope to rounding."""
        steps = 1e-20 / np.abs(z).max(axis=1)
        found = np.stack([selected.own_effects(self._matrix, rho @ z + 1j * each) for each in z * steps[:, None]], -1)
        return found[..., 0].real, found.imag / steps

    def _survey(self, r: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """Central differences of 1 + p + p^2 factorisations."""
        if not (np.isfinite(r).all() and np.isfinite(z).all() and z.any(axis=1).all()):
            raise FloatingPointError
        norms, p = self._row_norms(r), len(z)
        steps = _DIFFERENCE / np.max(np.abs(z) * np.maximum(norms, 1e-3 * norms.max()), axis=1)
        pairs = list(itertools.combinations(range(p), 2))
        moves = list(z * steps[:, None])
        moves += [moves[a] + moves[c] for a, c in pairs]
        value, *values = on_threads(self._logdet, [r, *(r + sign * move for move in moves for sign in (1, -1))])
        up, down = np.reshape(values, (-1, 2)).T
        bends = up + down - 2 * value
        hessian = np.diag(bends[:p])
        for (a, c), bend in zip(pairs, bends[p:], strict=True):
            hessian[a, c] = hessian[c, a] = (bend - bends[a] - bends[c]) / 2
        return np.array(value), (up - down)[:p] / (2 * steps), hessian / np.outer(steps, steps), norms

    def _logdet(self, r: np.ndarray) -> float:
        return float(np.log(np.abs(factorise(lag_filter(self._matrix, r)).U.diagonal())).sum())

    def _row_norms(self, r: np.ndarray) -> np.ndarray:
        """Of K = W A^-1. Where nothing is negative they are its row sums; else twice an estimate of the largest."""
        w, factors = self._matrix, factorise(lag_filter(self._matrix, r))
        if r.min() >= 0 and w.data.min() >= 0:
            return np.abs(w @ factors.solve(np.ones(len(r))))
        transpose = LinearOperator(
            w.shape, lambda v: factors.solve(w.T @ v, "T"), lambda v: w @ factors.solve(v), dtype=float
        )
        return np.full(len(r), 2 * onenormest(transpose, t=1))
