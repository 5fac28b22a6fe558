"""Drawing one sample from the general model."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jspatial.core.filters import Filters
from jspatial.core.laws import Law
from jspatial.core.pytree import pytree, static


@pytree
class Process:
    """A model with its parameters set. Their values are data, so a sweep over them compiles once."""

    filters: Filters
    beta: Array  # (k,)
    theta: Array | None  # (k,), the coefficients of W X
    spatial: Array  # (s,)
    spread: Array  # (n,), the standard deviation of each error
    regressors: Array | None  # (k, n); None draws a constant and standard normals afresh
    law: Law = static()
    variance: Callable[[Array], Array] | None = static()  # relative variances (n,) from X (n, k)


def sample_key(seed: Array, index: Array) -> Array:
    """The key of sample `index`, which depends on nothing else."""
    return jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)


def reduced_form(trend: Array, e: Array, spatial: Array, filters: Filters) -> Array:
    """y = A^-1 (trend + B^-1 e), all of shape (n,)."""
    rho, lam = filters.split(spatial)
    return filters.solve_lag(rho, trend + filters.solve_error(lam, e))


def draw(key: Array, process: Process) -> tuple[Array, Array]:
    """y = A^-1 (X beta + W X theta + B^-1 e), of shape (n,), and X, of shape (n, k)."""
    n, k = len(process.spread), len(process.beta)
    for_regressors, for_errors = jax.random.split(key)
    stack = process.regressors
    if stack is None:
        stack = jnp.concatenate([jnp.ones((1, n)), jax.random.normal(for_regressors, (k - 1, n))])
    e = process.spread * process.law(for_errors, (n,))
    if process.variance is not None:
        relative = process.variance(stack.T)
        e *= jnp.sqrt(relative / relative.mean())
    trend = process.beta @ stack
    if process.theta is not None:
        trend += process.filters.w(process.theta @ stack)
    return reduced_form(trend, e, process.spatial, process.filters), stack.T
