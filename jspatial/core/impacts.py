"""The multipliers that turn coefficients into impacts."""

import jax.numpy as jnp
from jax import Array

from jspatial.core.filters import Filters


def multipliers(rho: Array, filters: Filters) -> Array:
    """For S = A^-1 (b I + theta W): the diagonal and the row sums of S are this times (b, theta).

    `rho` has shape (p,). The result has shape (2, 2, n): (direct, total) by (b, theta) by unit. The row
    sums are solved for, since (b + theta) / (1 - rho) holds only where every row of W sums to one.
    """
    ones = jnp.ones(filters.z.shape[1])
    sums = filters.w(ones)
    if not filters.n_lag:
        return jnp.array([[ones, 0 * ones], [ones, sums]])
    totals = jnp.stack([filters.solve_lag(rho, ones), filters.solve_lag(rho, sums)])
    return jnp.stack([filters.own_effects(rho), totals])
