"""Recomputes the paper's tables and draws its figures."""

import json
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, cast

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError, RunWarning, suggest
from hoc_petsc.output.drawing import new_figure, save
from hoc_petsc.problem.statement import Problem, example_path, load
from hoc_petsc.simulation.result import Result
from hoc_petsc.studies import panels
from hoc_petsc.studies.panels import Outcome
from hoc_petsc.studies.paper_figures import Settings, figures
from hoc_petsc.studies.paper_tables import TABLES, TableRow


class Comparison(NamedTuple):
    row: TableRow
    computed: dict[str, float]
    difference: float
    agrees: bool


def _key(name: str, settings: Settings) -> str:
    return json.dumps([name, settings], sort_keys=True)


def _cost(problem: Problem) -> float:
    """Roughly the time of a run, for the progress bar."""
    model = problem._model
    steps = (model.end - model.start) / (model.step or model.axes[0].spacing / 15)
    return 1 + steps * (math.prod(axis.nodes for axis in model.axes) + 2000)


class Reproduction:
    """All ranks compute; the first one alone may draw."""

    def __init__(self, example: str | None, quick: bool):
        self._figures = figures(quick)
        if example is not None and example not in self._figures:
            hint = suggest(example, self._figures)
            raise InputError(f"'{example}' is not one of the paper's examples; {hint}")
        self.examples = [example] if example else list(self._figures)
        self._rows = {
            name: [row for row in table.rows if not quick or row.cells <= table.quick_up_to_cells]
            for name, table in TABLES.items()
        }
        self._outcomes: dict[str, Outcome] = {}

    def _runs(self, name: str) -> Iterator[Settings]:
        for row in self._rows.get(name, ()):
            yield {"cells": row.cells, "limiter": row.limiter}
        for panel in self._figures[name]:
            yield from panel.runs.values()

    def compute(
        self, solve: Callable[[Problem], Result], advance: Callable[[float, str], None]
    ) -> Iterator[str]:
        """Do the runs, and yield each example's name as it is finished."""
        problems = {
            name: {
                _key(name, settings): load(example_path(name), **settings)._without_output()
                for settings in self._runs(name)
            }
            for name in self.examples
        }
        total = sum(_cost(each) for runs in problems.values() for each in runs.values())
        done = 0.0
        for name, runs in problems.items():
            self._outcomes = {}
            for key, problem in runs.items():
                advance(done / total, name)
                with warnings.catch_warnings():  # The paper's runs break our advice on purpose.
                    warnings.simplefilter("ignore", RunWarning)
                    result = solve(problem)
                self._outcomes[key] = Outcome(result, cast(Array, result.gather()))
                done += _cost(problem)
            yield name

    def comparisons(self, name: str) -> Iterator[Comparison]:
        for row in self._rows.get(name, ()):
            outcome = self._outcomes[_key(name, {"cells": row.cells, "limiter": row.limiter})]
            computed = outcome.result.summary["fields"]["u"]
            ratios = computed["error_max"] / row.error_max, computed["error_l2"] / row.error_l2
            difference = max(abs(ratio - 1) for ratio in ratios)
            in_bounds = row.limiter == "none" or computed["run_min"] >= 0
            agrees = in_bounds and difference <= TABLES[name].tolerance
            yield Comparison(row, computed, difference, agrees)

    def draw(self, name: str, path: Path) -> None:
        model, chosen = load(example_path(name))._model, self._figures[name]
        rows, columns = math.ceil(len(chosen) / 3), min(len(chosen), 3)
        figure = new_figure(f"{name}: {model.title}", rows, columns)
        for place, panel in enumerate(chosen, 1):
            options: dict[str, Any] = {"projection": "3d"} if panel.kind == "surface" else {}
            axes = figure.add_subplot(rows, columns, place, title=panel.title, **options)
            runs = {label: self._outcomes[_key(name, run)] for label, run in panel.runs.items()}
            getattr(panels, panel.kind)(axes, model, runs, panel.window)
        save(figure, path)
