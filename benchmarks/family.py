"""Error and SARAR models by ML with standard errors, on 1,000 samples of a 20 x 20 rook lattice."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import jspatial as jsp
from benchmarks import peers, samples
from benchmarks.timing import best_seconds, compare, installed, report, require_agreement, timed

REPS, PEER_REPS = 1000, 12


def ours(model: str, Y: np.ndarray, X: np.ndarray, w: jsp.Weights) -> tuple[float, np.ndarray]:
    first, fits = timed(lambda: jsp.fit_many(Y, X, w, model=model))
    warm = best_seconds(lambda: jsp.fit_many(Y, X, w, model=model), 20) / REPS
    report(f"jspatial {model}, first call: preparing and compiling", first)
    report(f"jspatial {model}, warm, a fit", warm)
    return warm, np.array([fits.params, fits.bse])[:, :PEER_REPS]


def spatialreg(Y: np.ndarray, X: np.ndarray, w: np.ndarray) -> np.ndarray | None:
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(spatialreg)"], capture_output=True).returncode
    ):
        print("  R's spatialreg is not installed: skipped")
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table = np.column_stack([np.repeat(np.arange(len(Y)), len(w)), Y.ravel(), X[..., 1:].reshape(-1, 2)])
        np.savetxt(folder / "samples.csv", table, delimiter=",", header="rep,y,x1,x2", comments="")
        np.savetxt(folder / "w.csv", w, delimiter=",")
        subprocess.run(["Rscript", Path(__file__).with_name("spatialreg.R"), folder], check=True)
        return np.loadtxt(folder / "fits.csv", delimiter=",")


def main() -> None:
    print(__doc__)
    w = samples.rook(20)
    weights = jsp.as_weights(w)
    Y, X = samples.draw(w, REPS, lam=0.5)
    warm, results = ours("sem", Y, X, weights)
    if installed("spreg"):
        few = Y[:PEER_REPS], X[:PEER_REPS], peers.pysal_weights(w)
        method = peers.fastest_method("sem", *few)
        require_agreement("our numbers and spreg's", results, peers.spreg_fits("sem", "full", *few), 1e-5)
        compare(
            f"spreg ({method}, its fastest), a fit",
            best_seconds(lambda: peers.spreg_fits("sem", method, *few), 5) / PEER_REPS,
            warm,
            500,
        )

    Y, X = samples.draw(w, REPS, rho=0.4, lam=0.3)
    warm, results = ours("sarar", Y, X, weights)
    theirs = spatialreg(Y[:PEER_REPS], X[:PEER_REPS], w)
    if theirs is not None:
        require_agreement("our numbers and spatialreg's", np.hstack(results), theirs[:, 1:], 1e-4)
        compare("spatialreg, given the eigenvalues, its fastest fit", theirs[:, 0].min(), warm, 500)


if __name__ == "__main__":
    main()
