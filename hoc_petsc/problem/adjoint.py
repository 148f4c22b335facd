"""The problem that a backward run solves: the adjoint, as an ordinary problem in the time -t.

If the forward problem is d(V R u)/dt = A u + f, then this one is V R dg/d(-t) = A' g, with A' the
transpose. So the flow and the wells turn round, the conservative and the advective form change
places, a coupling runs the other way, and all that does not depend on the fields drops out.
"""

import copy
from dataclasses import replace

from hoc_petsc.errors import InputError
from hoc_petsc.formulas import tree
from hoc_petsc.formulas.derivatives import derivative
from hoc_petsc.formulas.mirroring import mirrored
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.problem.linearity import is_linear
from hoc_petsc.problem.model import Bounds, Equation, Kind, Model, Side
from hoc_petsc.problem.model_grid import ModelGrid


def as_solved(model: Model) -> Model:
    """The model itself, or for a backward run its adjoint. It refuses one that has none."""
    if not model.backward or model.forward:
        return model
    grid = copy.copy(model.grid)
    grid.frame_times, grid.is_mirrored = 0.0 - grid.frame_times[::-1], True
    return replace(
        model,
        forward=model,
        grid=grid,
        equations=tuple(_Adjoint(model, each).equation() for each in model.equations),
        start=0.0 - model.end,
        end=0.0 - model.start,
        breaks=tuple(0.0 - time for time in reversed(model.breaks)),
        output_times=tuple(0.0 - time for time in reversed(model.output_times)),
    )


def _tree_of(quantity: Quantity | None) -> tree.Tree:
    if isinstance(quantity, Formula):
        return quantity.node
    return tree.data(quantity.label, quantity) if quantity else tree.number(1.0)


class _Adjoint:
    def __init__(self, model: Model, equation: Equation):
        self._model, self._equation, self._name = model, equation, equation.name

    def _refusal(self, quantity: Quantity, cause: str) -> InputError:
        key = quantity.label.removeprefix(f"{self._model.origin}: ")
        return InputError(f'{key}: {cause}, so direction = "backward" cannot take it')

    def _slope(self, quantity: Quantity) -> tree.Tree:
        """With respect to this field."""
        names = self._model.field_names
        if quantity.is_callable and not quantity.variables.isdisjoint(names):
            raise self._refusal(quantity, "unlike a formula, a callable may be nonlinear")
        if not is_linear(quantity, names):
            raise self._refusal(quantity, "it is nonlinear in the fields")
        if not isinstance(quantity, Formula):
            return tree.number(0.0)
        return derivative(quantity, self._name).node

    def _own_slope(self, quantity: Quantity) -> tree.Tree:
        slope = self._slope(quantity)
        for other in quantity.variables & {*self._model.field_names} - {self._name}:
            raise self._refusal(quantity, f"it depends on {other}, as only a source may")
        return slope

    def _times_the_field(self, quantity: Quantity) -> Quantity:
        """The part of it that is proportional to this field."""
        node = tree.operate("multiply", self._own_slope(quantity), tree.variable(self._name))
        return mirrored(Formula(quantity.label, node))

    def _coefficient(self, quantity: Quantity) -> Quantity:
        if not quantity.variables.isdisjoint(self._model.field_names):
            raise self._refusal(quantity, "it depends on the fields, which is nonlinear")
        return mirrored(quantity)

    def _source(self) -> Quantity:
        node, own = tree.number(0.0), _tree_of(self._equation.capacity)
        for other in self._model.equations:
            if (slope := self._slope(other.source)).value == 0:
                continue
            term = tree.operate("multiply", slope, tree.variable(other.name))
            if (capacity := _tree_of(other.capacity)).digest != own.digest:
                term = tree.operate("multiply", tree.operate("divide", capacity, own), term)
            node = term if node.value == 0 else tree.operate("add", node, term)
        return mirrored(Formula(self._equation.source.label, node))

    def _storage(self) -> Quantity | None:
        storage, grid = self._equation.storage, self._model.grid
        if not storage:
            return None
        linear = self._times_the_field(storage)
        has_tides = isinstance(grid, ModelGrid) and grid.output.has_thickness and not grid.is_porous
        if "t" in linear.variables or has_tides or self._equation.capacity_changes:
            raise self._refusal(storage, "it changes in time, or the cells' volumes do")
        return linear

    def _side(self, side: Side) -> Side:
        zero = Formula.zero(side.label)
        if side.parts:
            return side._replace(parts=tuple(map(self._side, side.parts)))
        if side.kind in (Kind.OPEN, Kind.OUTFLOW):
            return side._replace(kind=Kind.OPEN, value=zero)
        if side.kind == Kind.DIRICHLET:
            return side._replace(value=zero)
        if not side.value or side.value.is_zero:
            return side
        return side._replace(value=self._times_the_field(side.value))

    def equation(self) -> Equation:
        equation, zero = self._equation, Formula.zero(self._equation.label)
        speeds = [Formula(each.label, self._own_slope(each)) for each in equation.flux]
        return replace(
            equation,
            is_adjoint=True,
            advective=not equation.advective,
            flux=(),
            velocity=tuple(mirrored(each, -1) for each in (*equation.velocity, *speeds)),
            potential=tuple(mirrored(each, -1) for each in equation.potential),
            diffusivity=tuple(map(self._coefficient, equation.diffusivity)),
            diffusivity_matrix=tuple(
                tuple(map(self._coefficient, row)) for row in equation.diffusivity_matrix
            ),
            source=self._source(),
            storage=self._storage(),
            capacity=equation.capacity and mirrored(equation.capacity),
            initial=mirrored(equation.initial),
            exact=equation.exact and mirrored(equation.exact),
            # Those that were stated are a concentration's.
            bounds=equation.bounds if equation.bounds == Bounds() else None,
            sides=tuple((self._side(lower), self._side(upper)) for lower, upper in equation.sides),
            solid=equation.solid and self._side(equation.solid),
            releases=tuple(
                each._replace(rate=each.rate and mirrored(each.rate), time=0.0 - each.time)
                for each in equation.releases
            ),
            wells=tuple(e._replace(flow=mirrored(e.flow, -1), value=zero) for e in equation.wells),
            packages=tuple(each._replace(value=zero, auxiliary="") for each in equation.packages),
        )
