"""Lag ML with standard errors, on 1,000 samples of a 20 x 20 rook lattice."""

import sys
from typing import Any

import numpy as np

from benchmarks import peers, samples
from benchmarks.timing import best_seconds, compare, installed, process_seconds, report, require_agreement, timed

REPS = 1000


def scipy_loop(Y: np.ndarray, X: np.ndarray, w: np.ndarray) -> np.ndarray:
    """An expert's loop: one eigendecomposition serves every log-determinant, trace and solve."""
    from scipy.optimize import minimize_scalar
    from scipy.sparse import csr_array

    n, scale, links = len(w), np.sqrt((w > 0).sum(axis=1))[:, None], csr_array(w)
    values, vectors = np.linalg.eigh(scale * w / scale.T)
    right, left = vectors / scale, vectors * scale
    overlap = (right.T @ right) * (left.T @ left)

    def fit(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pair = np.column_stack([y, links @ y])
        slopes = np.linalg.solve(x.T @ x, x.T @ pair)
        (a, b), (_, c) = pair.T @ (pair - x @ slopes)
        rho = minimize_scalar(
            lambda r: n / 2 * np.log(a - 2 * b * r + c * r * r) - np.log(1 - r * values).sum(),
            bounds=(1 / values[0], 1 / values[-1]),
            options={"xatol": 1e-8},
        ).x
        beta, s2, g = slopes @ [1, -rho], (a - 2 * b * rho + c * rho * rho) / n, values / (1 - rho * values)
        v = np.column_stack([x, right @ (g * ((x @ beta) @ left))])
        information = v.T @ v / s2
        information[-1, -1] += g @ g + g @ overlap @ g - 2 * g.sum() ** 2 / n
        return np.append(beta, rho), np.sqrt(np.diag(np.linalg.inv(information)))

    return np.array([fit(y, x) for y, x in zip(Y, X, strict=True)]).swapaxes(0, 1)


def ours(Y: np.ndarray, X: np.ndarray, w: Any) -> np.ndarray:
    import jspatial as jsp

    fits = jsp.fit_many(Y, X, w, model="sar")
    return np.array([fits.params, fits.bse])


def main() -> None:
    w = samples.rook(20)
    Y, X = samples.draw(w, REPS, rho=0.5)
    if sys.argv[1:]:
        method = sys.argv[1]
        ours(Y, X, w) if method == "jspatial" else peers.spreg_fits("sar", method, Y, X, peers.pysal_weights(w))
        return

    from jspatial import as_weights

    print(__doc__)
    weights = as_weights(w)
    first, results = timed(lambda: ours(Y, X, weights))
    warm = best_seconds(lambda: ours(Y, X, weights), 50) / REPS
    report("jspatial, first call: preparing and compiling", first)
    report("jspatial, warm, a fit", warm)
    require_agreement("our numbers and the SciPy loop's", results, scipy_loop(Y, X, w), 1e-6)
    compare("SciPy loop that reuses the eigenvalues, a fit", best_seconds(lambda: scipy_loop(Y, X, w), 3) / REPS, warm)
    if installed("spreg"):
        pysal = peers.pysal_weights(w)
        method = peers.fastest_method("sar", Y, X, pysal)
        require_agreement(
            "our numbers and spreg's", results[:, :10], peers.spreg_fits("sar", "full", Y[:10], X[:10], pysal), 1e-5
        )
        seconds = best_seconds(lambda: peers.spreg_fits("sar", method, Y[:30], X[:30], pysal), 3) / 30
        compare(f"spreg ({method}, its fastest), a fit, over 30", seconds, warm, 1000)
        whole = process_seconds("benchmarks.lag", "jspatial")
        report("jspatial, whole process", whole)
        compare("spreg, whole process", process_seconds("benchmarks.lag", method), whole, 8)


if __name__ == "__main__":
    main()
