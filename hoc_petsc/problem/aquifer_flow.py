"""Opens the MODFLOW 6 files that [flow] names, and fits their times to the run's."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf import dates
from hoc_petsc.data.models.layers import LayerChoice
from hoc_petsc.data.models.modflow import AquiferOutput
from hoc_petsc.data.models.modflow_files import ModflowFiles, kind_of_file
from hoc_petsc.data.models.windows import MapWindow
from hoc_petsc.data.request import Request
from hoc_petsc.errors import InputError, at
from hoc_petsc.problem.aquifer_grid import AquiferGrid
from hoc_petsc.problem.tables import Table


def names_modflow(request: Request) -> bool:
    return any(map(kind_of_file, request.stores))


def _one_path(key: str, request: Request) -> Path:
    if len(request.stores) > 1 or not isinstance(request.stores[0], Path):
        raise InputError(f"flow.{key}: for MODFLOW it must name one file, not {request.name}")
    return request.stores[0]


def described(output: AquiferOutput) -> list[str]:
    (_, rows, columns), plan, steps = output.shape, output.plan, output.files.steps
    turned = f", turned by {plan.angle:g} degrees" * bool(plan.angle)
    saved = f"{len(steps)} saved step{'s' * (len(steps) > 1)}, until t = {steps[-1].end:.10g}"
    table = "that moves" if output.has_thickness else "at rest"
    return [
        f"MODFLOW 6 output: {columns} by {rows} cells{turned}; {output.description()}"
        + f"; a water table {table}" * output.files.has_water_table,
        "it is steady" if output.times.is_steady else f"it has {saved}",
    ]


class AquiferFlow:
    """It serves the reader as FlowFiles does."""

    calendar = "standard"

    def __init__(
        self,
        budget: Request,
        grid: Request | None,
        heads: Request | None,
        layers: LayerChoice,
        window: MapWindow,
        refine: int,
    ):
        others = [
            _one_path(k, each) if each else None for k, each in (("grid", grid), ("heads", heads))
        ]
        path = _one_path("file", budget)
        with at("flow"):
            self.output = AquiferOutput(ModflowFiles(path, *others), layers, window)
        self._refine, self.paths = refine, self.output.files.paths
        self.notes = [f"flow: {each}" for each in described(self.output)]
        self.warnings: list[str] = []

    def make_grid(self) -> AquiferGrid:
        return AquiferGrid(self.output, self._refine)

    def unnamed_sides(self) -> Table:
        """No water crosses the model's own sides, so only those of a window are open."""
        return {
            f"{axis}_{end}": {"open": 0} if is_cut else "wall"
            for axis, pair in zip("xy", self.output.cut_sides, strict=True)
            for end, is_cut in zip(("lower", "upper"), pair, strict=True)
        }

    def check_unit(self, tables: Table, unit: dates.TimeUnit) -> None:
        """A problem in bare numbers is right in any unit."""
        if not (unit.name or any(map(_has_a_unit, _leaves(tables)))):
            return
        if not (stated := self.output.files.stated_unit()):
            if not unit.name:
                self.notes.append("flow: its time is taken to be in seconds: see time.unit")
        elif stated[1].seconds != unit.seconds:
            raise InputError(
                f"time.unit: is {unit.word}, but {stated[0]} has the model in {stated[1].name}, "
                f'and its flows keep that unit: write unit = "{stated[1].name}"'
            )

    def frame_times(self, start: float, end: float, *_: object) -> Array:
        """t is the model's own time. With a date for a start, that is the model's time 0."""
        times = self.output.times
        with at("flow.file"):
            ends = times.for_a_run(start, end)
            self.output.files.face_flows(times.steps[times.frames_of(start, end)[0]])
            self.warnings += [f"flow: {each}" for each in times.warnings(start, end)]
        return ends


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _leaves(item)
    else:
        yield value


def _has_a_unit(value: Any) -> bool:
    return bool(dates.date_of(value)) or dates.duration_of(value) is not None
