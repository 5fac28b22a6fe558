"""Pure JAX kernels in float64, for `jit`, `grad` and `vmap`. They see arrays only.

`jspatial.weights.prepare` makes the `Filters` that they take.
"""

from jspatial.core.estimate import Estimate, Status
from jspatial.core.filters import Filters
from jspatial.core.instruments import spatial_instruments
from jspatial.core.least_squares import fit_iv, fit_ols
from jspatial.core.likelihood import loglik
from jspatial.core.martingale import forms_at, martingale_moments
from jspatial.core.ml import fit_ml
from jspatial.core.ratios import eel_ratio, el_ratio
from jspatial.core.solver import maximise

__all__ = [
    "Estimate",
    "Filters",
    "Status",
    "eel_ratio",
    "el_ratio",
    "fit_iv",
    "fit_ml",
    "fit_ols",
    "forms_at",
    "loglik",
    "martingale_moments",
    "maximise",
    "spatial_instruments",
]
