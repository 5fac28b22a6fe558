"""Quantiles and tail probabilities for estimates with standard errors."""

from typing import Any

import numpy as np
from scipy import special

from jspatial.errors import require_level


def critical_value(level: float, df: float = np.inf) -> float:
    """The half-width of a two-sided interval, in standard errors: Student's, or normal for infinite df."""
    upper = (1 + require_level(level)) / 2
    return float(special.ndtri(upper) if np.isinf(df) else special.stdtrit(df, upper))


def two_sided(statistic: Any, df: float = np.inf) -> Any:
    lower = -np.abs(statistic)
    return 2 * (special.ndtr(lower) if np.isinf(df) else special.stdtr(df, lower))
