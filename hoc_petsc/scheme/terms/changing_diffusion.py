"""F = -nu grad u, for conductances that are worked out as the run goes."""

import functools
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Action, Into
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ONE, ZERO, Expression, where
from hoc_petsc.scheme.geometry.compact import CompactFlux, CompactParts
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.diffusion import diffusive_flux
from hoc_petsc.scheme.terms.term import FieldContext, FluxTerm, Rates, StageState


class ChangingDiffusion(FluxTerm):
    """Each stage has its own conductances. The stiff part holds those of the step's start.

    Unless they `are_weighted`, the flux is taken for the slope of a potential, as Kirchhoff's is.
    """

    needs_newton, has_constant_rates = True, False
    # Whether the conductances are kept up to date outside the step.
    is_held = False

    def __init__(self, context: FieldContext, axes: Sequence[int], *, are_weighted: bool):
        super().__init__(context)
        geometry = context.geometry
        self.axes = self.stiff_axes = axes
        self._are_weighted = are_weighted
        self._held = {axis: geometry.new_array() for axis in axes}
        self._found = np.zeros(len(geometry.axes))

    @abstractmethod
    def add_conductance(self, plan: Plan, axis: int, stage: StageState, out: Expression) -> None:
        """Write that of each whole face. It may be anything finite on a shut one."""

    @functools.cached_property
    def _present(self) -> dict[int, Expression]:
        if self.is_held:
            return self._held
        return {axis: self.context.geometry.new_array() for axis in self.axes}

    @functools.cached_property
    def _fluxes(self) -> tuple[dict[int, CompactFlux], Expression]:
        geometry, order = self.context.geometry, self.context.model.order
        fluxes = {
            axis: CompactFlux(
                geometry,
                axis,
                order,
                [functools.partial(self.compact_flux, axis, self._present[axis])],
                takes_nodal=False,
                assembled=False,
            )
            for axis in self.axes
        }
        return fluxes, geometry.new_array()

    def compact_flux(self, axis: int, conductance: Expression, values: Expression) -> CompactParts:
        ratios = [ONE, ONE]
        if self._are_weighted:
            sums = [conductance + conductance.shifted(axis, nodes) for nodes in (-1, 1)]
            ratios = [where(each, 2 * conductance / each, 1) for each in sums]
        return diffusive_flux(self.context, axis, conductance, ratios, values)

    def face_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        fluxes, out = self._fluxes
        if not self.is_held:
            self.add_conductance(plan, axis, stage, self._present[axis])
        fluxes[axis].add(plan, out, ZERO, self.context.values(stage.state))
        return out

    def begin(self, plan: Plan, start: StageState, *, is_implicit: bool) -> None:
        for axis, out in () if self.is_held else self._held.items():
            self.add_conductance(plan, axis, start, out)

    def conductance(self, axis: int) -> Expression:
        return self._held[axis] * self.context.geometry.cut_part(axis)

    @functools.cached_property
    def _measuring(self) -> Action:
        geometry, state = self.context.geometry, self.context.state
        plan, rates = geometry.engine.plan(), []
        self.begin(plan, StageState(1, state, state), is_implicit=False)
        for axis in self.axes:
            above = geometry.open[axis] * self.conductance(axis)
            rate = geometry.inverse_volume(axis) * (above + above.shifted(axis, -1))
            rates.append((Into(self._found, axis, "greatest"), rate))
        plan.loop(rates)
        return plan.finish()

    def measure(self, time: float, state: State, slopes: Array) -> Array:
        """At the end of the last step. If that was too long for them, it is taken again."""
        self._found[:] = 0
        self._measuring()
        return self._found.copy()

    def rates(self, measured: Array) -> Rates:
        return Rates(diffusing=measured)
