"""A flow through a step: steady, linear between the frames of its data, or any function."""

import math
from abc import ABC, abstractmethod

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.loops import Maxima
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, of, total
from hoc_petsc.problem.model import Equation, Kind, Model, Side
from hoc_petsc.scheme.coefficient import CurrentStep, Snapshots, value_at
from hoc_petsc.scheme.data import sample
from hoc_petsc.scheme.flow.face_flows import FaceFlows, combined
from hoc_petsc.scheme.flow.velocity import StatedVelocity
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.timing.foresight import sample_times

_SAMPLED_TIMES = 7
# Relative to the rate at which the flow crosses cells: a divergence, and a flow through a side.
_ROUND_OFF, _NEGLIGIBLE = 1e-11, 1e-6


class Flow(ABC):
    """`axes` are those along which it moves.

    `divergence` is the largest that was found, and `enters_by` names outflows that it enters by.
    """

    steady = False

    def __init__(
        self, model: Model, geometry: Geometry, equation: Equation, step: CurrentStep, slots: int
    ):
        self._geometry, self._step, self._advective = geometry, step, equation.advective
        self._velocity = StatedVelocity(geometry, equation, model.order, step, remembers=slots > 2)
        self.axes, self.projects = self._velocity.axes, self._velocity.projects
        self._slots = [self._velocity.new_slot() for _ in range(slots)]
        self._meters = [self._meter(slot) for slot in self._slots]
        self._find_divergence(model, equation)
        self.relative_change = self._velocity.relative_change()

    @abstractmethod
    def at(self, part: float | None) -> FaceFlows:
        """At a part of the step, or with None the mean over it."""

    @abstractmethod
    def rates(self, time: float) -> Array:
        """This rank's: of crossing a whole cell, of emptying any cell, and of crossing by axis."""

    def close(self) -> None:
        self._velocity.close()

    def _meter(self, flows: FaceFlows) -> Maxima:
        geometry, crossing, leaving, entering = self._geometry, [], [], []
        for axis, above in enumerate(flows.faces):
            below = above.shifted(axis, -1)
            crossing.append(geometry.halves[axis] * maximum(abs(below), abs(above)))
            leaving.append(maximum(above, 0) + maximum(-below, 0))
            entering.append(maximum(-above, 0) + maximum(below, 0))
        emptying = geometry.per_volume(entering if self._advective else leaving)
        by_axis = [geometry.inverse_volume(axis) * each for axis, each in enumerate(crossing)]
        return Maxima(geometry.piece, [geometry.per_volume(crossing), emptying, *by_axis])

    def _find_divergence(self, model: Model, equation: Equation) -> None:
        """At some sample times. It leaves the flow of the start in the first slot."""
        geometry, quantities = self._geometry, [*equation.velocity, *equation.potential]
        divergence = Maxima(geometry.piece, [abs(geometry.convergence(self._slots[0].faces))])
        outflows = [each for each in equation.side_parts() if each[2].kind == Kind.OUTFLOW]
        largest = np.zeros(2 + len(outflows))
        times = sample_times(model, quantities, _SAMPLED_TIMES)
        for time in sorted(times[:1] if self.projects and not outflows else times, reverse=True):
            with geometry.engine.team.together():
                for quantity in quantities:
                    sample(quantity, geometry.points, geometry.wet, t=time)
            self._velocity.write(0, time)
            entering = [self._entering(*each) for each in outflows]
            largest = np.maximum(largest, [*divergence(), self._meters[0]()[0], *entering])
        self.divergence, crossing, *entering = geometry.engine.team.maximum(largest).tolist()
        self.divergence_free = self.projects or self.divergence <= _ROUND_OFF * crossing
        self.enters_by = [
            part.label
            for (_, _, part), rate in zip(outflows, entering, strict=True)
            if rate > _NEGLIGIBLE * crossing
        ]

    def _entering(self, axis: int, side: int, part: Side) -> float:
        geometry, faces = self._geometry, self._slots[0].faces[axis]
        for edge in geometry.edges:
            for each, nodes in edge.parts if edge[:2] == (axis, side) else ():
                if each is part:
                    rate = edge.inward * edge.face(faces) * geometry.inverse_volume(axis)
                    return float(Maxima(geometry.piece, [rate * known(nodes)], edge.region)()[0])
        return 0.0


