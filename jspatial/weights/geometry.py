"""The places of units: from a map file, a GeoDataFrame or coordinates."""

import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jspatial.errors import InputError, listing, suggestion, warn
from jspatial.files import existing_file

MAPS = (".shp", ".gpkg", ".geojson", ".json")
EARTH_RADIUS_KM = 6371.0088


class Points(NamedTuple):
    """Euclidean coordinates. On the globe they are three-dimensional, and straight distances are chords."""

    coordinates: np.ndarray
    ids: Any
    spherical: bool

    def along_surface(self, chords: np.ndarray) -> np.ndarray:
        return (
            2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS_KM), 1)) if self.spherical else chords
        )

    def straight(self, distance: float) -> float:
        return (
            2 * EARTH_RADIUS_KM * np.sin(min(distance / (2 * EARTH_RADIUS_KM), np.pi / 2))
            if self.spherical
            else distance
        )


def read_map(path: Path, **options: Any) -> Any:
    import geopandas

    try:
        with warnings.catch_warnings():
            # Taking the first of several layers would be a guess.
            warnings.filterwarnings("error", "More than one layer")
            return geopandas.read_file(path.resolve(), **{key: value for key, value in options.items() if value})
    except Exception as error:  # GDAL has errors of its own for each driver.
        raise InputError(
            f"{path} cannot be read as a map: {error} A shapefile needs its .shx and .dbf beside it, and a file "
            "with several layers should be loaded with geopandas.read_file(path, layer=...)."
        ) from None


def as_map(source: Any) -> Any:
    """A GeoDataFrame, or None if `source` holds no geometry."""
    if isinstance(source, str | os.PathLike):
        path = existing_file(source)
        if path.suffix.lower() not in MAPS:
            raise InputError(f"{source} is not named as a map. Its name must end in {listing(MAPS)}.")
        source = read_map(path)
        if not hasattr(source, "crs"):
            raise InputError(f"{path} has no geometry.")
    if not hasattr(source, "crs"):
        return None
    frame = source.to_frame("geometry") if isinstance(source, pd.Series) else source
    empty = frame.geometry.isna().to_numpy() | frame.geometry.is_empty.to_numpy()
    if empty.any() or not len(frame):
        raise InputError(f"The map has no geometry in rows {listing(frame.index[empty])}. Repair or remove them.")
    return frame


def column_of(frame: Any, given: Any, option: str) -> Any:
    """A named column of the frame, or the values as given."""
    if not isinstance(given, str):
        return given
    known = list(getattr(frame, "columns", ()))
    if given not in known:
        raise InputError(
            f"{option} names {given!r}, which is not a column of the map.{suggestion(given, known)} Its columns "
            f"are {listing(known, 20)}."
        )
    return frame[given]


def ids_of(frame: Any, ids: Any) -> Any:
    return column_of(frame, ids, "ids") if ids is not None else frame.index if isinstance(frame, pd.DataFrame) else None


def centres(frame: Any) -> np.ndarray:
    import shapely

    return shapely.get_coordinates(shapely.centroid(np.asarray(frame.geometry)))


def as_points(source: Any, ids: Any, geographic: bool | None) -> Points:
    """`source` is a GeoDataFrame or an (n, 2) array. Polygons stand at their centroids."""
    mapped = hasattr(source, "crs")
    try:
        xy = centres(source) if mapped else np.asarray(source, float)
    except (TypeError, ValueError):
        xy = np.empty(0)
    if xy.ndim != 2 or xy.shape[1] != 2 or len(xy) < 2 or not np.isfinite(xy).all():
        raise InputError("Give a map, or finite coordinates with shape (n, 2) for at least two units.")
    could_be = np.abs(xy[:, 0]).max() <= 360 and np.abs(xy[:, 1]).max() <= 90
    if geographic is None and mapped and source.crs is not None:
        # GeoJSON is labelled as degrees whatever it holds.
        geographic = source.crs.is_geographic and could_be
    if geographic is None and could_be and np.abs(xy).max() > 1:
        warn(
            "The coordinates could be longitudes and latitudes, and are taken as planar. Pass geographic=True for "
            "great-circle distances, or geographic=False to confirm."
        )
    if not geographic:
        return Points(xy, ids_of(source, ids), False)
    if not could_be:
        raise InputError(
            "These are not longitudes and latitudes, in that order and in degrees. Leave out geographic=True."
        )
    longitude, latitude = np.radians(xy).T
    directions = [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    return Points(EARTH_RADIUS_KM * np.column_stack(directions), ids_of(source, ids), True)
