"""What the scheme asks of an engine."""

import functools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros
from hoc_petsc.engines.blocks import HERE, BlockSolver, Link, NodeBlocks
from hoc_petsc.engines.halo import Halo
from hoc_petsc.engines.line_solver import LineSolver
from hoc_petsc.engines.linear import (
    AssembledLinear,
    Linear,
    LinearFormula,
    MatrixWeights,
    has_thin_weights,
    with_weights_summed,
)
from hoc_petsc.engines.operators import LoopOperator, Operator, Stencil
from hoc_petsc.engines.piece import Field, Piece
from hoc_petsc.engines.plan import Plan
from hoc_petsc.engines.roots import NonlinearSystem, RootFinder
from hoc_petsc.engines.spans import LEAST_WIDTH
from hoc_petsc.engines.strips import Task, nothing
from hoc_petsc.engines.team import Team
from hoc_petsc.engines.varying_solver import VaryingSolver
from hoc_petsc.kernels.compiler import compile_kernels
from hoc_petsc.kernels.machine_code import expect_processes

Logged = TypeVar("Logged", bound=Callable[..., Any])
Resource = TypeVar("Resource")


class Solver(Protocol):
    def solve(self, before: Task = nothing, after: Task = nothing) -> None:
        """Replace the right-hand side in the engine's work array by the solution.

        `before` writes the right-hand side, and `after` reads the solution. Each is given every
        node once, and `after` none that `before` has still to read.
        """

    def close(self) -> None: ...


class Poisson(Protocol):
    def solve(self, values: Array) -> None:
        """Replace a right-hand side by the solution, to several digits."""

    def close(self) -> None: ...


class Engine(ABC):
    """Every method is collective: all ranks call it, in the same order."""

    name: str

    def __init__(self, team: Team, piece: Piece, *, matrix_free: bool):
        expect_processes(team.size)
        self.team = team
        self.piece = piece
        self.matrix_free = matrix_free
        self.halo = Halo(team, piece)
        self.work = aligned_zeros(piece.shape)
        self._shared: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, make: Callable[[], Resource]) -> Resource:
        """What is made on first use, and then serves all who ask."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def compile_kernels(self) -> None:
        """The first rank fills the cache while the others wait, rather than all at once."""
        with self.team.together():
            if self.team.is_root:
                compile_kernels(announce=True)
        compile_kernels()

    def can_skip_tiles(self) -> bool:
        """Whether its operators and line solves can leave out parts of the piece."""
        splits = self.piece.splits
        is_wide = len(splits) > 1 and all(min(sizes) >= LEAST_WIDTH for sizes in splits[:2])
        return self.matrix_free and is_wide

    def plan(self) -> Plan:
        return Plan(self.team, self.piece, self.halo)

    def operator(self, stencil: Stencil) -> Operator:
        if self.matrix_free:
            return LoopOperator(self.piece, self.halo, stencil)
        return self._assembled_operator(stencil)

    @abstractmethod
    def _assembled_operator(self, stencil: Stencil) -> Operator: ...

    @abstractmethod
    def solver(self, name: str, axis: int, table: Array, *, is_brief: bool = False) -> Solver:
        """A solver along an axis, for the symmetric tridiagonal matrix with the table's rows.

        One that `is_brief` serves too few solves to be worth storing its matrix.
        """

    def sums_weights(self, formula: LinearFormula) -> bool:
        """Whether linear() costs the same on every rank however long the formula is."""
        return not (
            self.matrix_free and self.team.maximum(not has_thin_weights(self.piece, formula))
        )

    def linear(self, name: str, formula: LinearFormula, used: Sequence[bool]) -> Linear:
        """`used` says which of the formula's operands matter."""
        if self.matrix_free and any(used) and has_thin_weights(self.piece, formula):
            formula = with_weights_summed(self.piece, formula)
        if self.matrix_free or not any(used):
            return Linear(self.piece, formula)
        assemble = functools.partial(self.matrix, name)
        return AssembledLinear(self.piece, formula, used, assemble, self.shared)

    @abstractmethod
    def matrix(self, name: str, weights: MatrixWeights) -> Operator: ...

    @abstractmethod
    def varying_solver(
        self, name: str, axis: int, rows: Sequence[Array], *, is_brief: bool = False
    ) -> Solver:
        """Like solver(), for any left, centre and right entries at each of this rank's nodes."""

    @abstractmethod
    def poisson(self, name: str, weights: MatrixWeights, *, multigrid: bool = True) -> Poisson:
        """A solver for a symmetric, positive definite matrix that couples all axes."""

    def block_solver(self, name: str, links: Sequence[Link]) -> BlockSolver:
        """A solver for any matrix with these kinds of entries."""
        if all(link.offset == HERE for link in links):
            return NodeBlocks(links)
        return self._sparse_solver(name, links)

    @abstractmethod
    def _sparse_solver(self, name: str, links: Sequence[Link]) -> BlockSolver: ...

    @abstractmethod
    def root_finder(self, name: str, system: NonlinearSystem, links: Sequence[Link]) -> RootFinder:
        """`links` are the kinds of entries in the matrix that preconditions its Jacobian."""

    def varying_lines(self, axis: int, rows: Sequence[Array]) -> VaryingSolver:
        return VaryingSolver(self.team, self.piece, axis, rows, self.work)

    def line_solver(self, axis: int, table: Array) -> LineSolver:
        return LineSolver(self.team, self.piece, axis, table, self.work)

    def logged(self, phase: str, action: Logged) -> Logged:
        """The action, timed as a named phase if the user asked for a log."""
        return action

    def unused_options(self) -> list[str]:
        return []

    def traffic(self) -> Counter[str]:
        """The messages, bytes and reductions of this rank so far."""
        return self.team.traffic.copy()

    def close(self) -> None:
        """Free what the garbage collector cannot."""
        for item in self._shared.values():
            if hasattr(item, "close"):
                item.close()

    def _numbering(self, first: int, dtype: Any, *, count_ghosts: bool) -> Array:
        """Number the nodes from `first`, and give each ghost the number of the node it copies."""
        field = Field(self.piece)
        numbered = field.data if count_ghosts else field.owned
        depth, height, width = numbered.shape
        starts = first + width * np.arange(depth * height, dtype=float).reshape(depth, height, 1)
        np.add(starts, np.arange(width, dtype=float), out=numbered)
        self.halo.fill(field.data, range(len(self.piece.axes)))
        return field.data.astype(dtype)
