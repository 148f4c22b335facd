"""Keeps reactions from taking more of a field than is there."""

import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Piece
from hoc_petsc.formulas.quantities import Formula
from hoc_petsc.formulas.tracing import jumps_with
from hoc_petsc.problem.model import Bounds, Model
from hoc_petsc.scheme.split.kernels.overdraft import overdraft
from hoc_petsc.scheme.state import Faults, Sampler, State

# More than nothing, and too little to matter.
_TRACE = 1e-290
_SLACK = 1 + 1e-9


class Sinks:
    """Where the sources would take a field past a bound, it blends them with those at the bound.

    All fields' sources are blended alike, from two states at which they balance. So a product
    gets exactly what its reactant gave, and a reaction that does not use that reactant goes on.
    It needs no communication.
    """

    def __init__(self, model: Model, piece: Piece, bounds: Sequence[Bounds], faults: Faults):
        names = model.field_names
        self._piece = piece
        self._names = names
        self._samplers = {
            number: Sampler(equation.source, piece.coordinates(), faults)
            for number, equation in enumerate(model.equations)
            if not equation.source.variables.isdisjoint(names)
        }
        self._bounds = {
            number: bounds[number]
            for number, equation in enumerate(model.equations)
            if equation.name in equation.source.variables and bounds[number].any_finite
        }
        self._switches = any(
            not isinstance(source := model.equations[number].source, Formula)
            or jumps_with(source, names)
            for number in self._bounds
        )
        self._probe: State | None = None

    def limit(
        self, state: State, time: float, sources: Sequence[Array], spans: Sequence[float]
    ) -> bool:
        """Change the sources in place, so that each field plus span times source is in bounds.

        `sources` have the piece's shape; those that use no field are not read. A source that
        still points outwards at the bound itself is left so. Returns whether any was changed.
        """
        beyond = leaving = False
        for number, bounds in self._bounds.items():
            span = spans[number] / _SLACK
            found = overdraft(state.fields[number].data, sources[number], span, *bounds)
            beyond, leaving = beyond or found[0], leaving or found[1]
        if leaving and self._switches:
            beyond |= self._look_inside(state, time, sources)
        if beyond:
            self._blend(state, time, sources, spans)
        return beyond

    def _sources_with(
        self, state: State, time: float, changed: dict[int, Array]
    ) -> dict[int, Array]:
        self._probe = probe = self._probe or State(self._piece, self._names)
        for number, field in enumerate(probe.fields):
            np.copyto(field.owned, changed.get(number, state.fields[number].owned))
        return {number: sampler(time, probe) for number, sampler in self._samplers.items()}

    def _look_inside(self, state: State, time: float, sources: Sequence[Array]) -> bool:
        """Where an empty field is fed, but would be drained faster if it had any, let it drain.

        Blending then holds it at the bound. Else it would flicker between none and some.
        """
        is_changed = False
        for number, (lower, upper) in self._bounds.items():
            values = state.fields[number].owned
            inner = values.clip(
                max(math.nextafter(lower, upper), lower + _TRACE),
                min(math.nextafter(upper, lower), upper - _TRACE),
            )
            inwards = np.sign(inner - values)
            there = self._sources_with(state, time, {number: inner})
            turns = (inwards * sources[number] > 0) & (inwards * there[number] < 0)
            for other, source in there.items():
                np.copyto(sources[other], source, where=turns)
            is_changed |= bool(turns.any())
        return is_changed

    def _blend(
        self, state: State, time: float, sources: Sequence[Array], spans: Sequence[float]
    ) -> None:
        values = {number: state.fields[number].owned for number in self._bounds}
        full = {number: sources[number].copy() for number in self._samplers}
        emptied = dict(values)
        # Cutting one reaction back can starve a field that it fed, so each gets a turn.
        for _ in self._bounds:
            is_met = True
            for number, bounds in self._bounds.items():
                reached = values[number] + spans[number] / _SLACK * sources[number]
                kept = reached.clip(*bounds)
                is_beyond = (kept != reached) & np.isfinite(reached)
                is_met &= not is_beyond.any()
                emptied[number] = np.where(is_beyond, kept, emptied[number])
            if is_met:
                return
            empty = self._sources_with(state, time, emptied)
            weight = np.ones(self._piece.shape)
            for number, bounds in self._bounds.items():
                reached = values[number] + spans[number] * full[number]
                excess = reached - reached.clip(*bounds)
                relief = spans[number] * (full[number] - empty[number])
                # fmin drops the NaN where there is neither, or no source at the bound.
                np.fmin(weight, 1 - np.abs(excess / np.where(relief, relief, np.nan)), out=weight)
            np.maximum(weight, 0.0, out=weight)
            for number, source in full.items():
                blended = empty[number] + weight * (source - empty[number])
                sources[number][...] = np.where(weight < 1, blended, source)
