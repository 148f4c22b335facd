"""Newton's method for equations on the whole grid, whose Jacobian is known only by its products."""

import math
from typing import Protocol

from hoc_petsc.arrays import Array

# Of a linear solve, and the least step of Newton's, relative to the solution.
LINEAR_TOLERANCE, LEAST_STEP = 1e-6, 1e-7
MOST_ITERATIONS, MOST_LINEAR_ITERATIONS, RESTART = 20, 1000, 100


class NonlinearSystem(Protocol):
    """Its methods are collective. Arrays are indexed by the field, and then as the piece is."""

    def residual(self, values: Array) -> Array: ...

    def linearise(self, values: Array) -> Array | None:
        """The entries of a sparse matrix near the Jacobian, by link, or None if they stay."""

    def product(self, moves: Array) -> Array:
        """That of the Jacobian at the values last linearised about."""


class RootFinder(Protocol):
    def solve(self, values: Array) -> str:
        """Replace a guess by the root. Returns why it failed, if it did. It is collective."""

    def close(self) -> None: ...


def round_off(norm: float, size: int) -> float:
    """What it leaves of a residual's norm. The unknowns, and the diagonal, are to be near 1."""
    return 1e-15 * max(norm, math.sqrt(size))


def by_node(values: Array) -> Array:
    """A view with a node's fields side by side, as SparseRows numbers them."""
    return values.reshape(len(values), -1).T
