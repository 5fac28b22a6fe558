"""Random unit effects: A y = X beta + D mu + u, B u = e, with mu ~ (0, phi s2 I) not spatially correlated."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jspatial.core.estimate import Estimate, Status, checked
from jspatial.core.filters import Filters
from jspatial.core.information import residual_coordinates
from jspatial.core.least_squares import regress
from jspatial.core.likelihood import gaussian, reduce, residual_squares
from jspatial.core.linalg import REDUNDANT, invert_definite, invert_upper, orthogonalise
from jspatial.core.ml import to_parameters
from jspatial.core.solver import maximise
from jspatial.core.within import Grouping, covariance


def fit_swamy_arora(y: Array, X: Array, grouping: Grouping, cov: str) -> Estimate:
    """Feasible GLS, with the variances from the within and between regressions.

    An unbalanced panel gets the form of Baltagi and Chang (1994). As in plm, the covariance uses
    e'e / (n - k) of the quasi-demeaned regression.
    """
    (n, k), counts = X.shape, grouping.counts
    stack = jnp.concatenate([X.T, y[None]])
    means = grouping.by_unit(stack) / counts[None]
    within = stack - means[:, grouping.unit]
    within *= (jnp.linalg.norm(within, axis=1) > REDUNDANT * jnp.linalg.norm(stack, axis=1))[:, None]

    def left_over(columns: Array) -> tuple[Array, Array, Array]:
        basis, factor, kept = orthogonalise(columns, k)
        return jnp.sum(jnp.square(columns[-1] - factor[:, k] @ basis)), kept.sum(), basis

    squares, rank, _ = left_over(within)
    sigma2 = squares / (n - len(counts) - rank)
    squares, rank, basis = left_over(means * jnp.sqrt(counts)[None])
    unit_variance = jnp.maximum(
        (squares - (len(counts) - rank) * sigma2) / (n - jnp.sum(jnp.square(basis) @ counts)), 0
    )

    shrunk = stack - (means * (1 - jax.lax.rsqrt(1 + counts * unit_variance / sigma2))[None])[:, grouping.unit]
    fit = regress(shrunk[-1], shrunk[:-1])
    spread = covariance(cov, fit, fit.residuals @ fit.residuals / (n - k), grouping, n)
    status = jnp.int8(Status.CONVERGED.value)
    return checked(
        Estimate(fit.coefficients, spread, sigma2, jnp.array(jnp.nan), status, unit_variance), fit.identified
    )


def fit_random(y: Array, X: Array, filters: Filters, grouping: Grouping, lagged_dummies: Array | None) -> Estimate:
    """Maximum likelihood, with the inverse of minus the Hessian as its covariance.

    B (A y - X beta) has the covariance s2 (I + phi B D D'B'), which Woodbury's identity turns into
    N x N work. `lagged_dummies` is (D'M D + D'M'D, D'M'M D), with shape (2, N, N), or None without an
    error term. The search is over t with phi = sinh(t)^2, so that phi = 0 is an ordinary maximum.
    """
    k, p, n = X.shape[1], filters.n_lag, filters.nobs
    filters, to_rho = filters.standardised()
    data = reduce(y, X, filters)
    sums = [grouping.by_unit(data.basis)]
    if filters.m is not None and data.lagged_basis is not None:
        both = data.lagged_basis + filters.m.transposed(data.basis)
        sums += [grouping.by_unit(both), grouping.by_unit(filters.m.transposed(data.lagged_basis))]

    def weighted(x: Array) -> tuple[Array, Array, Any]:
        """The upper root of the basis's GLS cross-products, and all the log-determinants."""
        lam, phi = filters.split(x[:-1])[1], jnp.square(jnp.sinh(x[-1]))
        if lagged_dummies is None:
            scale = jnp.sqrt(1 + phi * grouping.counts)
            between = sums[0] / scale[None]
        else:
            dummies = jnp.diag(grouping.counts) - lam * lagged_dummies[0] + lam * lam * lagged_dummies[1]
            root = jnp.linalg.cholesky(jnp.eye(len(dummies)) + phi * dummies)
            scale, between = (
                jnp.diagonal(root),
                solve_triangular(root, (sums[0] - lam * sums[1] + lam * lam * sums[2]).T, lower=True).T,
            )
        logdet, surroundings = filters.survey(x[:-1])
        gram = data.filtered_gram(lam) - phi * between @ between.T
        return jnp.linalg.cholesky(gram).T, logdet - jnp.sum(jnp.log(scale)), surroundings

    def objective(x: Array) -> tuple[Array, Any]:
        root, logdet, surroundings = weighted(x)
        squares = residual_squares(root @ data.factor, x[:p])
        return gaussian(squares, squares / n, n) + logdet, surroundings

    # The likelihood can have one maximum near the pooled fit and another near the within fit.
    starts = jnp.pad(jnp.array([[0.2], [2.0]]), ((0, 0), (filters.n_spatial, 0)))
    lower, upper = filters.bounds()
    x, status, _ = maximise(objective, starts, jnp.append(lower, -12.0), jnp.append(upper, 12.0), reach=filters.reach)

    root = weighted(x)[0]
    sigma2 = residual_squares(root @ data.factor, x[:p]) / n
    g = data.factor[:k, -1] + invert_upper(root[:k, :k]) @ root[:k, k:] @ data.factor[k:, k:] @ jnp.append(-x[:p], 1.0)

    def loglik(theta: Array) -> Array:
        root, logdet, _ = weighted(theta[k:-1])
        e = root @ residual_coordinates(theta[:k], theta[k : k + p], data)
        return gaussian(e @ e, theta[-1], n) + logdet

    theta = jnp.concatenate([g, x, sigma2[None]])
    params, cov = to_parameters(theta[:-2], invert_definite(-jax.hessian(loglik)(theta))[:-2, :-2], data, to_rho)
    return checked(
        Estimate(params, cov, sigma2, loglik(theta), status, sigma2 * jnp.square(jnp.sinh(x[-1]))), jnp.all(data.kept)
    )
