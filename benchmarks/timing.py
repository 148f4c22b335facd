"""What the benchmarks share: a step to time, the triad to time it against, and a fair clock."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any
from unittest import mock

import numba
import numpy as np

import hoc_petsc
from hoc_petsc.arrays import Array
from hoc_petsc.simulation.running import simulation_of

Action = Callable[[], Any]
# Settings for the paper's examples, which name the split scheme's keys.
SCHEMES: dict[str, dict[str, Any]] = {
    "split": {},
    "unsplit": {"scheme": "unsplit", "integrator": None, "limiter": None},
}
MODES = {"assembled": False, "matrix-free": True}

_WARM_UP_STEPS = 5
_SECONDS_A_TURN = 0.05


@numba.njit
def _triad(a: Array, b: Array, c: Array) -> None:
    for i in range(a.size):
        a[i] = b[i] + 0.5 * c[i]


def triad(nodes: int) -> Action:
    arrays = [np.full(nodes, value) for value in (1.0, 2.0, 3.0)]
    return lambda: _triad(*arrays)


def all_tiles() -> Any:
    """A run that is set up within this block skips none, so its cost is that of the whole grid."""
    return mock.patch("hoc_petsc.scheme.fct.stepper.can_skip", return_value=False)


@contextmanager
def stepping(
    example: str = "rotating-gaussian",
    *,
    matrix_free: bool = False,
    petsc_options: str = "",
    skips_tiles: bool = False,
    **settings: Any,
) -> Iterator[Action]:
    """An action that takes one whole step of a run, its ledger included."""
    model = hoc_petsc.load(example, **settings)._model
    with ExitStack() as stack:
        with nullcontext() if skips_tiles else all_tiles():
            making = simulation_of(model, matrix_free=matrix_free, petsc_options=petsc_options)
            simulation = stack.enter_context(making)
        simulation.take_steps(model.end, _WARM_UP_STEPS)
        yield lambda: simulation.take_steps(model.end, 1)


def seconds_of(action: Action, repeats: int = 1) -> float:
    began = time.perf_counter()
    for _ in range(repeats):
        action()
    return (time.perf_counter() - began) / repeats


def in_turns(actions: Mapping[str, Action], rounds: int = 21) -> dict[str, float]:
    """Each action's median seconds. They take turns, so that a slow spell falls on all alike."""
    for action in actions.values():
        action()
    repeats = {name: 1 + int(_SECONDS_A_TURN / seconds_of(each)) for name, each in actions.items()}
    times = [
        {name: seconds_of(action, repeats[name]) for name, action in actions.items()}
        for _ in range(rounds)
    ]
    return {name: statistics.median(each[name] for each in times) for name in actions}
