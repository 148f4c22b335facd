"""The TVB limiter (Cockburn and Shu, 1994), as a correction to the convection operator."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import EVERYTHING, Array
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field, as_lines
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.split import stencils
from hoc_petsc.scheme.split.kernels.tvb import correct_fluxes
from hoc_petsc.scheme.split.space import Space
from hoc_petsc.scheme.split.terms.fluxes import Flux, StatedFlux, flux_operator
from hoc_petsc.scheme.state import State


class Tvb:
    """For all fields at once, since a flux is needed at the means of every field that it uses.

    The face next to a boundary keeps its central flux, so boundary fluxes are not touched.
    """

    def __init__(
        self, model: Model, constant: float, spaces: Sequence[Space], fluxes: Sequence[Flux | None]
    ):
        self._engine = spaces[0].engine
        self._piece = piece = self._engine.piece
        self._axes = spaces[0].axes
        self._constant = constant
        self._fluxes = {number: flux for number, flux in enumerate(fluxes) if flux}
        self._means = State(piece, model.field_names)
        self._flux, self._reference = Field(piece), Field(piece)
        self._corrections = {number: [Field(piece) for _ in self._axes] for number in self._fluxes}
        self._averages = [
            [space.operator(space.name("B", [axis]), space.means([axis])) for axis in self._axes]
            for space in spaces
        ]
        self._differences = [
            [flux_operator(space, axis, "Delta", stencils.face_difference) for axis in self._axes]
            for space in spaces
        ]

    def evaluate(self, state: State, time: float, speeds: Array) -> None:
        """Call it after the fluxes' own evaluate(). `speeds` is indexed [field, axis]."""
        work = self._engine.work
        for axis in self._axes:
            for number, field in enumerate(state.fields):
                self._averages[number][axis].apply(field, work)
                self._means.fields[number].owned[...] = work
            for number, flux in self._fluxes.items():
                np.copyto(self._flux.owned, flux.values(axis, (EVERYTHING,)))
                if isinstance(flux, StatedFlux):
                    np.copyto(self._reference.owned, flux.samplers[axis](time, self._means))
                elif flux.velocity:
                    np.copyto(self._reference.owned, flux.velocity.components[axis].owned)
                self._correct(number, axis, state.fields[number], speeds[number, axis])

    def _correct(self, number: int, axis: int, field: Field, speed: float) -> None:
        inputs = field, self._means.fields[number], self._flux, self._reference
        for each in inputs:
            self._engine.halo.fill(each.data, (axis,))
        arrays = (as_lines(each.data, axis) for each in (self._corrections[number][axis], *inputs))
        at_lower, at_upper = (self._piece.neighbour(axis, side) is None for side in (0, 1))
        correct_fluxes(
            *arrays,
            self._fluxes[number].velocity is not None,
            speed,
            self._constant * self._piece.axes[axis].spacing ** 2,
            GHOSTS + at_lower,
            GHOSTS + self._piece.sizes[axis] - 2 * at_upper,
        )

    def add_divergence(self, number: int, out: Array) -> None:
        for axis in self._axes:
            self._differences[number][axis].apply(self._corrections[number][axis], out, True)
