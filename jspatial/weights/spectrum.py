"""Eigenvalues of a weights matrix, on the host."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackNoConvergence, eigs, eigsh

from jspatial.errors import InputError
from jspatial.weights import quadrature

DENSE_LIMIT = 6000
# A repeated real eigenvalue of a matrix with no eigenvector basis is computed as a complex cluster.
_NEARLY_REAL = 1e-4


class Spectrum(NamedTuple):
    """W = D^-1 V diag(values) V' D where W is similar to a symmetric matrix; else the values alone."""

    values: np.ndarray
    vectors: np.ndarray | None
    scale: np.ndarray | None


def require_dense(n: int, work: str) -> None:
    if n > DENSE_LIMIT:
        raise InputError(
            f"{work} needs dense {n:,} x {n:,} matrices of {8e-9 * n * n:.1f} GB each, and the limit is "
            f"{DENSE_LIMIT:,} units. Use a smaller map, or leave out algebra= to work with the links alone."
        )


def symmetrising_scale(matrix: sp.csr_array) -> np.ndarray | None:
    """A positive d that makes diag(d) W diag(1 / d) symmetric, or None if there is none.

    It needs d_i^2 w_ij = d_j^2 w_ji. A spanning forest fixes d, and the other links then test it.
    """
    n, mirror = matrix.shape[0], sp.csr_array(matrix.T)
    mirror.sort_indices()
    same_links = np.array_equal(matrix.indptr, mirror.indptr) and np.array_equal(matrix.indices, mirror.indices)
    if not same_links or np.any(np.sign(matrix.data) != np.sign(mirror.data)):
        return None
    steps = 0.5 * np.log(mirror.data / matrix.data)
    if not steps.any():
        return np.ones(n)

    rows = np.repeat(np.arange(n), np.diff(matrix.indptr))

    def fits(log_scale: np.ndarray) -> bool:
        consistent = np.abs(log_scale[rows] - log_scale[matrix.indices] - steps).max() < 1e-11
        # A scale that spans many orders of magnitude would amplify the rounding of the eigenvectors.
        return bool(consistent and np.ptp(log_scale) < 8)

    # Row-standardised contiguity needs no search.
    by_degree = 0.5 * np.log(np.maximum(np.diff(matrix.indptr), 1))
    if n > DENSE_LIMIT and fits(by_degree):
        return np.exp(by_degree)

    pattern = sp.csr_array((np.ones(matrix.nnz), matrix.indices.copy(), matrix.indptr.copy()), shape=(n, n))
    roots = np.unique(csgraph.connected_components(pattern, directed=False)[1], return_index=True)[1]
    parent = csgraph.dijkstra(pattern, indices=roots, unweighted=True, return_predecessors=True, min_only=True)[1]
    in_tree = parent[rows] == matrix.indices
    log_scale = np.zeros(n)
    log_scale[rows[in_tree]] = steps[in_tree]
    parent[roots] = roots
    while np.any(parent != parent[parent]):
        log_scale, parent = log_scale + log_scale[parent], parent[parent]
    return np.exp(log_scale) if fits(log_scale) else None


def symmetrised(matrix: sp.csr_array, scale: np.ndarray) -> sp.csr_array:
    similar = sp.diags_array(scale) @ matrix @ sp.diags_array(1 / scale)
    return sp.csr_array((similar + similar.T) / 2)


def decompose(matrix: sp.csr_array) -> Spectrum:
    require_dense(matrix.shape[0], "The spectrum of the weights")
    scale = symmetrising_scale(matrix)
    if scale is None:
        return Spectrum(scipy.linalg.eigvals(matrix.toarray(), overwrite_a=True), None, None)
    values, vectors = scipy.linalg.eigh(symmetrised(matrix, scale).toarray(), overwrite_a=True, driver="evd")
    return Spectrum(values, vectors, scale)


def real_extremes(values: np.ndarray) -> tuple[float, float]:
    """The smallest and largest real eigenvalues, taken as zero where there is none of that sign."""
    real = values.real[np.abs(values.imag) <= _NEARLY_REAL * np.abs(values).max()]
    return float(real.min(initial=0.0)), float(real.max(initial=0.0))


def spectral_radius(matrix: sp.csr_array) -> float:
    n, sums = matrix.shape[0], matrix.sum(axis=1)
    if matrix.nnz == 0:
        return 0.0
    if matrix.data.min() > 0 and np.ptp(sums) <= 1e-14 * sums[0]:
        return float(sums[0])
    if n > 300:
        scale, start = symmetrising_scale(matrix), np.linspace(1, 2, n)
        solver, operand = (eigs, matrix) if scale is None else (eigsh, symmetrised(matrix, scale))
        try:
            return float(np.abs(solver(operand, k=1, v0=start, ncv=40, return_eigenvectors=False)).max())
        except ArpackNoConvergence:
            if n > DENSE_LIMIT:
                raise InputError(
                    "The spectral radius of these weights cannot be found. Use standardize='row'."
                ) from None
    return float(np.abs(scipy.linalg.eigvals(matrix.toarray())).max())


def estimated_ends(matrix: sp.csr_array) -> tuple[float, float]:
    scale = symmetrising_scale(matrix)
    similar = matrix if scale is None else symmetrised(matrix, scale)
    return quadrature.spectrum_ends(matrix, *quadrature.krylov_rules(similar, scale is not None, 2))


def radius_bound(matrix: sp.csr_array) -> float:
    """The spectral radius, or on a large map slightly more: its largest eigenvalues crowd, and ARPACK crawls."""
    if matrix.shape[0] <= DENSE_LIMIT or not matrix.nnz:
        return spectral_radius(matrix)
    sizes = abs(matrix)
    sums = sizes.sum(axis=1)[np.diff(matrix.indptr) > 0]
    return float(sums.max()) if np.ptp(sums) <= 1e-12 * sums[0] else estimated_ends(sizes)[1]


def is_admissible(matrix: sp.csr_array, coefficients: np.ndarray) -> bool:
    """Whether I - t diag(coefficients) W is nonsingular for every t from 0 to 1."""
    scaled = sp.csr_array(sp.diags_array(coefficients) @ matrix)
    scaled.eliminate_zeros()
    scaled.sort_indices()
    edge = 1 - 1e-10
    if abs(scaled).sum(axis=1).max() < edge:
        return True
    if matrix.shape[0] > DENSE_LIMIT:
        return estimated_ends(scaled)[1] < edge
    if spectral_radius(scaled) < edge:
        return True
    return scaled.data.min() < 0 and real_extremes(decompose(scaled).values)[1] < edge
