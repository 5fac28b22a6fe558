"""Lag models in panels: how one two-way fit grows with the periods, and a batched study of unit effects."""

import subprocess
import sys

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import jspatial as jsp
from benchmarks import peers
from benchmarks.timing import (
    best_seconds,
    compare,
    installed,
    peak_gigabytes,
    report,
    require_agreement,
    silenced,
    timed,
)

REPS = 1000


def one_fit(periods: int) -> None:
    """Print the seconds of a first and of a later fit on 3,000 units, and the peak memory in GB."""
    w, rng = jsp.weights.random_planar(3000), np.random.default_rng(0)
    x1, x2, e = rng.standard_normal((3, w.n, periods))
    shocks = 2 * x1 - x2 + e + rng.standard_normal((w.n, 1)) + rng.standard_normal(periods)
    y = splu(sp.csc_array(sp.eye_array(w.n) - 0.5 * w.sparse)).solve(shocks)
    unit, time = np.divmod(np.arange(y.size), periods)
    data = pd.DataFrame({"unit": unit, "time": time, "y": y.ravel(), "x1": x1.ravel(), "x2": x2.ravel()})

    def fit() -> None:
        result = jsp.fit("y ~ x1 + x2", data, w, unit="unit", time="time", effects="twoway")
        assert abs(result.params["rho"] - 0.5) < 5 * result.bse["rho"]

    print(timed(fit)[0], best_seconds(fit, 3), peak_gigabytes())


def main() -> None:
    print(__doc__)
    runs = {}
    for periods in (10, 100):
        output = subprocess.run(
            [sys.executable, "-m", "benchmarks.panels", str(periods)], check=True, capture_output=True
        )
        first, warm, memory = runs[periods] = np.array(output.stdout.split(), float)
        report(f"3,000 units, {periods} periods, first fit, peak {memory:.2f} GB", first)
        report(f"3,000 units, {periods} periods, later fit", warm)
    print(
        "  100 periods take {:.1f} times as long at first and {:.1f} times later (at most 12)".format(
            *(runs[100] / runs[10])[:2]
        )
    )

    w = jsp.weights.lattice(20, 20)
    design = jsp.Design(w, [1, 2, -1], 0.5, periods=5, effects="unit")
    first, study = timed(lambda: jsp.simulate(design, ["ml"], REPS))
    warm = best_seconds(lambda: jsp.simulate(design, ["ml"], REPS).table(), 5) / REPS
    report("study of 400 units and 5 periods, first call: compiling", first)
    report("warm, drawn and fitted, a sample", warm)
    if installed("spreg"):
        import spreg

        frames, pysal = [study.sample(i) for i in range(5)], peers.pysal_weights(w.sparse.toarray())

        def loop() -> list[np.ndarray]:
            with silenced():
                return [
                    spreg.Panel_FE_Lag(each[["y"]].to_numpy(), each[["x1", "x2"]].to_numpy(), pysal).betas
                    for each in frames
                ]

        require_agreement("our estimates and spreg's", study.draws["estimate"][:15], np.ravel(loop()), 1e-5)
        compare("spreg Panel_FE_Lag, a fit", best_seconds(loop, 3) / 5, warm, 100)


if __name__ == "__main__":
    one_fit(int(sys.argv[1])) if sys.argv[1:] else main()
