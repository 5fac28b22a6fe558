"""The rules by which rows meet the units of the weights."""

import numpy as np
import pandas as pd

from jspatial.errors import InputError, listing, suggestion, warn
from jspatial.weights import labels
from jspatial.weights.weights import Weights


def match_ids(ids: pd.Series | pd.Index, w: Weights, source: str) -> np.ndarray:
    """The unit of each id, as a row of W. Ids may repeat, and units may be absent."""
    positions = w._positions(ids)
    if (positions >= 0).all():
        return positions
    unknown = pd.Index(ids)[positions < 0]
    blank = [labels.label(each) is None for each in unknown]
    if any(blank):
        rows = ids.index if isinstance(ids, pd.Series) else pd.RangeIndex(len(ids))
        raise InputError(f"{source} has no id in rows {listing(rows[positions < 0][blank])}. Fill in or remove them.")
    unused = [w.ids[i] for i in np.setdiff1d(np.arange(w.n), positions)]
    names = [labels.label(each) for each in unknown.unique()]
    message = f"{source} has ids that the weights lack: {listing(names)}."
    if unused:
        message += f" The weights' units with no row are {listing(unused)}."
        message += "".join(
            f" {name!r}:{near}"
            for name in names[:8]
            if isinstance(name, str) and (near := suggestion(name, unused[:5000]))
        )
    if w._is_bare():
        raise InputError(f"{message} These weights only number their units: label them with as_weights(W, ids=...).")
    raise InputError(f"{message} Correct the ids, or remove those rows.")


def match_units(ids: pd.Series | pd.Index, w: Weights, source: str, allow_absent: bool = False) -> np.ndarray:
    """The unit of each id, where no unit may have two rows."""
    positions = match_ids(ids, w, source)
    counts = np.bincount(positions, minlength=w.n)
    if counts.max() > 1:
        repeated = listing(w.ids[i] for i in np.flatnonzero(counts > 1))
        raise InputError(f"{source} repeats the ids {repeated}. Keep one row for each unit.")
    if counts.min() == 0 and not allow_absent:
        raise InputError(
            f"The weights have {w.n} units but the data has {len(ids)} rows, and none for "
            f'{listing(w.ids[i] for i in np.flatnonzero(counts == 0))}. Add them, or pass missing="drop" to '
            "take them out of the weights."
        )
    return positions


def match_index(index: pd.Index, w: Weights, source: str = "The data") -> np.ndarray:
    """The unit of each row when no id column is named: by the index if it holds the ids, else by position."""
    if len(index) != w.n:
        raise InputError(
            f"{source} has {len(index)} rows but the weights have {w.n} units. Give one row for each unit, "
            "or name the id column with unit=."
        )
    in_order = np.arange(w.n)
    positions = w._positions(index) if index.nlevels == 1 else np.full(w.n, -1)
    if np.array_equal(np.sort(positions), in_order):
        if w._is_bare() and not np.array_equal(positions, in_order):
            raise InputError(
                f"{source} has an index that is 0 to {w.n - 1} in another order, and the weights have no ids of "
                "their own. If W was built before the rows were reordered, call sort_index(); if after, call "
                "reset_index(drop=True)."
            )
        return positions
    numbered = index.nlevels == 1 and pd.api.types.is_numeric_dtype(index.dtype)
    if numbered and not index.is_monotonic_increasing:
        warn(
            f"{source} is matched to the weights by position, but its index shows that the rows were "
            "reordered. Name the id column with unit=, or call sort_index() to restore the order."
        )
    elif not numbered and np.any((positions >= 0) & (positions != in_order)):
        warn(
            f"{source} is matched to the weights by position, but its index holds some of their ids in "
            f"another order. These labels are not among the ids: {listing(index[positions < 0])}."
        )
    return in_order


def match_weights(other: Weights, w: Weights) -> Weights:
    """A second matrix in the order of `w`. It is `w` itself if the two are equal, so they share their work."""
    ids = pd.Index(other._keys if not other._exact else other.ids)
    if other.n != w.n:
        raise InputError(
            f"error_weights has {other.n} units but the weights have {w.n}. Both must cover the same units."
        )
    if other._is_bare() and not w._is_bare():
        positions = np.arange(w.n)
    elif w._is_bare():
        positions = match_index(ids, w, "error_weights")
    else:
        positions = match_units(pd.Index(other.ids, dtype=object), w, "error_weights")
    ordered = other._take(np.argsort(positions))
    return w if (ordered.sparse != w.sparse).nnz == 0 else ordered
