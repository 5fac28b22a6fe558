"""Spatial econometrics on JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jspatial.errors import InputError, SpatialWarning

if TYPE_CHECKING:
    from jspatial import core, weights
    from jspatial.data.examples import load_example
    from jspatial.models.design import Design
    from jspatial.models.many import fit_many
    from jspatial.models.selection import compare, select
    from jspatial.models.single import fit
    from jspatial.studies.engine import simulate
    from jspatial.weights import Weights, as_weights

__version__ = "0.1.0"
__all__ = [
    "Design",
    "InputError",
    "SpatialWarning",
    "Weights",
    "as_weights",
    "compare",
    "core",
    "fit",
    "fit_many",
    "load_example",
    "select",
    "simulate",
    "weights",
]

# Names load on first use, so that `jspatial --help` does not wait for JAX and pandas.
_HOMES = {
    "Design": "models.design",
    "Weights": "weights",
    "as_weights": "weights",
    "compare": "models.selection",
    "select": "models.selection",
    "fit": "models.single",
    "fit_many": "models.many",
    "load_example": "data.examples",
    "simulate": "studies.engine",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"jspatial.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"jspatial.{name}")
    raise AttributeError(f"module 'jspatial' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
