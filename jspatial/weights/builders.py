"""Weights from geometry.

`source` is a Shapefile, GeoPackage or GeoJSON, a GeoDataFrame, or for distances an (n, 2) array. `ids`
names a column of the map or lists the ids, and defaults to the index. Longitudes and latitudes give
great-circle kilometres: `geographic` follows the map's CRS unless it is given.
"""

from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from jspatial.errors import InputError, listing, require_choice, require_integer
from jspatial.weights.geometry import Points, as_map, as_points, column_of, ids_of
from jspatial.weights.weights import Weights

MAX_LINKS = 50_000_000


def _require_few(links: int) -> None:
    if links > MAX_LINKS:
        raise InputError(
            f"These weights would have {links:,} links, past the limit of {MAX_LINKS:,}. Use a smaller threshold, "
            "k or order."
        )


def _positive(option: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{option} must be a positive number, not {value!r}.")
    return float(value)


def _located(source: Any) -> Any:
    frame = as_map(source)
    return source if frame is None else frame


def contiguity(
    source: Any,
    rule: str = "queen",
    order: int = 1,
    *,
    cumulative: bool = False,
    ids: Any = None,
    standardize: str = "row",
) -> Weights:
    """Polygons that share a point (`queen`) or an edge (`rook`).

    `order=2` links those exactly two steps apart, and with `cumulative` those at most two.
    """
    from libpysal.graph import Graph

    require_choice("rule", rule, ("queen", "rook"))
    order, frame = require_integer("order", order), as_map(source)
    if frame is None or not frame.geom_type.isin(["Polygon", "MultiPolygon"]).all():
        raise InputError("Contiguity needs a map of polygons. For points, use nearest neighbours or a distance band.")
    first = sp.csr_array(
        Graph.build_contiguity(frame.geometry.reset_index(drop=True), rook=rule == "rook").sparse != 0, dtype=float
    )
    ring, reached = first, first + sp.eye_array(len(frame))
    for _ in range(min(order, len(frame)) - 1):
        _require_few(int(np.minimum(ring @ np.diff(first.indptr), len(frame)).sum()))
        further = (ring @ first).sign()
        ring = further - further * reached
        ring.eliminate_zeros()
        reached = reached + ring
    return Weights(reached - sp.eye_array(len(frame)) if cumulative else ring, ids_of(frame, ids), standardize)


def knn(
    source: Any, k: int = 4, *, ids: Any = None, geographic: bool | None = None, standardize: str = "row"
) -> Weights:
    """Exactly the k nearest other units. Of equally near ones, those earlier in the map come first."""
    points = as_points(_located(source), ids, geographic)
    n, tree = len(points.coordinates), _tree(points)
    k = require_integer("k", k, 1, n - 1)
    _require_few(n * k)
    neighbours, pending, count = np.empty((n, k), int), np.arange(n), k + 2
    while len(pending):
        count = min(count, n)
        _require_few(len(pending) * count)
        distances, found = tree.query(points.coordinates[pending], count)
        cutoff = distances[:, [k]]
        # Equal up to rounding counts as a tie, so that shifting the map changes nothing.
        rank = np.where(np.abs(distances - cutoff) <= 1e-10 * cutoff, 0, np.sign(distances - cutoff))
        settled = (rank[:, -1] > 0) | (count == n)
        order = np.lexsort((found, np.where(found == pending[:, None], 2, rank)))[:, :k]
        neighbours[pending[settled]] = np.take_along_axis(found, order, axis=1)[settled]
        pending, count = pending[~settled], 2 * count
    return Weights(
        sp.csr_array((np.ones(n * k), neighbours.ravel(), k * np.arange(n + 1)), shape=(n, n)), points.ids, standardize
    )


def distance_band(
    source: Any,
    threshold: float | None = None,
    *,
    ids: Any = None,
    geographic: bool | None = None,
    standardize: str = "row",
) -> Weights:
    """Units at most `threshold` apart. By default it is the least that gives every unit a neighbour."""
    points = as_points(_located(source), ids, geographic)
    reach = (
        _tree(points).query(points.coordinates, 2)[0].max()
        if threshold is None
        else points.straight(_positive("threshold", threshold))
    )
    matrix = _distances(points, reach)
    matrix.data[:] = 1
    return Weights(matrix, points.ids, standardize)


def inverse_distance(
    source: Any,
    power: float = 1,
    threshold: float | None = None,
    *,
    ids: Any = None,
    geographic: bool | None = None,
    standardize: str = "row",
) -> Weights:
    """1 / distance^power, between all units or those within `threshold`."""
    points = as_points(_located(source), ids, geographic)
    return Weights(_decayed(points, power, threshold), points.ids, standardize)


def gravity(
    source: Any,
    mass: Any,
    power: float = 2,
    threshold: float | None = None,
    *,
    ids: Any = None,
    geographic: bool | None = None,
    standardize: str = "row",
) -> Weights:
    """mass_i mass_j / distance^power. `mass` names a column of the map, or lists values in its order."""
    source = _located(source)
    points = as_points(source, ids, geographic)
    try:
        masses = np.asarray(column_of(source, mass, "mass"), float)
    except InputError:
        raise
    except (TypeError, ValueError):
        masses = np.empty(0)
    if masses.shape != (len(points.coordinates),) or not np.all(np.isfinite(masses) & (masses > 0)):
        raise InputError(f"mass must be a positive number for each of the {len(points.coordinates)} units.")
    return Weights(
        sp.diags_array(masses) @ _decayed(points, power, threshold) @ sp.diags_array(masses), points.ids, standardize
    )


def _tree(points: Points) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points.coordinates)


def _distances(points: Points, reach: float) -> sp.coo_array:
    """The distance of each pair within `reach`, zeros included."""
    tree, n, reach = _tree(points), len(points.coordinates), reach * (1 + 1e-12)
    _require_few(n * (n - 1) if np.isinf(reach) else int(tree.count_neighbors(tree, reach)) - n)
    pairs = tree.query_pairs(reach, output_type="ndarray")
    rows, columns = np.concatenate([pairs, pairs[:, ::-1]]).T
    chords = np.linalg.norm(points.coordinates[pairs[:, 0]] - points.coordinates[pairs[:, 1]], axis=1)
    return sp.coo_array((np.tile(points.along_surface(chords), 2), (rows, columns)), shape=(n, n))


def _decayed(points: Points, power: float, threshold: float | None) -> sp.coo_array:
    power = _positive("power", power)
    matrix = _distances(points, np.inf if threshold is None else points.straight(_positive("threshold", threshold)))
    together = np.unique(matrix.row[matrix.data == 0])
    if len(together):
        names = together if points.ids is None else np.asarray(list(points.ids), object)[together]
        raise InputError(
            f"The units {listing(names)} share a place with another, so their weights would be infinite. Use knn "
            "or distance_band."
        )
    matrix.data **= -power
    return matrix
