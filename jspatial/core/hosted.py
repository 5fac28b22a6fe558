"""Asking the host for sparse factorisations from inside a kernel. This part does not lower for a GPU."""

from collections.abc import Callable
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Host(Protocol):
    """Exact answers about A = I - diag(rho'z) W, for rho of shape (p,) and z of shape (p, n)."""

    def survey(self, rho: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """log|A|, its gradient (p,) and Hessian (p, p), and bounds (n,) on the 1-norms of the rows of W A^-1."""

    def own_effects(self, rho: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """The diagonals of A^-1 and A^-1 W as (2, n), and their slopes in rho as (2, n, p)."""


class UnitHost(Protocol):
    def between(self, x: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, ...]:
        """For random effects with an error term: see `between`. Its value, gradient and Hessian in x."""


def survey(host: Host, rho: Array, z: Array) -> tuple[Array, Array]:
    """log|A|, which has first and second derivatives in rho, and the bounds on the rows."""
    p, n = z.shape
    *expansion, norms = _ask(host.survey, [(), (p,), (p, p), (n,)], rho, z)
    return _second_order(rho, *expansion), norms


def between(host: UnitHost, x: Array, sums: Array) -> tuple[Array, Array]:
    """log|V| and S V^-1 S', at x = (lambda, t), with V = I + sinh(t)^2 D'B'B D and S = sums'(1, -lambda, lambda^2).

    `sums` has shape (3, c, N).
    """
    c = sums.shape[1]
    found = _second_order(x, *_ask(host.between, [(1 + c * c, *[2] * order) for order in range(3)], x, sums))
    return found[0], found[1:].reshape(c, c)


def _second_order(x: Array, value: Array, gradient: Array, hessian: Array) -> Array:
    change = x - jax.lax.stop_gradient(x)
    return value + (gradient + hessian @ change / 2) @ change


def own_effects(host: Host, rho: Array, z: Array) -> Array:
    p, n = z.shape
    values, slopes = _ask(host.own_effects, [(2, n), (2, n, p)], rho, z)
    return values + slopes @ (rho - jax.lax.stop_gradient(rho))


def _ask(question: Callable[..., tuple[np.ndarray, ...]], shapes: list[tuple[int, ...]], *given: Array) -> list[Array]:
    """Numbers cross as pairs of words: the callback's thread is not in 64-bit mode, and would round them."""

    def answer(*words: Array) -> list[np.ndarray]:
        found = question(*(np.ascontiguousarray(each).view(np.float64)[..., 0] for each in words))
        return [np.array(each, np.float64, order="C")[..., None].view(np.uint32) for each in found]

    words = jax.pure_callback(
        answer,
        [jax.ShapeDtypeStruct((*shape, 2), jnp.uint32) for shape in shapes],
        *(jax.lax.bitcast_convert_type(jax.lax.stop_gradient(each), jnp.uint32) for each in given),
        vmap_method="sequential",
    )
    return [jax.lax.bitcast_convert_type(each, jnp.float64) for each in words]
