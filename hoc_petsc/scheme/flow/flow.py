"""A velocity through a step: steady, linear between the frames of its data, or any function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.loops import Maxima
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, of, total
from hoc_petsc.problem.model import Equation, Kind, Model
from hoc_petsc.scheme.coefficient import SIMPSON, Mixture, Moment, Snapshots, value_at
from hoc_petsc.scheme.flow.velocity import FaceVelocity, Speeds
from hoc_petsc.scheme.geometry.geometry import Cells, sample
from hoc_petsc.scheme.timing.foresight import sample_times

_SURVEYED_TIMES = 7
# Relative to the rate at which the flow crosses cells.
_ROUND_OFF = 1e-11


def _combined(slots: Sequence[Speeds], mix: Callable[..., Expression]) -> Speeds:
    return Speeds(*([*map(mix, *kinds)] for kinds in zip(*slots, strict=True)))


class Flow(ABC):
    """Its rates are of crossing a whole cell, of emptying any cell, and of crossing by axis.

    `divergence` is the largest that was found, and `enters_by` names outflows that it enters by.
    """

    steady = False

    def __init__(self, model: Model, cells: Cells, equation: Equation, moment: Moment, slots: int):
        self._cells, self._moment, self._advective = cells, moment, equation.advective
        self._velocity = FaceVelocity(cells, equation, model.order, moment, remembers=slots > 2)
        self.axes, self.projects = self._velocity.axes, self._velocity.projects
        self._slots = [self._velocity.new_slot() for _ in range(slots)]
        self._survey(model, equation)
        self.relative_change = self._velocity.relative_change()
        self._rates = [self._meter(slot) for slot in self._slots]

    def _meter(self, speeds: Speeds) -> Maxima:
        cells, crossing, leaving, entering = self._cells, [], [], []
        for axis, above in enumerate(speeds.faces):
            below = above.shifted(axis, -1)
            half = cells.widths[axis] * known(1 / cells.piece.axes[axis].spacing)
            crossing.append(half * maximum(abs(below), abs(above)))
            leaving.append(maximum(above, 0) + maximum(-below, 0))
            entering.append(maximum(-above, 0) + maximum(below, 0))
        emptying = entering if self._advective else leaving
        by_axis = [cells.pull(axis) * each for axis, each in enumerate(crossing)]
        return Maxima(cells.piece, [cells.summed(crossing), cells.summed(emptying), *by_axis])

    def _survey(self, model: Model, equation: Equation) -> None:
        cells, speeds = self._cells, self._slots[0]
        quantities = [*equation.velocity, *equation.potential]
        divergence, rates = Maxima(cells.piece, [abs(cells.net(speeds.faces))]), self._meter(speeds)
        outflows = [
            (a, s, part) for a, s, part in equation.side_parts() if part.kind == Kind.OUTFLOW
        ]
        largest = np.zeros(2 + len(outflows))
        times = sample_times(model, quantities, _SURVEYED_TIMES)
        for time in sorted(times[:1] if self.projects and not outflows else times, reverse=True):
            with cells.engine.team.together():
                for quantity in quantities:
                    sample(quantity, cells.points, cells.wet, t=time)
            self._velocity.write(0, time)
            found = [*divergence(), rates()[0], *(self._entering(*each) for each in outflows)]
            largest = np.maximum(largest, found)
        self.divergence, crossing, *entering = cells.engine.team.maximum(largest).tolist()
        self.divergence_free = self.projects or self.divergence <= _ROUND_OFF * crossing
        self.enters_by = [
            part.label
            for (_, _, part), rate in zip(outflows, entering, strict=True)
            if rate > 1e-6 * crossing
        ]

    def _entering(self, axis: int, side: int, part: object) -> float:
        cells, faces = self._cells, self._slots[0].faces[axis]
        for edge in cells.edges:
            for each, nodes in edge.parts if edge[:2] == (axis, side) else ():
                if each is part:
                    rate = edge.inward * edge.face(faces) * cells.pull(axis) * known(nodes)
                    return float(Maxima(cells.piece, [rate], edge.region)()[0])
        return 0.0

    @abstractmethod
    def during(self, part: float | None) -> Speeds:
        """At a part of the step, or with None the mean over it."""

    @abstractmethod
    def rates(self, time: float) -> Array: ...

    def close(self) -> None:
        self._velocity.close()


class SteadyFlow(Flow):
    steady = True

    def __init__(self, model: Model, cells: Cells, equation: Equation, moment: Moment):
        super().__init__(model, cells, equation, moment, 1)
        self._constant_rates = self._rates[0]()
        self._speeds = Speeds(*([*map(self._thinned, kind, cells.axes)] for kind in self._slots[0]))
        self._velocity.close()
        del self._velocity, self._slots, self._rates

    def _thinned(self, values: Expression, axis: int) -> Expression:
        """Kept only along the axes on which it varies. Ghosts that nothing reads do not count."""
        if values is ZERO:
            return ZERO
        piece = self._cells.piece
        array = values.array[along(axis, slice(None), piece.owned)]
        line = np.moveaxis(array, 2 - axis, 0)
        line[0] = line[1]
        is_nodal = values in self._slots[0].nodes
        if is_nodal and piece.neighbour(axis, 0) is None:
            line[:GHOSTS] = line[GHOSTS]
        if not is_nodal or piece.neighbour(axis, 1) is None:
            line[-GHOSTS:] = line[-GHOSTS - 1]
        return known(array)

    def during(self, part: float | None) -> Speeds:
        return self._speeds

    def rates(self, time: float) -> Array:
        return self._constant_rates

    def close(self) -> None:
        """It let go of its solvers once they had served."""


class FramedFlow(Flow):
    """It is worked out once for each frame, and the loops blend the two frames around the time."""

    def __init__(self, model: Model, cells: Cells, equation: Equation, moment: Moment):
        super().__init__(model, cells, equation, moment, 2)
        quantities = (*equation.velocity, *equation.potential)
        frames = [each.frame_times(model.start, model.end) for each in quantities]
        times = np.concatenate(frames)
        first = max((each[0] for each in frames if each.size), default=model.start)
        last = min((each[-1] for each in frames if each.size), default=model.end)
        within = times[(times >= first) & (times <= last)]
        self._frames = np.unique([*within, min(first, model.start), max(last, model.end)])
        self._times = [math.nan, math.nan]
        self._slot_rates = np.zeros((2, 2 + len(cells.axes)))
        self._blends: dict[float, Array] = {}
        moment.refreshing.append(self._refresh)

    def _frames_around(self, time: float) -> tuple[float, float]:
        after = min(int(self._frames.searchsorted(time, "right")), len(self._frames) - 1)
        return float(self._frames[max(after - 1, 0)]), float(self._frames[after])

    def _hold(self, *times: float) -> None:
        for time in times:
            if time not in self._times:
                slot = int(self._times[0] in times)
                self._velocity.write(slot, time)
                self._times[slot], self._slot_rates[slot] = time, self._rates[slot]()

    def _refresh(self) -> None:
        moment = self._moment
        slack = 1e-9 * (moment.end - moment.start)
        first, second = self._times
        if (
            not min(first, second) - slack
            <= moment.start
            <= moment.end
            <= max(first, second) + slack
        ):
            before, after = self._frames_around(moment.time(0.5))
            if before - slack <= moment.start and moment.end <= after + slack:
                self._hold(before, after)
            else:  # The user's own step runs past a frame.
                self._hold(moment.start, moment.end)
            first, second = self._times
        for part, blend in self._blends.items():
            blend[0, 0, 0] = (moment.time(part) - first) / (second - first)

    def during(self, part: float | None) -> Speeds:
        blend = of(self._blends.setdefault(0.5 if part is None else part, np.zeros((1, 1, 1))))
        return _combined(self._slots, lambda first, second: first + blend * (second - first))

    def rates(self, time: float) -> Array:
        """They hold until the next frame."""
        self._hold(*self._frames_around(time))
        return self._slot_rates.max(axis=0)


class ChangingFlow(Flow):
    def __init__(self, model: Model, cells: Cells, equation: Equation, moment: Moment):
        super().__init__(model, cells, equation, moment, 3)
        self._snapshots = Snapshots(moment, self._velocity.write, self._copy)

    def _copy(self) -> None:
        for first, last in zip(self._slots[0], self._slots[-1], strict=True):
            for target, source in zip(first, last, strict=True):
                if target is not ZERO:
                    np.copyto(target.array, source.array)

    def during(self, part: float | None) -> Speeds:
        weights: Mixture = SIMPSON if part is None else value_at(part)
        return _combined(
            self._slots, lambda *each: total(w * e for w, e in zip(weights, each, strict=True))
        )

    def rates(self, time: float) -> Array:
        """The larger of those now, and in the middle of a step that has just ended."""
        middle, last = self._snapshots.times[1:]
        just_ended = abs(time - last) <= 1e-3 * (last - middle)
        self._snapshots.take(2, time)
        return np.maximum(self._rates[2](), self._rates[1]() if just_ended else 0)


def make_flow(model: Model, cells: Cells, equation: Equation, moment: Moment) -> Flow | None:
    quantities = (*equation.velocity, *equation.potential)
    if all(each.is_zero for each in quantities):
        return None
    if not any("t" in each.variables for each in quantities):
        return SteadyFlow(model, cells, equation, moment)
    if all(each.linear_between_frames for each in quantities):
        return FramedFlow(model, cells, equation, moment)
    return ChangingFlow(model, cells, equation, moment)
