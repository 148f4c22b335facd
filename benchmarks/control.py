"""What the step's control costs where stability sets the step, and a step's fixed cost."""

import statistics
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import hoc_petsc
from benchmarks.timing import MODES, SCHEMES, in_turns, seconds_of
from hoc_petsc.cli.console import table
from hoc_petsc.simulation.running import simulation_of

_GAUSSIANS = {
    "split": {"cells": 300, "integrator": "ssprk104"},
    "unsplit": {"cells": 104, "order": 6, **SCHEMES["unsplit"]},
}
_LINE = {"x": (0, 1), "cells": 200, "velocity": [1], "diffusivity": 1e-3, "step": 1e-3, "end": 1e6}
_LINE_METHODS = {"split": {"integrator": "ssprk2"}, "unsplit": {"scheme": "unsplit"}}


def _whole_run(settings: dict[str, Any], matrix_free: bool, *, control: bool) -> tuple[float, int]:
    model = hoc_petsc.load("rotating-gaussian", step="auto", **settings)._model
    with simulation_of(model, matrix_free=matrix_free) as simulation:
        simulation.prepare()
        if not control:
            memory = simulation.clock.control.memory
            memory.due, memory.estimated_step = 2**62, simulation.clock.plan.step
        seconds = seconds_of(lambda: simulation.take_steps(model.end, 2**62))
        return seconds, simulation.clock.steps


def cost_of_control() -> Iterator[str]:
    """The steps of rotating-gaussian with the error's control, over the same with no estimate."""
    rows = []
    for scheme, settings in _GAUSSIANS.items():
        for mode, free in MODES.items():
            pairs = [
                [_whole_run(settings, free, control=each) for each in (True, False)]
                for _ in range(5)
            ]
            ratio = statistics.median(first[0] / second[0] for first, second in pairs)
            rows.append([scheme, mode, pairs[0][0][1], pairs[0][1][1], f"{ratio:.3f}"])
    yield table(["scheme", "mode", "steps", "steps without", "time ratio"], rows)


def _small_step(method: dict[str, Any]) -> list[str]:
    problem = hoc_petsc.Problem(**_LINE, **method, initial="exp(-100*(x - 0.5)**2)")
    a, b, out = np.ones((3, 200))
    with simulation_of(problem._model, matrix_free=True) as simulation:
        seconds = in_turns(
            {
                "steps": lambda: simulation.take_steps(1e6, 50),
                "a + b": lambda: [a + b for _ in range(50)],
                "in place": lambda: [np.add(a, b, out) for _ in range(50)],
            }
        )
    steps = seconds.pop("steps")
    return [f"{steps / 50 * 1e6:.0f}", *(f"{steps / each:.0f}" for each in seconds.values())]


def cost_of_a_small_step() -> Iterator[str]:
    """A matrix-free step on 200 cells, its ledger included, in NumPy additions of that size."""
    rows = [[scheme, *_small_step(method)] for scheme, method in _LINE_METHODS.items()]
    yield table(["scheme", "microseconds", "times a + b", "times add(a, b, out)"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hoc_petsc.RunWarning)
    for benchmark in cost_of_control, cost_of_a_small_step:
        print(benchmark.__doc__, *benchmark(), sep="\n")
