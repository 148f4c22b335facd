"""One field's terms, and the arrays that its step works in."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.ghosts import add_exchange
from hoc_petsc.engines.loops import Assignment, Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, of, where
from hoc_petsc.problem.model import Equation, Kind, Model
from hoc_petsc.scheme.coefficient import Moment
from hoc_petsc.scheme.fct.tableaux import ROS34PW2
from hoc_petsc.scheme.flow.flow import make_flow
from hoc_petsc.scheme.geometry.gauge import CellGauge
from hoc_petsc.scheme.geometry.geometry import Cells, is_crossed
from hoc_petsc.scheme.implicit.one_axis import Implicit, StiffFlux
from hoc_petsc.scheme.implicit.several_axes import Unfactored
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.diffusion import Conduction
from hoc_petsc.scheme.terms.general_flux import Carried, General, Transport
from hoc_petsc.scheme.terms.releases import Discharges, Divergence, LocalTerm, Source, Spills
from hoc_petsc.scheme.terms.side_flux import Sides

# The weight of a face's neighbours in the high-order step's solves.
_HIGH_ORDER_MASS = 1 / 8
# Twice the diffusion number. With the limit on the step, the cell Peclet number is then below 2.
_DIFFUSING_FROM = 0.75


class FieldTerms:
    """`fluxes` are those of a stage, and `excess` their mean over the high-order step.

    The low-order step then takes its own fluxes off `excess`. Both are 0 on an axis without flux.
    """

    def __init__(self, model: Model, number: int, cells: Cells, moment: Moment, state: State):
        self.equation = equation = model.equations[number]
        self.number, self.cells, self.step, self.order = number, cells, moment.step, model.order
        self.gains = state.fields[number].gains
        self.conductions = [Conduction(cells, a, equation.diffusivity[a]) for a in cells.axes]
        self.flow = make_flow(model, cells, equation, moment)
        self.transport: Transport
        if all(each.is_zero for each in equation.flux):
            self.transport = Carried(cells, number, model.order, self.conductions, self.flow)
        else:
            self.transport = General(model, cells, number, self.conductions, moment, state)
        self.sides = Sides(cells, equation, number, moment, state, self.flow)
        self.gauge = CellGauge(cells, self.sides)
        if isinstance(self.transport, General):
            self.transport.clipped = self.gauge.clipped
        self.spills = Spills(cells, equation, self.transport)
        self.local_terms: list[LocalTerm] = []
        if not equation.source.is_zero:
            self.local_terms.append(Source(cells, equation, moment, state))
        if any(release.rate for release in equation.releases):
            self.local_terms.append(Discharges(cells, equation, moment, self.transport))
        if equation.advective and self.flow:
            self.local_terms.append(Divergence(cells, number, self.flow))

        given_flux = [
            (axis, part.value)
            for axis, _, part in equation.side_parts()
            if part.kind == Kind.FLUX and is_crossed(part) and part.value
        ]
        self.axes = sorted({*self.transport.axes, *(axis for axis, _ in given_flux)})
        exchanging = [a for a, value in given_flux if value.variables & set(model.field_names)]
        self.exchanges = bool(exchanging)
        self.stiff_fluxes = {
            axis: StiffFlux(cells, axis, conduction, self.sides)
            for axis, conduction in enumerate(self.conductions)
            if conduction.exists or axis in exchanging
        }
        self.high_solves, self.low_solves = (
            {axis: Implicit(flux, part, mass) for axis, flux in self.stiff_fluxes.items()}
            for part, mass in ((ROS34PW2.gamma, _HIGH_ORDER_MASS), (1.0, 0.0))
        )
        self._unfactored: dict[tuple[float, ...], Unfactored] = {}
        self._moment = moment
        self._axes_commute = _axes_commute(model, equation)
        # Outside the stages these serve as scratch.
        self.scratch = [cells.new_array() for _ in range(max(2, len(cells.axes)))]
        self.fluxes = [self.scratch[a] if a in self.axes else ZERO for a in cells.axes]
        self.excess = [cells.new_array() if a in self.axes else ZERO for a in cells.axes]

    def values(self, state: State) -> Expression:
        return of(state.fields[self.number].data)

    def stiff_axes(self, stiff: Iterable[int]) -> list[int]:
        return [axis for axis in stiff if axis in self.stiff_fluxes]

    def keep(self, out: Expression, values: Expression, stiff: Iterable[int]) -> list[Assignment]:
        """Store limited values. They are clamped, unless a stiff axis has still to act on them."""
        return [(out, values)] if self.stiff_axes(stiff) else self.gauge.clamp(out, values)

    def unfactored(self, stiff: Iterable[int], part: float = 1.0) -> Unfactored:
        fluxes = {axis: self.stiff_fluxes[axis] for axis in self.stiff_axes(stiff)}
        if (key := (part, *fluxes)) not in self._unfactored:
            self._unfactored[key] = Unfactored(
                self.cells, fluxes, self.sides, self.gauge, self._moment, part
            )
        return self._unfactored[key]

    def is_diffusing(self, axis: int, stiff: Iterable[int]) -> Expression:
        """1 at the nodes where implicit diffusion along an axis erases a ripple in one step."""
        if axis not in self.stiff_axes(stiff):
            return ZERO
        conductance = self.stiff_fluxes[axis].conductance
        rate = self.cells.pull(axis) * (conductance + conductance.shifted(axis, -1))
        return where(self.step * rate > _DIFFUSING_FROM, 1, 0)

    def may_factor(self, stiff: Iterable[int]) -> bool:
        """Whether the high-order step may solve along each stiff axis in turn."""
        return len(self.stiff_axes(stiff)) < 2 or self._axes_commute

    def set_step(self, step: float, stiff: Iterable[int], slopes: Array, *, limited: bool) -> None:
        """Factor what the stiff axes need. `slopes` is indexed [axis, side]."""
        for axis in (axes := self.stiff_axes(stiff)):
            self.stiff_fluxes[axis].set_slopes(slopes[axis])
            if self.may_factor(axes):
                self.high_solves[axis].set_step(step)
            if limited and len(axes) == 1:
                self.low_solves[axis].set_step(step)

    @functools.cached_property
    def changes(self) -> list[Expression]:
        """For what each stage of a W-method adds to the field."""
        return [of(np.zeros(self.cells.piece.shape)) for _ in ROS34PW2.b[1:]]

    def close(self) -> None:
        for solve in (*self.high_solves.values(), *self.low_solves.values()):
            solve.close()
        for unfactored in self._unfactored.values():
            unfactored.close()
        if self.flow:
            self.flow.close()


def _axes_commute(model: Model, equation: Equation) -> bool:
    """They do if diffusion along each axis is the same on all of its lines."""
    if model.fluid or model.lonlat or any(side.parts for pair in equation.sides for side in pair):
        return False
    alone = [
        each.variables <= {name}
        for name, each in zip(model.axis_names, equation.diffusivity, strict=True)
    ]
    return all(alone) and not (equation.capacity and len(equation.capacity.variables) > 1)


def exchange_nodes(
    plan: Plan,
    fields: Sequence[FieldTerms],
    arrays: Sequence[Sequence[Expression]],
    depth: int,
    *,
    with_excess: bool = False,
) -> None:
    """Fill the ghosts of each field's arrays, on the axes where it has a flux."""
    cells = fields[0].cells
    wanted: dict[int, list[Expression]] = {axis: [] for axis in cells.axes}
    for field, own in zip(fields, arrays, strict=True):
        for axis in field.axes:
            wanted[axis] += [*own, field.excess[axis]] if with_excess else own
    add_exchange(plan, cells.engine.team, cells.piece, wanted, (depth, depth))


def exchange_faces(
    plan: Plan, fields: Sequence[FieldTerms], fluxes: Sequence[Sequence[Expression]]
) -> None:
    """Fill the lower ghost's face, for each field's fluxes along each axis."""
    cells = fields[0].cells
    wanted = {a: [own[a] for own in fluxes if own[a] is not ZERO] for a in cells.axes}
    add_exchange(plan, cells.engine.team, cells.piece, wanted, (1, 0))
