"""What products alone reveal of a large matrix's spectrum: its ends, and rough sums over its eigenvalues."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from jspatial.machine import on_threads

_SEED = 20_240_229
_DEEPEST_POWER = 4
_WORK_PER_UNIT = 1000
_CHUNK_ENTRIES = 2_000_000


class Rule(NamedTuple):
    """For each probe z, z'f(W) z / n is about the sum of weights * f(nodes). Both are (probes, steps)."""

    nodes: np.ndarray
    weights: np.ndarray


def krylov_rules(matrix: sp.csr_array, symmetric: bool, probes: int) -> tuple[Rule, Rule]:
    """Gauss rules from Lanczos's or Arnoldi's process, and those from half the steps, which show the error."""
    n = matrix.shape[0]
    steps = int(np.clip(2e7 // n, 60, 200) if symmetric else np.clip(1e6 // n, 30, 80))

    def both(index: int) -> list[np.ndarray]:
        start = np.random.default_rng([_SEED, index]).choice([-1.0, 1.0], n) / np.sqrt(n)
        small, complete = (_lanczos if symmetric else _arnoldi)(matrix, start, steps)
        shorter = small if complete else small[: steps // 2, : steps // 2]
        return [_rule(each, symmetric, steps) for each in (small, shorter)]

    full, half = np.array(on_threads(both, range(probes))).transpose(1, 2, 0, 3)
    return Rule(*full), Rule(*half)


def _lanczos(matrix: sp.csr_array, v: np.ndarray, steps: int) -> tuple[np.ndarray, bool]:
    """The projected matrix, and whether its space is invariant. Lost orthogonality only repeats a node."""
    small, previous, length = np.zeros((steps + 1, steps + 1)), np.zeros_like(v), 0.0
    for j in range(steps):
        moved = matrix @ v
        small[j, j] = moved @ v
        previous *= length
        moved -= previous
        moved -= np.multiply(v, small[j, j], out=previous)
        length = small[j, j + 1] = small[j + 1, j] = np.sqrt(moved @ moved)
        if length <= 1e-10 * np.abs(small[: j + 1, : j + 1]).max():
            return small[: j + 1, : j + 1], True
        moved /= length
        previous, v = v, moved
    return small[:steps, :steps], False


def _arnoldi(matrix: sp.csr_array, v: np.ndarray, steps: int) -> tuple[np.ndarray, bool]:
    small, basis = np.zeros((steps + 1, steps)), np.empty((steps, len(v)))
    for j in range(steps):
        basis[j] = v
        v = matrix @ v
        before = np.sqrt(v @ v)
        for _ in range(2):
            along = basis[: j + 1] @ v
            v -= along @ basis[: j + 1]
            small[: j + 1, j] += along
            length = small[j + 1, j] = np.sqrt(v @ v)
            if length > 0.3 * before:
                break
        if length <= 1e-10 * before:
            return small[: j + 1, : j + 1], True
        v /= length
    return small[:steps], False


def _rule(small: np.ndarray, symmetric: bool, size: int) -> np.ndarray:
    nodes, vectors = np.linalg.eigh(small) if symmetric else scipy.linalg.eig(small)
    weights = vectors[0] * (vectors[0] if symmetric else np.linalg.pinv(vectors, rcond=1e-10)[:, 0])
    return np.pad([nodes, weights], ((0, 0), (0, size - len(nodes))))


def norm_bound(matrix: sp.csr_array) -> float:
    """No eigenvalue is larger in size."""
    sizes = abs(matrix)
    return float(min(sizes.sum(axis=0).max(), sizes.sum(axis=1).max()))


def spectrum_ends(matrix: sp.csr_array, full: Rule, half: Rule) -> tuple[float, float]:
    """The least and greatest real part of an eigenvalue, erring outward.

    Nodes approach an end from within, with an error that falls as 1 / steps^2. So the last half of the
    steps moved them three times as far as is left to go.
    """
    bound, ends = norm_bound(matrix), []
    slack = 0.01 * bound * np.iscomplexobj(full.nodes)
    for sign in (-1, 1):
        last, before = ((sign * rule.nodes.real).max() for rule in (full, half))
        ends.append(min(last + abs(last - before) + (slack if sign < 0 else 1e-12 * bound), bound))
    sums = matrix.sum(axis=1)[np.diff(matrix.indptr) > 0]
    if matrix.data.min() > 0 and np.ptp(sums) <= 1e-12 * sums[0]:
        ends[1] = sums.max()
    return -float(ends[0]), float(ends[1])


def power_traces(matrix: sp.csr_array, symmetric: bool) -> np.ndarray:
    """tr W^k exactly, from k = 0 to as far as is cheap: at least 2 and at most 8."""
    n, sides = matrix.shape[0], [matrix] if symmetric else [matrix, sp.csr_array(matrix.T)]
    depth, widest = _affordable_depth(sides)
    rows = max(1, _CHUNK_ENTRIES // widest)

    def of_rows(start: int) -> list[float]:
        powers = [side[start : start + rows] for side in sides]
        traces = [0.0, (powers[0] * powers[-1]).data.sum()]
        for _ in range(depth - 1):
            lower, powers = powers[-1], [power @ side for power, side in zip(powers, sides, strict=True)]
            even = powers[0].data @ powers[0].data if symmetric else (powers[0] * powers[1]).data.sum()
            traces += [(powers[0] * lower).data.sum(), even]
        return traces

    return np.append(n, np.sum(on_threads(of_rows, range(0, n, rows)), axis=0))


def _affordable_depth(sides: list[sp.csr_array]) -> tuple[int, int]:
    """The highest power whose rows are cheap to form, judged on some of them, and its entries in a row."""
    n = sides[0].shape[0]
    chosen = np.random.default_rng(_SEED).integers(n, size=200)
    powers, work, depth = [side[chosen] for side in sides], 0.0, 1
    while depth < _DEEPEST_POWER:
        work += sum(np.diff(side.indptr)[power.indices].sum() for power, side in zip(powers, sides, strict=True))
        if work / len(chosen) > max(_WORK_PER_UNIT, 2e7 / n):
            break
        powers, depth = [power @ side for power, side in zip(powers, sides, strict=True)], depth + 1
    return depth, 1 + sum(power.nnz for power in powers) // len(chosen)


def rough_logdets(
    coefficients: np.ndarray, rule: Rule, traces: np.ndarray, ends: tuple[float, float], bound: float
) -> tuple[np.ndarray, np.ndarray]:
    """log|I - c W| for each c, with its standard error.

    The polynomial nearest to log(1 - c x) has an exact trace, so the probes estimate only what it leaves.
    """
    probes, n = len(rule.nodes), traces[0]
    # The nodes of a matrix that is not normal can lie outside its spectrum.
    nodes = rule.nodes.ravel() * bound / np.maximum(np.abs(rule.nodes.ravel()), bound)
    nodes = nodes - nodes.real + np.clip(nodes.real, *ends)
    weights, size = rule.weights.ravel()[:, None], max(np.abs(nodes).max(), 0.01 * bound)
    values = np.log(1 - np.outer(nodes, coefficients))
    powers, root = np.vander(nodes / size, len(traces), increasing=True), np.sqrt(np.abs(weights))
    nearest = np.linalg.lstsq(powers * root, values * root, rcond=1e-10)[0]
    left = values - powers @ nearest
    by_probe = n * (weights * left).reshape(probes, -1, len(coefficients)).sum(axis=1).real
    variance = np.maximum(by_probe.var(axis=0, ddof=1), 2 * n * np.sum(np.abs(root * left) ** 2, axis=0) / probes)
    exact = ((traces / size ** np.arange(len(traces))) @ nearest).real
    return exact + by_probe.mean(axis=0), np.sqrt(variance / probes)
