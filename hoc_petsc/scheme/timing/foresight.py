"""Reads from a problem's formulas when they switch, and how fast they vary."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import RunError
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.formulas.tracing import (
    ARITHMETIC,
    JUMPS,
    SWITCHES,
    WAVES,
    TooManySamples,
    Trace,
)
from hoc_petsc.formulas.tree import Tree, data_in, in_order
from hoc_petsc.problem.model import Model

# How many places to follow a formula at, and with how many samples in all, in the order tried.
_EFFORTS = (512, 2**18), (32, 2**19), (4, 2**20), (1, 2**22)
_SPREAD = np.sqrt([2.0, 3.0, 5.0]) % 1


def _terms(node: Tree, fields: frozenset[str]) -> Iterator[Tree]:
    """The parts that can be followed by themselves: a small one must not hide behind a large."""
    if "t" not in node.variables or not node.arguments:
        return
    changing = ["t" in each.variables for each in node.arguments]
    timed_alone = node.variables == {"t"}
    if node.variables & fields or (data_in(node) and not timed_alone):
        separable = True
    elif node.operation in ("multiply", "where", "logical_and", "logical_or"):
        separable = not timed_alone or (node.operation == "multiply" and not all(changing))
    else:
        separable = node.operation in ("add", "subtract", "negative") or (
            node.operation == "divide" and not changing[1]
        )
    if separable:
        for argument in node.arguments:
            yield from _terms(argument, fields)
    else:
        yield node


class Foresight:
    """Every rank works out the same, with no communication.

    jumps, kinks: arrays of the times at which a formula or its slope jumps.
    scales: pairs of arrays, of times and of the longest steps that follow a formula then.
    peaks: the times at which the smooth formulas are largest.
    lost: the labels of the formulas that could not be followed.
    sweeps: whether a switch comes at different times in different places.
    """

    def __init__(self, model: Model, only: Sequence[Quantity] | None = None):
        self._model = model
        self.jumps: list[Array] = []
        self.kinks: list[Array] = []
        self.scales: list[tuple[Array, Array]] = []
        self.peaks: list[float] = []
        self.lost: list[str] = []
        self.sweeps = False
        self._extremes: list[float] = []
        seen = set()
        for quantity, side in self._quantities():
            if not isinstance(quantity, Formula) or model.end == model.start:
                continue
            if only is not None and quantity not in only:
                continue
            for term in _terms(quantity.node, frozenset(model.field_names)):
                key = term.digest, side if term.variables != {"t"} else None
                if key not in seen:
                    seen.add(key)
                    # A damaged frame is to stop the run only when the run gets there.
                    with np.errstate(all="ignore"), suppress(RunError):
                        self._follow(quantity, term, side)

    def telling_times(self, most: int) -> list[float]:
        """Times at which what comes and goes is there: between switches, and at extremes."""
        ends = np.unique(np.concatenate([[self._model.start, self._model.end], *self.jumps]))
        gaps = np.diff(ends)
        between = (ends[:-1] + 0.4 * gaps)[gaps > 1e-14 * np.abs(ends).max()]
        if not between.size:
            return [self._model.start]
        inner = [time for time in self._extremes if np.abs(ends - time).min() > 1e-14 * abs(time)]
        picked = np.arange(most) * _SPREAD[0] % 1 * len(between)
        between = between if len(between) <= most else between[np.unique(picked.astype(int))]
        return [*between.tolist(), *list(dict.fromkeys(inner))[:most]]

    def _quantities(self) -> Iterator[tuple[Quantity, tuple[int, int] | None]]:
        """Each driver, with the axis and the end of the side that it is given on."""
        for equation in self._model.equations:
            sides = [(p.value, (axis, end)) for axis, end, p in equation.side_parts() if p.value]
            yield from sides
            on_sides = [value for value, _ in sides]
            yield from ((each, None) for each in equation.drivers() if each not in on_sides)

    def _places(self, term: Tree, side: tuple[int, int] | None, most: int) -> dict[str, Array]:
        """All the nodes that the term tells apart, or else some that are spread over the box."""
        lines = {}
        for number, axis in enumerate(self._model.axes):
            if axis.name in term.variables:
                on_side = side and side[0] == number
                index = [side[1] * axis.cells] if side and on_side else range(axis.nodes)
                lines[axis.name] = axis.position(np.array(index))
        if math.prod(map(len, lines.values())) <= most:
            grids = np.meshgrid(*lines.values())
            return {name: grid.ravel() for name, grid in zip(lines, grids, strict=True)}
        parts = (0.5 + np.outer(_SPREAD, np.arange(1, most + 1))) % 1
        return {
            name: line[(part * len(line)).astype(int)]
            for (name, line), part in zip(lines.items(), parts, strict=False)
        }

    def _follow(self, quantity: Quantity, term: Tree, side: tuple[int, int] | None) -> None:
        start, end = self._model.start, self._model.end
        timed = [part for part in in_order(term) if "t" in part.variables and part.arguments]
        has_data = bool(data_in(term))
        if has_data and not any(part.operation in SWITCHES for part in timed):
            return
        # A wave looks the same from everywhere, but a moving pulse is seen only on its path.
        is_wave = all(p.operation in ARITHMETIC | WAVES for p in timed if p.variables != {"t"})
        for count, most in _EFFORTS[2 * is_wave :]:
            places = self._places(term, side, count)
            seeds = Trace.seeds(start, end, 32 if count > 4 else 256)
            if has_data:
                seeds = np.union1d(seeds, quantity.frame_times(start, end).clip(start, end))
            with suppress(TooManySamples):
                trace = Trace(term, places, seeds, most)
                if not has_data:
                    times, steps, extremes = trace.time_scales()
                    self.scales.append((times, steps))
                    self.peaks.append(extremes[0])
                    self._extremes += extremes
                self._note_switches(trace)
                return
        self.lost.append(quantity.label)

    def _note_switches(self, trace: Trace) -> None:
        moving = []
        for node, places, times in trace.switches:
            if node.operation in JUMPS:
                self.jumps.append(times)
            elif node.variables == {"t"} or not trace.places[-1]:
                self.kinks.append(times)
            if node.variables != {"t"} and trace.places[-1]:
                moving.append(np.array([places, times]))
        if not moving:
            return
        # What passes one place between two switches takes as long to pass the places between.
        self.sweeps = True
        places, times = np.unique(np.hstack(moving), axis=1)
        gaps = np.diff(times)
        apart = (np.diff(places) == 0) & (gaps > 1e-6 * (self._model.end - self._model.start))
        self.scales.append((times[1:][apart], gaps[apart] / 2))


def sample_times(model: Model, quantities: list[Quantity], count: int) -> list[float]:
    """The model's sample times for some of its drivers, and those of their pulses and spells."""
    times = model.sample_times(quantities, count)
    return times + Foresight(model, quantities).telling_times(count) if len(times) > 1 else times
