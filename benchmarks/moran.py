"""Global and local Moran with 9,999 permutations, on a random map of 3,000 units."""

from importlib.util import find_spec

import numpy as np

import jspatial as jsp
from benchmarks.timing import best_seconds, compare, installed, report, require_agreement, silenced


def main() -> None:
    print(__doc__)
    w, x = jsp.weights.random_planar(3000), np.random.default_rng(0).normal(size=3000)
    overall, local = (best_seconds(lambda test=test: test(x, w, 9999), 3) for test in (jsp.moran, jsp.local_moran))
    report("jspatial, global", overall)
    report("jspatial, local", local)
    if installed("esda"):
        import esda
        from libpysal.weights import W

        pysal = W.from_sparse(w.sparse)
        with silenced():
            statistic = esda.Moran(x, pysal, permutations=0).I
            theirs = best_seconds(lambda: esda.Moran(x, pysal, permutations=9999), 2)
            theirs_local = best_seconds(
                lambda: esda.Moran_Local(x, pysal, permutations=9999, keep_simulations=False, n_jobs=1), 2
            )
        require_agreement("our I and esda's", jsp.moran(x, w).statistic, statistic, 1e-12)
        compare("esda, global", theirs, overall, 1)
        compare(f"esda, local, {'with' if find_spec('numba') else 'without'} numba", theirs_local, local, 1)


if __name__ == "__main__":
    main()
