"""How well each face conducts."""

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.expressions import ONE, ZERO, Expression, known
from hoc_petsc.scheme.geometry.geometry import Cells, Points, refuse_where, sample

_GAUSS_POINTS = 0.5 - 12**-0.5, 0.5 + 12**-0.5


def diffusivity_at(quantity: Quantity, points: Points, needed: Array) -> Array:
    values = sample(quantity, points, needed)
    refuse_where((values < 0) & needed, values, points, quantity.label, "must not be negative")
    return np.maximum(values, 0)


def conductances(cells: Cells, axis: int, diffusivity: Quantity | None) -> Array:
    """A face's flux for each unit by which its nodes differ, with ghosts. None diffuses as 1.

    The harmonic mean at two Gauss points is exact for a jump on a node or midway between two.
    """
    needed = np.array(True)
    if cells.wet.size > 1:
        needed = arrays_of(cells.piece, [cells.open[axis]])[0] > 0
    resistance = np.zeros((1, 1, 1))
    with cells.engine.team.together():
        if diffusivity:
            diffusivity_at(diffusivity, cells.points, cells.wet)
        for part in _GAUSS_POINTS:
            points = cells.points_past(axis, part)
            nu = diffusivity_at(diffusivity, points, needed) if diffusivity else 1.0
            conductivity = nu * cells.weight_at(points, needed) / cells.lengths(points)[axis] ** 2
            with np.errstate(divide="ignore"):
                resistance = resistance + cells.piece.axes[axis].spacing / 2 / conductivity
    return cells.spread(1 / resistance)


class Conduction:
    """Diffusion along one axis. Its expressions take no notice of shut faces."""

    def __init__(self, cells: Cells, axis: int, diffusivity: Quantity | None):
        self._axis = axis
        self.exists = diffusivity is not None and not diffusivity.is_zero
        self.conductance, self._shares = ZERO, [ONE, ONE]
        if self.exists:
            values = conductances(cells, axis, diffusivity)
            self.conductance = known(values)
            if values.shape[2 - axis] > 1:
                self._shares = [self._share(values, nodes) for nodes in (-1, 1)]

    def _share(self, values: Array, nodes: int) -> Expression:
        """A face's conductance over a node's, which is the mean of the two beside that node."""
        sums = values + np.roll(values, -nodes, 2 - self._axis)
        shares = np.divide(2 * values, sums, out=np.ones(values.shape), where=sums > 0)
        return known(shares[along(self._axis, slice(2, -2))])

    def flux(self, values: Expression) -> Expression:
        """The second-order flux."""
        return self.conductance * (values - values.shifted(self._axis))

    def bend(self, values: Expression) -> Expression:
        """The second difference of that flux, in a form that stays stable at a jump."""
        flux = self.flux(values)
        below, above = (flux.shifted(self._axis, nodes) - flux for nodes in (-1, 1))
        return self._shares[0] * below + self._shares[1] * above
