"""The multipliers that turn coefficients into impacts."""

import jax
import jax.numpy as jnp
from jax import Array

from jspatial.core.filters import Filters


def multipliers(rho: Array, filters: Filters, by_unit: bool) -> Array:
    """For S = A^-1 (b I + theta W): the diagonal and the row sums of S are this times (b, theta).

    `rho` has shape (p,). The result has shape (2, 2, n): (direct, total) by (b, theta) by unit; or
    (2, 2, 1) for the means over the units. The row sums are solved for, since (b + theta) / (1 - rho)
    holds only where every row of W sums to one. With g the gradient of log|A|, the mean diagonals follow
    from tr(A^-1) = n - rho'g and tr(A^-1 W) = -g_0.
    """
    n = filters.z.shape[1]
    ones = jnp.ones(n)
    totals = jnp.stack([ones, filters.w(ones)])
    if filters.n_lag:
        totals = jax.vmap(filters.solve_lag, (None, 0))(rho, totals)
    if by_unit:
        return jnp.stack([filters.own_effects(rho) if filters.n_lag else jnp.stack([ones, 0 * ones]), totals])
    if not filters.n_lag:
        return jnp.array([[1.0, 0.0], [1.0, totals[1].mean()]])[..., None]
    slopes = jax.grad(filters.logdet)(rho) / n
    return jnp.stack([jnp.array([1 - rho @ slopes, -slopes[0]]), totals.mean(axis=1)])[..., None]
