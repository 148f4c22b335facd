"""Tells where a field is smooth, so that the limiter spares its peaks and damps its jumps."""

from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, known, maximum, product, total, where
from hoc_petsc.scheme.fct.field import SteppedField

# The fourth difference, over the first ones that it is made of, at which data count as a jump.
_ROUGH = 0.1
# Differences below these parts of the data's range, and of a node's value, are not judged.
_OF_THE_RANGE, _OF_THE_VALUE = 1e-3, 1e-9
# Nor are those far below another axis's, or noise along a flat axis would decide for a steep one.
_OF_THE_STEEPEST = 0.03


class Smoothness:
    """`smooth` runs from 0 at a jump to 1. `curvature` is the size of the second differences."""

    def __init__(self, field: SteppedField, data_range: float):
        self._field = field
        self._floor = known(_OF_THE_RANGE * data_range + 1e-290)
        self.smooth, self.curvature = field.geometry.new_array(), field.geometry.new_array()

    def add(self, plan: Plan, values: Expression) -> None:
        """A kink where a stiff axis diffuses is not rough."""
        field, geometry = self._field, self._field.geometry
        roughness, seconds, stored, sizes, fourths = [], [], [], [], {}
        for axis in filter(field.operator.context.equation.moves_along, field.operator.axes):
            first = geometry.open[axis] * (values.shifted(axis) - values)
            near = [first.shifted(axis, nodes) for nodes in (1, 0, -1, -2)]
            sizes.append(abs(near[0]) + abs(near[3]) + 3 * (abs(near[1]) + abs(near[2])))
            fourths[axis] = abs(near[0] - near[3] + 3 * (near[2] - near[1]))
            seconds.append(abs(near[1] - near[2]))
        floor = self._floor + _OF_THE_VALUE * abs(values)
        if len(sizes) > 1:
            floor += _OF_THE_STEEPEST * maximum(*sizes)
        for (axis, fourth), size in zip(fourths.items(), sizes, strict=True):
            rough = fourth / (size + floor)
            if geometry.has_shut_faces(axis):
                whole = product(geometry.open[axis].shifted(axis, n) for n in (1, 0, -1, -2))
                stored.append((field.operator.scratch[axis], where(whole, rough, -1)))
                rough = self._from_nearest(field.operator.scratch[axis], axis)
            roughness.append(where(field.implicit.is_diffusing(axis), 0, rough))
        plan.loop(stored)
        worst = maximum(0, *roughness) / _ROUGH
        plan.loop([(self.smooth, maximum(1 - worst * worst, 0)), (self.curvature, total(seconds))])

    def _from_nearest(self, rough: Expression, axis: int) -> Expression:
        """A node without its whole stencil, marked by -1, asks those within two, or is rough."""
        above = self._field.geometry.open[axis]
        below = above.shifted(axis, -1)
        beside = maximum(
            where(above, rough.shifted(axis), -1), where(below, rough.shifted(axis, -1), -1)
        )
        further = maximum(
            where(above * above.shifted(axis), rough.shifted(axis, 2), -1),
            where(below * below.shifted(axis, -1), rough.shifted(axis, -2), -1),
        )
        return where(rough < 0, where(beside < 0, where(further < 0, 1, further), beside), rough)
