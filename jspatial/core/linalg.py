"""Small dense algebra that is indifferent to the scale and origin of the data.

Inside the core a set of c vectors over n units is a stack of shape (c, n), so that sums over units
run along contiguous memory.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

# A vector is redundant when its predecessors leave less than this share of its length. Rounding leaves
# about 1e-10 of a copy of a column that was shifted by 1e6; a real column shifted so far keeps 1e-6.
REDUNDANT = 1e-9
_UNROLLED = 6


class Orthogonal(NamedTuple):
    """stack = factor' basis. A redundant vector has a zero row in both, and `kept` is False."""

    basis: Array  # (c, n), orthonormal rows
    factor: Array  # (c, c), upper triangular
    kept: Array  # (c,)


def orthogonalise(stack: Array, count: int | None = None, unroll: bool = True) -> Orthogonal:
    """Modified Gram-Schmidt on a (c, n) stack, which drops redundant vectors without changing shape.

    `unroll=False` compiles faster, and suits short vectors.

    With `count`, only that many leading vectors enter the basis, and `factor` has shape (count, c): its
    last columns are the coordinates of the other vectors. Householder QR cannot skip a vector inside a
    batch, and for least squares this factor is as accurate (Bjorck 1967).
    """
    if unroll and len(stack) <= _UNROLLED:
        return _orthogonalise_unrolled(list(stack), count or len(stack))
    floor = REDUNDANT**2 * jnp.einsum("cn,cn->c", stack, stack)
    position = jnp.arange(len(stack))

    def eliminate(rest: Array, j: Array) -> tuple[Array, Orthogonal]:
        products = rest @ rest[j]
        kept, scale = _normaliser(products[j], floor[j])
        direction = rest[j] * scale
        row = jnp.where(position >= j, products * scale, 0.0)
        return rest - row[:, None] * direction[None], Orthogonal(direction, row, kept)

    return jax.lax.scan(eliminate, stack, position[:count])[1]


def _orthogonalise_unrolled(rest: list[Array], count: int) -> Orthogonal:
    """The same steps on separate vectors. They move a third of the memory, but compile for each pair."""
    rows, done = [], jnp.zeros(len(rest))
    for j in range(count):
        products = jnp.stack([jnp.zeros(())] * j + [each @ rest[j] for each in rest[j:]])
        kept, scale = _normaliser(products[j], REDUNDANT**2 * (done[j] + products[j]))
        direction, row = rest[j] * scale, products * scale
        rest[j + 1 :] = [each - row[i] * direction for i, each in enumerate(rest[j + 1 :], j + 1)]
        rows.append((direction, row, kept))
        done += row * row
    return Orthogonal(*map(jnp.stack, zip(*rows, strict=True)))


def _normaliser(square: Array, floor: Array) -> tuple[Array, Array]:
    kept = square > floor
    return kept, jnp.where(kept, jax.lax.rsqrt(jnp.where(kept, square, 1.0)), 0.0)


def invert_upper(factor: Array) -> Array:
    return solve_triangular(factor, jnp.eye(len(factor)), lower=False)


def invert_definite(matrix: Array) -> Array:
    """The inverse of a symmetric matrix, or NaN if it is not positive definite."""
    return cho_solve((jnp.linalg.cholesky(matrix), True), jnp.eye(len(matrix)))
