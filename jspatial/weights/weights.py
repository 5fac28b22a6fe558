"""The immutable weights matrix."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import scipy.sparse as sp

from jspatial.errors import InputError, listing, require_choice
from jspatial.weights import labels
from jspatial.weights.spectrum import spectral_radius

T = TypeVar("T")

SCALINGS = ("row", "spectral", "none")
# Files keep row-standardised weights to a few digits, and they are still meant as such.
_ROW_SUM_TOLERANCE = 1e-4


class Weights:
    """A spatial weights matrix W whose rows and columns are labelled by `ids`.

    Make one with `as_weights`, `read` or a builder. It never changes, so its spectrum and its other
    preparations are computed once and kept with it.
    """

    __slots__ = ("_exact", "_ids", "_kept", "_keys", "_matrix", "_standardize")
    _matrix: sp.csr_array
    _ids: tuple[Hashable, ...]
    _keys: pd.Index
    _exact: bool
    _standardize: str
    _kept: dict[Hashable, Any]

    def __init__(self, matrix: Any, ids: Iterable[object] | None = None, standardize: str = "none") -> None:
        require_choice("standardize", standardize, SCALINGS)
        csr = _square_matrix(matrix)
        self._ids, self._keys, self._exact = _checked_ids(ids, csr.shape[0])
        _check_entries(csr, self._ids)
        self._matrix = _scaled(csr, standardize, self._ids)
        for part in (self._matrix.data, self._matrix.indices, self._matrix.indptr):
            part.flags.writeable = False
        sums = self._matrix.sum(axis=1)[self.degrees > 0]
        rows_sum_to_one = len(sums) > 0 and np.abs(sums - 1).max() < _ROW_SUM_TOLERANCE
        self._standardize = "row" if rows_sum_to_one else standardize
        self._kept = {}

    @property
    def n(self) -> int:
        return len(self._ids)

    @property
    def ids(self) -> tuple[Hashable, ...]:
        return self._ids

    @property
    def sparse(self) -> sp.csr_array:
        """W as a SciPy CSR array over read-only memory. Use `.copy()` for one that can be edited."""
        matrix = self._matrix
        return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)

    @property
    def standardize(self) -> str:
        """`row` if every row with a neighbour sums to one, however it came to; else `spectral` or `none`."""
        return self._standardize

    @property
    def degrees(self) -> np.ndarray:
        """The number of neighbours of each unit."""
        return np.diff(self._matrix.indptr)

    @property
    def islands(self) -> tuple[Hashable, ...]:
        """The ids of the units that have no neighbours."""
        return tuple(self._ids[i] for i in np.flatnonzero(self.degrees == 0))

    def summary(self) -> pd.Series:
        """The units, links, neighbours, islands, connected components, symmetry and scaling."""
        from scipy.sparse.csgraph import connected_components

        matrix, degrees = self.sparse, self.degrees
        pattern, symmetry = matrix != 0, "not symmetric"
        if (pattern != pattern.T).nnz == 0:
            equal = abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max()
            symmetry = "symmetric" if equal else "symmetric links with unequal weights"
        facts = {
            "units": self.n,
            "links": matrix.nnz,
            "neighbours": f"{degrees.min()} to {degrees.max()}, mean {degrees.mean():.3g}",
            "islands": listing(self.islands) or "none",
            "components": int(connected_components(pattern.astype(np.int8), directed=False)[0]),
            "symmetry": symmetry,
            "scaling": self._standardize,
        }
        return pd.Series(facts, dtype=object)

    def __repr__(self) -> str:
        return f"Weights(n={self.n}, links={self._matrix.nnz}, standardize={self._standardize!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers get the matrix alone, without the n x n preparations.
        return _restored, (self._matrix, self._ids, self._standardize)

    def _once(self, name: Hashable, compute: Callable[[], T]) -> T:
        if name not in self._kept:
            self._kept[name] = compute()
        return self._kept[name]

    def _positions(self, ids: Iterable[object]) -> np.ndarray:
        """The row of each id, or -1 for one that is not here."""
        return self._keys.get_indexer(labels.keys(ids, self._exact))

    def _is_bare(self) -> bool:
        """Whether the ids are only the positions 0 to n - 1."""
        return self._once("bare", lambda: self._keys.equals(pd.RangeIndex(self.n)))

    def _take(self, positions: np.ndarray) -> "Weights":
        """These units in this order. If any is left out, the rest are scaled again in the same way."""
        if np.array_equal(positions, np.arange(self.n)):
            return self

        def cut() -> Weights:
            matrix, ids = self._matrix[positions][:, positions], [self._ids[i] for i in positions]
            if len(positions) == self.n:
                return _restored(matrix, ids, self._standardize)
            return Weights(matrix, ids, self._standardize)

        # Only the latest selection is kept: each holds preparations as large as this one's.
        if not np.array_equal(self._kept.get("taken", (None,))[0], positions):
            self._kept["taken"] = positions.copy(), cut()
        return self._kept["taken"][1]


def _restored(matrix: sp.csr_array, ids: Iterable[object], standardize: str) -> Weights:
    weights = Weights(matrix, ids)
    weights._standardize = standardize
    return weights


def as_weights(obj: Any, ids: Iterable[object] | None = None) -> Weights:
    """Wrap a SciPy or NumPy matrix, a labelled square frame, or a libpysal `W` or `Graph`, as it is.

    Nothing is standardised, and `obj` is copied. `ids` label the rows in order; without them the
    object's own ids are used, or 0 to n - 1.
    """
    if isinstance(obj, Weights):
        return obj if ids is None else _restored(obj.sparse, ids, obj.standardize)
    if isinstance(obj, pd.DataFrame):
        return Weights(_aligned_columns(obj), obj.index if ids is None else ids)
    if hasattr(obj, "sparse") and not sp.issparse(obj):
        own = obj.unique_ids if hasattr(obj, "unique_ids") else getattr(obj, "id_order", None)
        return Weights(obj.sparse, own if ids is None else ids)
    return Weights(obj, ids)


def _aligned_columns(frame: pd.DataFrame) -> np.ndarray:
    rows, columns = labels.keys(frame.index, exact=True), labels.keys(frame.columns, exact=True)
    if len(rows) == len(columns) and columns.is_unique and set(rows) == set(columns):
        return frame.to_numpy()[:, columns.get_indexer(rows)]
    raise InputError(
        "A frame of weights needs the same ids on its rows and its columns. Set its index to the ids, or "
        "pass as_weights(frame.to_numpy(), ids=...)."
    )


def _square_matrix(matrix: Any) -> sp.csr_array:
    try:
        array = matrix if sp.issparse(matrix) else np.asarray(matrix)
        if array.dtype.kind == "c" or array.ndim != 2:
            raise TypeError
        csr = sp.csr_array(array.astype(np.float64))
    except (TypeError, ValueError):
        raise InputError(
            f"Weights must be a Weights, a real square matrix, or a libpysal W or Graph, not this "
            f"{type(matrix).__name__}. To load a file, use jspatial.weights.read(path)."
        ) from None
    if csr.shape[0] != csr.shape[1] or csr.shape[0] == 0:
        raise InputError(f"A weights matrix must be square and not empty, but has shape {csr.shape}.")
    csr.sum_duplicates()
    csr.eliminate_zeros()
    return csr


def _checked_ids(ids: Iterable[object] | None, n: int) -> tuple[tuple[Hashable, ...], pd.Index, bool]:
    if ids is None:
        return tuple(range(n)), pd.RangeIndex(n), False
    kept = tuple(labels.label(each) for each in ids)
    if len(kept) != n:
        raise InputError(f"The weights have {n} units but {len(kept)} ids. Give one id for each row.")
    if None in kept:
        raise InputError(f"The id of row {kept.index(None)} of the weights is missing. Give every unit an id.")
    for exact in (False, True):
        index = labels.keys(kept, exact)
        if index.is_unique:
            return kept, index, exact
    repeated = index[index.duplicated()].unique()
    raise InputError(f"The weights repeat the ids {listing(repeated)}. Give each unit an id of its own.")


def _check_entries(matrix: sp.csr_array, ids: tuple[Hashable, ...]) -> None:
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    if len(bad):
        row = np.searchsorted(matrix.indptr, bad[0], side="right") - 1
        raise InputError(
            f"The weight from unit {ids[row]} to unit {ids[matrix.indices[bad[0]]]} is {matrix.data[bad[0]]}. "
            "Weights must be finite: use 0 where there is no link."
        )
    own = np.flatnonzero(matrix.diagonal())
    if len(own):
        raise InputError(
            f"The diagonal of the weights is not zero at units {listing(ids[i] for i in own)}. A unit cannot "
            "be its own neighbour: set the diagonal to zero."
        )


def _scaled(matrix: sp.csr_array, standardize: str, ids: tuple[Hashable, ...]) -> sp.csr_array:
    if standardize == "row":
        sums, degrees = matrix.sum(axis=1), np.diff(matrix.indptr)
        cancelled = np.flatnonzero((sums <= 0) & (degrees > 0))
        if len(cancelled):
            raise InputError(
                f"The weights of units {listing(ids[i] for i in cancelled)} do not have a positive sum, so "
                "they cannot be row-standardised. Use standardize='spectral' or 'none'."
            )
        matrix.data /= np.repeat(sums, degrees)
    elif standardize == "spectral":
        radius = spectral_radius(matrix)
        if radius == 0:
            raise InputError("Every eigenvalue of these weights is zero. Use standardize='row' or 'none'.")
        matrix.data /= radius
    return matrix
