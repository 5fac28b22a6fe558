"""Public data sets that install with libpysal."""

import pandas as pd

from jspatial.errors import require_choice
from jspatial.weights.examples import example, example_path
from jspatial.weights.weights import Weights

# Columbus: Anselin (1988). Baltimore: Dubin (1992).
_TABLES = {"baltimore": ("baltim/baltim.dbf", "STATION"), "columbus": ("columbus/columbus.dbf", "POLYID")}


def load_example(name: str) -> tuple[pd.DataFrame, Weights]:
    """The table and the row-standardised contiguity weights of `columbus` or `baltimore`."""
    import geopandas

    require_choice("name", name, _TABLES)
    path, unit = _TABLES[name]
    table = pd.DataFrame(geopandas.read_file(example_path(path), ignore_geometry=True))
    return table.astype({unit: int}), example(name)
