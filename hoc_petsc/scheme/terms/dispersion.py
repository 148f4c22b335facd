"""F = -D grad u, with Scheidegger's tensor for the velocity v:

    D = across |v| I + (along - across) v v' / |v|

In 3D, pairs of axes with z take the vertical dispersivity for `across` (Burnett and Frind, Water
Resour. Res. 23, 1987).
"""

import functools

import numpy as np

from hoc_petsc.engines.loops import Action, arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, of, root, total, where
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.geometry.compact import LinearFlux
from hoc_petsc.scheme.terms.changing_diffusion import ChangingDiffusion
from hoc_petsc.scheme.terms.cross_diffusion import cross_flux, strength_with_cross_terms
from hoc_petsc.scheme.terms.diffusion import diffusivity_at
from hoc_petsc.scheme.terms.term import FieldContext, StageState

_TINY = 1e-100


class Dispersion(ChangingDiffusion):
    """In a steady flow the tensor is worked out once, and its diagonal is assembled.

    In an aquifer whose water table rests, it is worked out once for each saved step.
    """

    is_linear = True

    def __init__(self, context: FieldContext):
        assert context.flow
        geometry, self._flow = context.geometry, context.flow
        super().__init__(context, geometry.axes, are_weighted=True)
        self.nodal_axes = geometry.axes if len(geometry.axes) > 1 else ()
        self.strength = strength_with_cross_terms(geometry)
        with geometry.engine.team.together():
            self._lengths = [
                known(diffusivity_at(each, geometry.points, geometry.wet))
                for each in context.equation.dispersivity
            ]
        self._at_nodes, self._cross = geometry.new_array(), geometry.new_array()
        self._fixed: dict[tuple[int, int], Expression] = {}
        if self._flow.steady and not geometry.filling.changes:
            self._fix()
        elif geometry.aquifer and not geometry.filling.changes:
            refresh = self._hold_between_frames()
            geometry.aquifer.follow(lambda _: refresh())

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return bool(equation.dispersivity)

    def _fix(self) -> None:
        geometry, state = self.context.geometry, self.context.state
        plan = geometry.engine.plan()
        self.begin(plan, StageState(0, state, state), is_implicit=False)
        plan.finish()()
        for axis, held in self._held.items():
            self._held[axis] = known(geometry.with_ghosts(held.array[geometry.piece.owned]))
        pairs = [(row, column) for row in geometry.axes for column in range(row)]
        entries = arrays_of(geometry.piece, [self._entry(*pair, 0) for pair in pairs])
        self._fixed = dict(zip(pairs, map(known, entries), strict=True))
        self.has_constant_rates, self.is_held, self.needs_newton = True, True, bool(pairs)

    def _hold_between_frames(self) -> Action:
        """Returns what works the tensor out from the present flow."""
        geometry, state = self.context.geometry, self.context.state
        plan = geometry.engine.plan()
        self.begin(plan, StageState(0, state, state), is_implicit=False)
        pairs = [(row, column) for row in geometry.axes for column in range(row)]
        entries = {pair: of(np.zeros(geometry.piece.shape)) for pair in pairs}
        plan.loop((out, self._entry(*pair, 0)) for pair, out in entries.items())
        self._fixed, self.is_held = entries, True
        return plan.finish()

    def _entry(self, row: int, column: int, part: float | None) -> Expression:
        if fixed := self._fixed.get((max(row, column), min(row, column))):
            return fixed
        geometry, (along, *others) = self.context.geometry, self._lengths
        velocity = []
        for axis, flow in enumerate(self._flow.at_nodes(geometry, part)):
            area = geometry.node_areas(axis, part)
            velocity.append(where(area, flow / area, 0))
        speed = root(total(each * each for each in velocity) + _TINY)

        def across(first: int, second: int) -> Expression:
            return others[max(first, second) - 1]

        if row != column:
            return (along - across(row, column)) * velocity[row] * velocity[column] / speed
        lengths = (along if axis == row else across(row, axis) for axis in geometry.axes)
        return total(a * v * v for a, v in zip(lengths, velocity, strict=True)) / speed

    def add_conductance(self, plan: Plan, axis: int, stage: StageState, out: Expression) -> None:
        """The harmonic mean between the nodes, to fourth order where the tensor is smooth."""
        geometry, part, resistance = self.context.geometry, stage.part, self._at_nodes
        nodal = geometry.node_areas(axis, part) * self._entry(axis, axis, part)
        plan.loop([(resistance, geometry.node_distances(axis, part) / maximum(nodal, _TINY))])
        mean = (resistance + resistance.shifted(axis)) / 2
        own = resistance.shifted(axis, -1) + resistance.shifted(axis) - 2 * resistance
        both = own * own.shifted(axis)
        # Van Leer's mean of the two second differences, which ignores a jump.
        second = where(geometry.inner[axis] * both, 2 * both / (own + own.shifted(axis)), 0)
        conductance = 1 / maximum(mean - second / 12, mean / 2)
        is_wet = geometry.filling.of_conductances(axis, part)
        plan.loop([(out, where(geometry.open[axis] * is_wet, conductance, 0))])

    def linear_flux(self, axis: int) -> LinearFlux | None:
        flux = functools.partial(self.compact_flux, axis, self._held[axis])
        return flux if self.has_constant_rates else None

    def face_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        return ZERO if self.has_constant_rates else super().face_flux(plan, axis, stage)

    def nodal_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        geometry, values = self.context.geometry, self.context.values(stage.state)
        entries = {e: self._entry(axis, e, stage.part) for e in geometry.axes if e != axis}
        plan.loop([(self._cross, cross_flux(geometry, axis, entries, values, stage.part))])
        return self._cross
