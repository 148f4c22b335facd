"""Newton's method for an implicit stage: V m(u) - length G(u) = a right side.

G is the stiff part of the operator, and V a cell's volume over that at the step's end. The unknown
is the amount m(u), in which a melting or sorbing medium is least nonlinear.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.engines.blocks import HERE, BlockSolver, Link, node_matrices
from hoc_petsc.engines.loops import Action, Assignment, Into
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ONE, ZERO, Expression, of, total, where
from hoc_petsc.scheme.implicit.linearised import Linearisation
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import NodeTerm

# The residual, over the field's size: to aim for, and over the tolerance too, to accept.
_AIM, _ACCEPTED = 1e-9, 1e-3
# The part of a residual's largest terms that round-off may leave.
_ROUND_OFF = 1e-13
# A reaction of second order halves its error in each, from a start that may be far off.
_MOST_ITERATIONS = 40
# The step times a rate of growth. An implicit step would damp what grows much faster.
_MOST_GROWTH = 0.5
_HUGE = 1e300


class Correction(NamedTuple):
    """What a field's last linear solve adds to its stiff fluxes, and its terms' rates with it."""

    fluxes: list[Expression]
    rates: dict[NodeTerm, Expression]


class NewtonSolve:
    """For a group of fields, over `fraction` of the step. `values` has the guess, then the answer.

    `amounts` go with them. A solve that fails leaves its cause in the step's `failure`.
    """

    def __init__(
        self,
        operator: TransportOperator,
        linearisation: Linearisation,
        values: State,
        amounts: State,
        fraction: float,
        strength: float = 1.0,
    ):
        self._operator, self.linearisation, self._state = operator, linearisation, values
        self._fields = fields = [part.field for part in linearisation.parts]
        self.values = [field.values(values) for field in fields]
        self.amounts = [field.values(amounts) for field in fields]
        self._length, self._strength = fraction * operator.step.length, strength
        shape = operator.engine.piece.shape
        self._links = list(linearisation.jacobian([ONE] * len(fields), strength))
        self._entries, self._entries_set = np.full((2, len(self._links), *shape), np.nan)
        self._residuals = np.zeros((len(fields), *shape))
        self._residual_of = [*map(of, self._residuals)]
        # By field: the residual beyond round-off, and the size. Then whether the matrix is new.
        self._measures = np.zeros(2 * len(fields) + 1)
        self._solver: BlockSolver = operator.engine.block_solver("implicit", self._links)
        self._solve = operator.engine.logged("Solve implicit", self._solver.solve)

    def add(self, plan: Plan, right_sides: Sequence[Expression], part: float) -> None:
        """At a part of the step. The values' Dirichlet nodes must be set, in the amounts too."""
        engine, fields = self._operator.engine, self._fields
        evaluating, correcting = engine.plan(), engine.plan()
        self.linearisation.add(evaluating, self._state, part)
        self._inverse_slopes = [
            field.context.storage.inverse_slope(evaluating, values, part)
            for field, values in zip(fields, self.values, strict=True)
        ]
        self._add_residuals(evaluating, right_sides, part)
        for field, values, amounts, change in zip(
            fields, self.values, self.amounts, self._residual_of, strict=True
        ):
            correcting.loop([(amounts, amounts + field.geometry.free * change)])
            field.context.storage.add_values(correcting, values, amounts, part)
        evaluate, correct = evaluating.finish(), correcting.finish()
        plan.call(lambda: self._converge(evaluate, correct), [*self.values, *self.amounts])

    def _add_residuals(self, plan: Plan, right_sides: Sequence[Expression], part: float) -> None:
        jacobian = self.linearisation.jacobian(self._inverse_slopes, self._strength)
        entries = {link: -self._length * slope for link, slope in jacobian.items()}
        assignments: list[Assignment] = []
        for number, stiff in enumerate(self.linearisation.parts):
            geometry, amounts = stiff.field.geometry, self.amounts[number]
            volume = 1 + geometry.free * geometry.filling.above_end(part)
            entries[Link(number, number)] += volume
            rate = geometry.convergence(stiff.whole_fluxes(self.values[number], self._strength))
            rate += total(self.linearisation.rates(number, self.values).values())
            residual = geometry.free * (
                right_sides[number] + self._length * rate - volume * amounts
            )
            largest = total(
                abs(entry * self.amounts[link.column])
                for link, entry in entries.items()
                if link.row == number and link.offset == HERE
            )
            # A NaN would not survive the search for the greatest.
            left = where(abs(residual) < _HUGE, abs(residual) - _ROUND_OFF * largest, _HUGE)
            assignments += [
                (self._residual_of[number], residual),
                (Into(self._measures, 2 * number, "greatest"), left),
                (Into(self._measures, 2 * number + 1, "greatest"), geometry.free * abs(amounts)),
            ]
        stored = zip(map(of, self._entries), map(entries.get, self._links), strict=True)
        plan.loop([*assignments, *((out, entry or ZERO) for out, entry in stored)])

    def _error(self, evaluate: Action) -> float:
        """The largest residual, over its field's size. It leaves the matrix ready for a solve."""
        self._measures[:] = 0
        evaluate()
        self._measures[-1] = not np.array_equal(self._entries, self._entries_set)
        if not np.isfinite(self._entries.sum()):
            self._measures[0] = _HUGE
        found = self._operator.engine.team.maximum(self._measures)
        self._is_stale = bool(found[-1])
        self._sizes = found[1:-1:2] + 1 / _HUGE
        return math.inf if found.max() >= _HUGE else float((found[:-1:2] / self._sizes).max())

    def _solve_for_residuals(self) -> None:
        if self._is_stale:
            self._solver.set_entries(self._entries)
            self._entries_set[...], self._is_stale = self._entries, False
        self._solve(self._residuals)

    def _converge(self, evaluate: Action, correct: Action) -> None:
        step = self._operator.step
        for _ in range(0 if step.failure else _MOST_ITERATIONS):
            if not _AIM < (error := self._error(evaluate)) < math.inf:
                break
            self._solve_for_residuals()
            correct()
        if not step.failure and error > max(_AIM, _ACCEPTED * self._operator.model.tolerance):
            self._error(evaluate)
            sizes = np.nan_to_num(np.abs(self._residuals), nan=_HUGE, posinf=_HUGE)
            name, place = self._worst(sizes / self._sizes[:, None, None, None])
            step.failure = f"the implicit solve for {name} did not converge at {place}"

    def _worst(self, sizes: np.ndarray) -> tuple[str, str]:
        """The field and the place of the greatest, on all ranks."""
        piece, (number, *node) = (
            self._operator.engine.piece,
            np.unravel_index(sizes.argmax(), sizes.shape),
        )
        points = {
            n: np.broadcast_to(at, piece.shape)[*node] for n, at in piece.coordinates().items()
        }
        place = ", ".join(f"{name} = {position:g}" for name, position in points.items())
        own = float(sizes.max()), self._fields[number].context.equation.name, place
        return self._operator.engine.team.combine(own, max)[1:]

    def _unless_failed(self, action: Action) -> Callable[[], object]:
        return lambda: None if self._operator.step.failure else action()

    def add_filter(self, plan: Plan, errors: Sequence[Expression]) -> None:
        """Damp estimates of the error as the last solve would (Hosea and Shampine, 1996)."""
        plan.loop(zip(self._residual_of, errors, strict=True))
        plan.call(self._unless_failed(self._solve_for_residuals))
        plan.loop(zip(errors, self._residual_of, strict=True))

    def add_last_correction(self, plan: Plan, spare: State) -> list[Correction]:
        """After add(): one more linear solve, for the caller to apply as fluxes and rates.

        That leaves no residual to speak of, so the mass and the bounds both hold to round-off.
        """
        plan.call(self._unless_failed(self._solve_for_residuals))
        moves = [field.values(spare) for field in self._fields]
        plan.loop(
            (move, field.geometry.free * slope * change)
            for move, field, slope, change in zip(
                moves, self._fields, self._inverse_slopes, self._residual_of, strict=True
            )
        )
        corrections = []
        for number, stiff in enumerate(self.linearisation.parts):
            rates = self.linearisation.rates(number, self.values)
            changes = self.linearisation.changes(number, moves)
            sums = {term: rate + changes[term] for term, rate in rates.items()}
            corrections.append(Correction(stiff.whole_fluxes(moves[number]), sums))
        return corrections

    def add_growth_check(self, plan: Plan) -> None:
        """After add(): fail if the step is too long for a reaction that feeds itself."""
        if not any(term.drains for part in self.linearisation.parts for term in part.terms):
            return
        slopes = self.linearisation.node_slopes(self._inverse_slopes)
        step, shape = self._operator.step, self._residuals.shape[1:]
        entries = np.zeros((len(slopes), *shape))
        plan.loop(
            (of(out), (link.row == link.column) - step.length * slope / _MOST_GROWTH)
            for out, (link, slope) in zip(entries, slopes.items(), strict=True)
        )

        def check() -> None:
            # Each real eigenvalue beyond the limit turns the determinant's sign.
            matrices = node_matrices(list(slopes), entries)
            least = np.diagonal(matrices, axis1=1, axis2=2).min(axis=1)
            least = least if len(self._fields) == 1 else np.minimum(least, np.linalg.det(matrices))
            if self._operator.engine.team.maximum(-least.min()) > 0:
                name, place = self._worst(-least.reshape(1, *shape))
                step.failure = f"the reactions of {name} grow too fast for the step at {place}"

        plan.call(self._unless_failed(check))

    def close(self) -> None:
        self._solver.close()
