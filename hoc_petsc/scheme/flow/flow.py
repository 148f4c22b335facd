"""A flow through a step: steady, linear between the frames of its data, or any function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.loops import Maxima
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, of, total, where
from hoc_petsc.problem.model import Equation, Kind, Side
from hoc_petsc.scheme.coefficient import CurrentStep, Snapshots, value_at
from hoc_petsc.scheme.data import sample
from hoc_petsc.scheme.flow.face_flows import FaceFlows, FlowWriter, combined
from hoc_petsc.scheme.geometry.filling import ChangingFilling
from hoc_petsc.scheme.geometry.geometry import Geometry

# Relative to the rate at which the flow crosses cells: a divergence, and a flow through a side.
_ROUND_OFF, _NEGLIGIBLE = 1e-11, 1e-6


def cell_rates(
    geometry: Geometry, faces: Sequence[Expression], advective: bool
) -> list[Expression]:
    """At each node: of crossing a whole cell, of emptying its own, and of crossing by axis."""
    crossing, leaving, entering = [], [], []
    for axis, above in enumerate(faces):
        below = above.shifted(axis, -1)
        crossing.append(
            geometry.shortness * geometry.halves[axis] * maximum(abs(below), abs(above))
        )
        leaving.append(maximum(above, 0) + maximum(-below, 0))
        entering.append(maximum(-above, 0) + maximum(below, 0))
    emptying = geometry.per_volume(entering if advective else leaving)
    by_axis = [geometry.inverse_volume(axis) * each for axis, each in enumerate(crossing)]
    return [geometry.per_volume(crossing), emptying, *by_axis]


class Flow(ABC):
    """`axes` are those along which it moves. One that `is_on_faces` has only means at the nodes.

    `divergence` is the largest that was found, and `enters_by` names outflows that it enters by.
    `relative_change` is what a projection did at the start, if it `projects`.
    """

    axes: list[int]
    steady = is_on_faces = projects = divergence_free = False
    divergence = relative_change = 0.0
    enters_by: list[str]
    doubts: Sequence[tuple[str, str]] = ()

    @abstractmethod
    def at(self, part: float | None) -> FaceFlows:
        """At a part of the step, or with None the mean over it."""

    def at_nodes(self, geometry: Geometry, part: float | None) -> list[Expression]:
        """For each axis, the velocity at the nodes times the area, with what a projection did."""
        flows, found = self.at(part), []
        for axis, above in enumerate(flows.faces if self.is_on_faces else flows.corrections):
            # Nothing crosses the side's own face at a Dirichlet node.
            inside = geometry.inside[axis] * above
            mean = (above + above.shifted(axis, -1)) / 2
            mean = where(geometry.not_given[axis], mean, inside + inside.shifted(axis, -1))
            found.append(mean if self.is_on_faces else flows.nodes[axis] + mean)
        return found

    @abstractmethod
    def rates(self, time: float) -> Array:
        """This rank's greatest of each of the cell_rates()."""

    @abstractmethod
    def close(self) -> None: ...


class SlottedFlow(Flow):
    """It keeps what a writer works out in some slots."""

    def __init__(
        self,
        writer: FlowWriter,
        geometry: Geometry,
        equation: Equation,
        step: CurrentStep,
        slots: int,
    ):
        self._writer, self._geometry, self._equation, self._step = writer, geometry, equation, step
        self.axes, self.projects, self.is_on_faces = (
            writer.axes,
            writer.projects,
            writer.is_on_faces,
        )
        self._slots = [writer.new_slot() for _ in range(slots)]
        self._meters = [self._meter(slot) for slot in self._slots]

    @abstractmethod
    def _around(self, time: float) -> tuple[float, float]:
        """The time over which the flow at a time is to match the change in the volumes."""

    def close(self) -> None:
        self._writer.close()

    def _meter(self, flows: FaceFlows) -> Maxima:
        rates = cell_rates(self._geometry, flows.faces, self._equation.empties_by_inflow)
        return Maxima(self._geometry.piece, rates)

    def find_divergence(self, times: Sequence[float]) -> None:
        """At some times. It leaves the flow of the earliest in the first slot."""
        geometry, equation, filling = self._geometry, self._equation, self._geometry.filling
        growth = np.zeros(geometry.piece.shape if filling.changes else (1, 1, 1))
        gathering = self._slots[0].gathering(geometry)
        divergence = Maxima(geometry.piece, [abs(gathering - geometry.free * of(growth))])
        outflows = [each for each in equation.side_parts() if each[2].kind == Kind.OUTFLOW]
        largest = np.zeros(2 + len(outflows))
        is_settled = self.projects and not (outflows or equation.wells)
        for time in sorted(times[:1] if is_settled else times, reverse=True):
            with geometry.engine.team.together():
                if geometry.water and equation.carried:
                    geometry.water.read_ahead(time)
                for quantity in (*equation.velocity, *equation.potential):
                    sample(quantity, geometry.points, geometry.wet, t=time)
            if isinstance(filling, ChangingFilling):
                filling.hold(time)
                growth[...] = filling.rate_at(time, self._around(time)) / filling.values_at(time)
            self._writer.write(0, time, self._around(time))
            entering = [self._entering(*each) for each in outflows]
            largest = np.maximum(largest, [*divergence(), self._meters[0]()[0], *entering])
        self.relative_change, self.doubts = self._writer.relative_change(), self._writer.doubts
        self.divergence, crossing, *entering = geometry.engine.team.maximum(largest).tolist()
        # Volumes that change are matched to round-off by nothing but a projection.
        is_level = self.divergence <= _ROUND_OFF * crossing and not filling.changes
        self.divergence_free = self.projects or is_level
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


