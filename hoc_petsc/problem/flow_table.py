"""Reads the [flow] table, and opens the flow model's files that it names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import UNSTATED, Epoch, TimeUnit
from hoc_petsc.data.models.components import ComponentChoice
from hoc_petsc.data.models.files import ModelFiles
from hoc_petsc.data.models.layers import LayerChoice
from hoc_petsc.data.models.opening import notes_on, open_output, warnings_on
from hoc_petsc.data.models.output import ModelOutput
from hoc_petsc.data.models.windows import MapWindow
from hoc_petsc.data.readers.formats import holding_open
from hoc_petsc.data.request import Request
from hoc_petsc.data.sampling.timelines import Timeline, times_of
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError, at
from hoc_petsc.problem.aquifer_flow import AquiferFlow, names_modflow
from hoc_petsc.problem.files.requests import read_request
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.problem.tables import FLOW_KEYS, Table, choice, required, shown, table_of


@dataclass
class FlowFiles:
    """`output` is cut to the window. `series` is the velocity's, which gives the frames' times."""

    output: ModelOutput
    refine: int
    paths: list[Path]
    notes: list[str]
    warnings: list[str]
    series: Series
    check_frames: Callable[[list[int]], list[str]]

    @property
    def calendar(self) -> str:
        time_axis = self.series.time_axis
        return (time_axis and time_axis.model_calendar) or "standard"

    def make_grid(self) -> ModelGrid:
        return ModelGrid(self.output, self.refine)

    def unnamed_sides(self) -> Table:
        """The horizontal ones."""
        return {"x": {"open": 0}, "y": {"open": 0}}

    def frame_times(
        self, start: float, end: float, epoch: Epoch | None, unit: TimeUnit = UNSTATED
    ) -> Array:
        """The run's t of each frame. A single frame holds for any run, and is put at its start."""
        with at("flow.file"):
            if len(self.series) == 1:
                self.check_frames([0])
                return np.array([start])
            if self.series.time_axis is None:
                raise InputError(f"{self.series.name} has frames, but no times for them")
            timeline = Timeline(self.series, epoch, start, end, unit)
            timeline.check_covers(start, end)
            self.warnings += self.check_frames(timeline.frames.tolist())
        if self.series.time_axis.origin and not epoch:
            self.warnings.append(
                "flow: it has dates, and the run has none, so t = 0 is its first frame, "
                f"{self.series.time_axis.label(0)}: give time.start as a date"
            )
        times = np.array(times_of(self.series, epoch, unit))
        times[timeline.frames] = timeline.times
        return times


def open_flow(
    table: Table, folder: Path, number: Callable[[Any], float], unit: TimeUnit = UNSTATED
) -> FlowFiles | AquiferFlow:
    """Its errors name their keys, from `flow` on. `number` works out a value that is a formula."""
    with at("flow"):
        table = table_of(table, FLOW_KEYS)
    with at("flow.file"):
        flow = _request(required(table, "file"), folder, number)
    with at("flow.grid"):
        grid = _request(table["grid"], folder, number) if "grid" in table else None
    with at("flow.velocity"):
        velocity = _velocity(table["velocity"]) if "velocity" in table else ComponentChoice()
    with at("flow.layers"):
        layers = _layers(table["layers"], number) if "layers" in table else LayerChoice()
    with at("flow.refine"):
        refine = _whole(number(table.get("refine", 1)))
        if refine < 1:
            raise InputError(f"must be 1 or more, not {refine}")
    with at("flow.window"):
        window = _window(table.get("window", {}), number)
    if names_modflow(flow):
        if "velocity" in table:
            raise InputError("flow.velocity: MODFLOW's budget file has one flow: leave the key out")
        with at("flow.heads"):
            heads = _request(table["heads"], folder, number) if "heads" in table else None
        return AquiferFlow(flow, grid, heads, layers, window, refine)
    for key in (each for each in ("heads", "inflow") if each in table):
        raise InputError(f"flow.{key}: is for MODFLOW, and {flow.name} is not its budget file")
    with at("flow"), holding_open():
        output = open_output(ModelFiles(flow, grid), velocity, layers, window, unit.seconds)
        warnings = [f"flow: {each}" for each in warnings_on(output)]
    stores = [*flow.stores, *(grid.stores if grid else ())]
    paths = list(dict.fromkeys(each for each in stores if isinstance(each, Path)))
    notes = [f"flow: {each}" for each in notes_on(output)]
    series = output.model.velocity[0].series
    return FlowFiles(output, refine, paths, notes, warnings, series, output.check_has_values)


def _request(value: Any, folder: Path, number: Callable[[Any], float]) -> Request:
    return read_request({"file": value}, folder, number)


def _velocity(value: Any) -> ComponentChoice:
    if isinstance(value, Mapping):
        table = table_of(value, ("east", "north", "x", "y"))
        for keys in ("east", "north"), ("x", "y"):
            if table.keys() == set(keys):
                return ComponentChoice(tuple(str(table[key]) for key in keys), "east" in table)
    elif isinstance(value, list | tuple) and len(value) == 2:
        return ComponentChoice(tuple(map(str, value)))
    raise InputError(
        'must name two variables, as ["u", "v"], { east = "u", north = "v" } or '
        f'{{ x = "u", y = "v" }}, not {shown(value)}'
    )


def _layers(value: Any, number: Callable[[Any], float]) -> LayerChoice:
    if isinstance(value, str):
        return LayerChoice(choice(value, ("surface", "mean", "all")))
    table = table_of(value, ("depth", "index")) if isinstance(value, Mapping) else {}
    if len(table) != 1:
        raise InputError(
            'must be "surface", "mean", "all", { depth = 50 } or { index = 3 }, '
            f"not {shown(value)}"
        )
    if "index" in table:
        return LayerChoice("index", _whole(number(table["index"])))
    if (depth := number(table["depth"])) < 0:
        raise InputError(f"a depth counts down from the surface: write {-depth:g}")
    return LayerChoice("depth", depth)


def _window(value: Any, number: Callable[[Any], float]) -> MapWindow:
    window = {}
    for name, ends in table_of(value, ("x", "y")).items():
        with at(name):
            if np.shape(ends) != (2,):
                raise InputError(f"must be [lower, upper], not {shown(ends)}")
            lower, upper = window[name] = number(ends[0]), number(ends[1])
            if not lower < upper:
                raise InputError(
                    f"the lower end, {lower:g}, must be below the upper end, {upper:g}"
                    + "; across the date line, write as [170, 190]" * (name == "x")
                )
    return window


def _whole(value: float) -> int:
    if value != round(value):
        raise InputError(f"must be a whole number, not {value:g}")
    return round(value)
