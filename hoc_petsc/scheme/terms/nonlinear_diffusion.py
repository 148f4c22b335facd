"""F = -nu(fields, x, t) grad u. The diffusivity may be 0 in places."""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.plan import Plan
from hoc_petsc.errors import InputError
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, of, where
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.coefficient import make_coefficient
from hoc_petsc.scheme.data import refuse_where
from hoc_petsc.scheme.geometry.laplacian import GAUSS_POINTS
from hoc_petsc.scheme.state import Sampler, State
from hoc_petsc.scheme.terms.changing_diffusion import ChangingDiffusion
from hoc_petsc.scheme.terms.term import FieldContext, StageState

_TINY = 1e-100


class NonlinearDiffusion(ChangingDiffusion):
    """A face takes the plain mean over the field's values, and the harmonic one over the places.

    The first is Kirchhoff's transform, which lets a front advance where the diffusivity is 0.
    """

    def __init__(self, context: FieldContext):
        geometry, equation = context.geometry, context.equation
        stated = {a: each for a, each in enumerate(equation.diffusivity) if not each.is_zero}
        uses_itself = any(equation.name in each.variables for each in stated.values())
        super().__init__(context, list(stated), are_weighted=not uses_itself)
        self._stated, self._trial = stated, State(geometry.piece, context.model.field_names)
        self._trial.copy_from(context.state)
        self._mean = of(np.zeros(geometry.piece.shape))
        self._at_nodes = {
            each: Sampler(each, geometry.points, context.step.faults) for each in stated.values()
        }
        self._between = {}
        for axis, quantity in stated.items():
            for part in GAUSS_POINTS:
                sections = geometry.between_nodes(axis, part)
                with geometry.engine.team.together():
                    values = make_coefficient(quantity, *sections[:2], context.step, context.state)
                self._between[axis, part] = values, known(sections.distances / 2 / sections.areas)
        with geometry.engine.team.together():
            self._check(context.step.start, context.state)

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return equation.diffusivity_changes

    def _check(self, time: float, state: State) -> None:
        geometry = self.context.geometry
        for quantity, sampler in self._at_nodes.items():
            values, points = sampler(time, state), geometry.points | {"t": np.array(time)}
            wrong = (values < 0) & geometry.wet
            refuse_where(wrong, values, points, quantity.label, "must not be negative")

    def measure(self, time: float, state: State, slopes: Array) -> Array:
        try:
            self._check(time, state)
        except InputError as error:
            self.context.step.faults.record(error)
        return super().measure(time, state, slopes)

    def _add_mean(self, plan: Plan, axis: int, place: float, stage: StageState) -> None:
        context, variables = self.context, self._stated[axis].variables
        own, is_open = context.equation.name, context.geometry.open[axis]
        parts = GAUSS_POINTS if own in variables else (place,)
        for number, part in enumerate(parts):
            between = []
            for name, trial, field in zip(
                context.model.field_names, self._trial.fields, stage.clipped.fields, strict=True
            ):
                if name in variables:
                    values = of(field.data)
                    rise = where(is_open, values.shifted(axis) - values, 0)
                    between.append(
                        (of(trial.data), values + (part if name == own else place) * rise)
                    )
            plan.loop(between)
            value = self._between[axis, place][0].at(plan, stage.part, self._trial)
            plan.loop([(self._mean, (self._mean if number else ZERO) + value / len(parts))])

    def add_conductance(self, plan: Plan, axis: int, stage: StageState, out: Expression) -> None:
        geometry = self.context.geometry
        is_even = self._stated[axis].variables <= {"t", self.context.equation.name}
        for number, place in enumerate(GAUSS_POINTS):
            if not (number and is_even):
                self._add_mean(plan, axis, place, stage)
            resistance = self._between[axis, place][1] / maximum(self._mean, _TINY)
            if number:
                filling = geometry.filling.of_conductances(axis, stage.part)
                resistance = where(geometry.open[axis], filling / (out + resistance), 0)
            plan.loop([(out, resistance)])
