"""Solves a finished run's problem again on another grid, and compares the two."""

import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from typing import TYPE_CHECKING

from hoc_petsc.engines.idle_ranks import IdleRanks
from hoc_petsc.engines.partition import ranks_that_fit
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError, RunError, RunWarning
from hoc_petsc.output.columns import GridErrors
from hoc_petsc.output.observer import Observer
from hoc_petsc.output.progress import Progress
from hoc_petsc.problem.adjoint import as_solved
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.statement import Problem
from hoc_petsc.simulation.grid_error import grid_errors
from hoc_petsc.simulation.other_grid import on_another_grid
from hoc_petsc.simulation.result import Result, on_every_rank
from hoc_petsc.simulation.signals import RelayedSignals, StopRequests
from hoc_petsc.simulation.stated_time import errors_in_stated_time

if TYPE_CHECKING:
    from hoc_petsc.simulation.loop import Simulation

Simulate = Callable[[Model, Team], AbstractContextManager["Simulation"]]


def estimate_errors(
    problem: Problem,
    own: Result,
    simulate: Simulate,
    watchers: Sequence[Observer],
    stop: StopRequests,
    *,
    progress: bool,
) -> GridErrors | None:
    """Collective among the working ranks. If the other grid fails, it warns and gives None."""
    team, grid = own._team, "another grid"

    def work(fewer: Team) -> Result | None:
        with ExitStack() as cleanup:
            simulation = cleanup.enter_context(simulate(model, fewer))
            cleanup.enter_context(errors_in_stated_time(model))
            simulation.stop = stop
            simulation.prepare(checks_setup=False)
            observers: list[Observer] = [*watchers, RelayedSignals(stop, idle.signal)]
            if progress and fewer.is_root:
                print(f"estimating the error: solving again on {grid}", file=sys.stderr, flush=True)
                shown = Progress(model.start, model.end, model.epoch, model.stated_time)
                observers.append(cleanup.enter_context(closing(shown)))
            has_ended = simulation.run(observers, stop, None).time == model.end
            return Result(model, simulation.engine, simulation) if has_ended else None

    try:
        with warnings.catch_warnings():  # They would be of a grid that the user did not ask for.
            warnings.simplefilter("ignore", RunWarning)
            with team.together(in_step=True):
                model = as_solved(on_another_grid(problem, own.summary["scheme"]))
            grid = "x".join(str(axis.cells + axis.whole_cells) for axis in model.axes) + " cells"
            idle = IdleRanks(team, ranks_that_fit(model.axes, team.size))
            other = idle.sit_out(work, lambda: stop.received)
    except (InputError, RunError) as error:
        if team.is_root:
            message = (
                f"there is no estimate of the error, as the run on {grid} failed: {error}. "
                "Compare with a finer grid instead, by `hoc-petsc convergence`"
            )
            warnings.warn(message, RunWarning, stacklevel=1)
        return None
    if number := team.broadcast(stop.received if other is None else 0):
        raise RunError(
            f"stopped by {signal.Signals(number).name} while estimating the error. The run itself "
            "had ended, and its files are whole"
        )
    other = on_every_rank(team, model.grid, other)
    errors: GridErrors = team.broadcast(grid_errors(problem._model, own, model, other))
    return errors