class SteadyFlow(Flow):
    steady = True

    def __init__(self, model: Model, geometry: Geometry, equation: Equation, step: CurrentStep):
        super().__init__(model, geometry, equation, step, 1)
        self._rates = self._meters[0]()
        kinds = self._slots[0]
        self._flows = FaceFlows(*([*map(self._thinned, kind, geometry.axes)] for kind in kinds))
        self._velocity.close()
        del self._velocity, self._slots, self._meters

    def _thinned(self, values: Expression, axis: int) -> Expression:
        """Kept only along the axes on which it varies. Ghosts that nothing reads do not count."""
        if values is ZERO:
            return ZERO
        piece = self._geometry.piece
        array = values.array[along(axis, slice(None), piece.owned)]
        line = np.moveaxis(array, 2 - axis, 0)
        line[0] = line[1]
        is_nodal = values in self._slots[0].nodes
        if is_nodal and piece.neighbour(axis, 0) is None:
            line[:GHOSTS] = line[GHOSTS]
        if not is_nodal or piece.neighbour(axis, 1) is None:
            line[-GHOSTS:] = line[-GHOSTS - 1]
        return known(array)

    def at(self, part: float | None) -> FaceFlows:
        return self._flows

    def rates(self, time: float) -> Array:
        return self._rates

    def close(self) -> None:
        """It let go of its solvers once they had served."""


class FramedFlow(Flow):
    """It is worked out once for each frame, and the loops blend the two frames around the time."""

    def __init__(self, model: Model, geometry: Geometry, equation: Equation, step: CurrentStep):
        super().__init__(model, geometry, equation, step, 2)
        quantities = (*equation.velocity, *equation.potential)
        frames = [each.frame_times(model.start, model.end) for each in quantities]
        times = np.concatenate(frames)
        first = max((each[0] for each in frames if each.size), default=model.start)
        last = min((each[-1] for each in frames if each.size), default=model.end)
        within = times[(times >= first) & (times <= last)]
        self._frames = np.unique([*within, min(first, model.start), max(last, model.end)])
        self._times = [math.nan, math.nan]
        self._slot_rates = np.zeros((2, 2 + len(geometry.axes)))
        self._blends: dict[float, Array] = {}
        step.followers.append(self._refresh)

    def _frames_around(self, time: float) -> tuple[float, float]:
        after = min(int(self._frames.searchsorted(time, "right")), len(self._frames) - 1)
        return float(self._frames[max(after - 1, 0)]), float(self._frames[after])

    def _hold(self, *times: float) -> None:
        for time in times:
            if time not in self._times:
                slot = int(self._times[0] in times)
                self._velocity.write(slot, time)
                self._times[slot], self._slot_rates[slot] = time, self._meters[slot]()

    def _refresh(self) -> None:
        start, end = self._step.start, self._step.end

        def cover(*times: float) -> bool:
            slack = 1e-9 * (end - start)
            return min(times) - slack <= start <= end <= max(times) + slack

        if not cover(*self._times):
            frames = self._frames_around(self._step.time(0.5))
            # The user's own step may run past a frame.
            self._hold(*frames if cover(*frames) else (start, end))
        first, second = self._times
        for part, blend in self._blends.items():
            blend[0, 0, 0] = (self._step.time(part) - first) / (second - first)

    def at(self, part: float | None) -> FaceFlows:
        blend = of(self._blends.setdefault(0.5 if part is None else part, np.zeros((1, 1, 1))))
        return combined(self._slots, lambda first, second: first + blend * (second - first))

    def rates(self, time: float) -> Array:
        """They hold until the next frame."""
        self._hold(*self._frames_around(time))
        return self._slot_rates.max(axis=0)


class ChangingFlow(Flow):
    def __init__(self, model: Model, geometry: Geometry, equation: Equation, step: CurrentStep):
        super().__init__(model, geometry, equation, step, 3)
        self._snapshots = Snapshots(step, self._velocity.write, self._copy)

    def _copy(self) -> None:
        for first, last in zip(self._slots[0], self._slots[-1], strict=True):
            for target, source in zip(first, last, strict=True):
                if target is not ZERO:
                    np.copyto(target.array, source.array)

    def at(self, part: float | None) -> FaceFlows:
        weights = value_at(part)
        return combined(
            self._slots, lambda *each: total(w * e for w, e in zip(weights, each, strict=True))
        )

    def rates(self, time: float) -> Array:
        """The larger of those now, and in the middle of a step that has just ended."""
        middle, last = self._snapshots.times[1:]
        just_ended = abs(time - last) <= 1e-3 * (last - middle)
        self._snapshots.take(2, time)
        return np.maximum(self._meters[2](), self._meters[1]() if just_ended else 0)


def make_flow(
    model: Model, geometry: Geometry, equation: Equation, step: CurrentStep
) -> Flow | None:
    quantities = (*equation.velocity, *equation.potential)
    if not equation.has_flow:
        return None
    if not any("t" in each.variables for each in quantities):
        return SteadyFlow(model, geometry, equation, step)
    if all(each.linear_between_frames for each in quantities):
        return FramedFlow(model, geometry, equation, step)
    return ChangingFlow(model, geometry, equation, step)
