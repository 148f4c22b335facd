"""Has the ranks read large chunks together, a little before the steps need them.

A step reads its data with no communication. It finds them here, or else reads them itself.
"""

import math
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.series import Series
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import at
from hoc_petsc.formulas.quantities import around
from hoc_petsc.problem.files.uses import uses_of
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.model_grid import ModelGrid


class _Stream(NamedTuple):
    series: Series
    times: Array
    frames: Array


def _streams(solved: Model) -> list[_Stream]:
    """In the order, and at the times, of the run's own clock."""
    model, way = solved.stated, -1 if solved.forward else 1
    streams = {
        id(series): _Stream(series, data.timeline.times, data.timeline.frames)
        for use in uses_of(model)
        for data in use.values
        if data.timeline and not data.held
        for series in (data.curved.series if data.curved else [data.series])
    }
    if isinstance(model.grid, ModelGrid):
        times = model.grid.frame_times
        frames = np.arange(len(times))[around(times, model.start, model.end)]
        streams |= {id(e): _Stream(e, times[frames], frames) for e in model.grid.output.series}
    return [
        _Stream(series, solved.stated_time(times[::way]), frames[::way])
        for series, times, frames in streams.values()
        if series.has_large_chunks
    ]


class Feed:
    """Its methods are collective."""

    def __init__(self, model: Model, engine: Engine):
        self._team = team = engine.team
        self._streams = _streams(model) if team.size > 1 else []
        self._until = -math.inf
        for series, _, frames in self._streams:
            series.expect(frames.tolist())
        if isinstance(model.grid, ModelGrid) and team.size > 1:
            with team.together(), at("flow.file"):
                for time in None, model.start:
                    model.grid.read_ahead(engine.piece.ranges, time)

    def before_step(self, time: float) -> None:
        """From this time, a step may reach into the interval after the present one."""
        if time < self._until or not self._streams:
            return
        self._until = math.inf
        with self._team.together():
            for series, times, frames in self._streams:
                after = int(times.searchsorted(time, "right"))
                series.fetch_as_before(frames[max(after - 1, 0) : after + 2].tolist())
                self._until = min([self._until, *times[after : after + 1]])