class SteadyFlow(SlottedFlow):
    steady = True

    def __init__(
        self, writer: FlowWriter, geometry: Geometry, equation: Equation, step: CurrentStep
    ):
        super().__init__(writer, geometry, equation, step, 1)
        self.find_divergence([step.start])
        self._rates = self._meters[0]()
        *kinds, supply = self._slots[0]
        nodes, faces, corrections = ([*map(self._thinned, kind, geometry.axes)] for kind in kinds)
        self._flows = FaceFlows(nodes, faces, corrections, supply)
        writer.close()
        del self._writer, self._slots, self._meters

    def _around(self, time: float) -> tuple[float, float]:
        return time, time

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


class FramedFlow(SlottedFlow):
    """It is worked out for the two `frames` around the time, and the loops blend those."""

    def __init__(
        self,
        writer: FlowWriter,
        geometry: Geometry,
        equation: Equation,
        step: CurrentStep,
        frames: Array,
    ):
        super().__init__(writer, geometry, equation, step, 2)
        self._frames, self._times = frames, [math.nan, math.nan]
        self._slot_rates = np.zeros((2, 2 + len(geometry.axes)))
        self._blends: dict[float, Array] = {}
        step.followers.append(self._refresh)

    def _around(self, time: float) -> tuple[float, float]:
        after = min(int(self._frames.searchsorted(time, "right")), len(self._frames) - 1)
        return float(self._frames[max(after - 1, 0)]), float(self._frames[after])

    def _hold(self, first: float, second: float) -> None:
        filling, present = self._geometry.filling, self._geometry.filling.version()
        if filling.changes and self._times != [first, second]:
            self._times = [math.nan, math.nan]  # A frame's flow is balanced anew for each interval.
        for time in first, second:
            if time not in self._times:
                slot = int(self._times[0] in (first, second))
                self._writer.write(slot, time, (first, second))
                filling.hold(time)
                self._times[slot], self._slot_rates[slot] = time, self._meters[slot]()
        for time in present:
            filling.hold(time)

    def _refresh(self) -> None:
        start, end = self._step.start, self._step.end

        def cover(*times: float) -> bool:
            slack = 1e-9 * (end - start)
            return min(times) - slack <= start <= end <= max(times) + slack

        if not cover(*self._times):
            frames = self._around(self._step.time(0.5))
            # The user's own step may run past a frame.
            self._hold(*frames if cover(*frames) else (start, end))
        first, second = self._times
        span = np.nan_to_num(second - first) or math.inf  # A steady flow has one frame.
        for part, blend in self._blends.items():
            blend[0, 0, 0] = (self._step.time(part) - first) / span

    def at(self, part: float | None) -> FaceFlows:
        blend = of(self._blends.setdefault(0.5 if part is None else part, np.zeros((1, 1, 1))))
        return combined(self._slots, lambda first, second: first + blend * (second - first))

    def rates(self, time: float) -> Array:
        """They hold until the next frame."""
        self._hold(*self._around(time))
        return self._slot_rates.max(axis=0)


class ChangingFlow(SlottedFlow):
    """It is worked out at a step's snapshots. `instant` is a short time, for rates of change."""

    def __init__(
        self,
        writer: FlowWriter,
        geometry: Geometry,
        equation: Equation,
        step: CurrentStep,
        instant: float,
    ):
        super().__init__(writer, geometry, equation, step, 3)
        self._instant = instant
        # Each step has its own parabola for the volumes, which a projection must match.
        reuses = not (self.projects and geometry.filling.changes)
        self._snapshots = Snapshots(step, self._write, self._copy if reuses else None)

    def _around(self, time: float) -> tuple[float, float]:
        start, end = self._step.start, self._step.end
        if start <= time <= end and start < end:
            return start, end
        # Data are sure to exist only within the run, which goes on from the step.
        return (
            (time - self._instant, time)
            if time - self._instant > end
            else (time, time + self._instant)
        )

    def _write(self, slot: int, time: float) -> None:
        self._writer.write(slot, time, self._around(time))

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


class SumOfFlows(Flow):
    """A flow model's flow, and a field's own velocity or its wells' flow."""

    is_on_faces = True

    def __init__(self, carrying: Flow, own: Flow):
        self._flows, self.axes = (carrying, own), carrying.axes
        self.doubts = [*carrying.doubts, *own.doubts]
        self.projects, self.relative_change = carrying.projects, carrying.relative_change
        self.divergence_free = carrying.divergence_free and own.divergence_free
        # What settles or drifts is meant to gather, so only the model's flow is warned of.
        self.divergence = 0.0 if carrying.divergence_free else carrying.divergence
        self.enters_by = sorted({*carrying.enters_by, *own.enters_by})

    def at(self, part: float | None) -> FaceFlows:
        return combined([flow.at(part) for flow in self._flows], lambda one, other: one + other)

    def rates(self, time: float) -> Array:
        return np.sum([flow.rates(time) for flow in self._flows], axis=0)

    def close(self) -> None:
        for flow in self._flows:
            flow.close()
