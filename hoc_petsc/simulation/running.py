"""The public run()."""

import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

import numpy as np

from hoc_petsc.engines.idle_ranks import IdleRanks
from hoc_petsc.engines.selection import make_engine, start_team, working_ranks
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError, RunError, at
from hoc_petsc.formulas.quantities import DataError
from hoc_petsc.output.observer import Observer
from hoc_petsc.output.progress import Progress
from hoc_petsc.problem.adjoint import as_solved
from hoc_petsc.problem.files.reports import data_notes
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.statement import Problem, load
from hoc_petsc.problem.tables import path_of
from hoc_petsc.simulation.files import RunFiles
from hoc_petsc.simulation.result import Result, on_every_rank
from hoc_petsc.simulation.signals import RelayedSignals, StopRequests
from hoc_petsc.simulation.stated_time import errors_in_stated_time, in_stated_time
from hoc_petsc.simulation.watchdog import Watchdog

if TYPE_CHECKING:
    from hoc_petsc.simulation.loop import Simulation

PathLike = str | os.PathLike[str]


def run(
    problem: Problem | PathLike,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_every: int | None = None,
    restart: PathLike | None = None,
    estimate_error: bool = False,
    engine: str | None = None,
    matrix_free: bool = False,
    petsc_options: str | Sequence[str] = (),
    progress: bool = True,
) -> Result:
    """Solve a problem, and return its Result. Under mpiexec, call it on all ranks.

    Arguments:
        problem: A Problem, the path of a problem file, or the name of a bundled example.
        output: The NetCDF result file, in place of a problem file's `output.path`. Without either,
            none is written.
        overwrite: Whether the result or the checkpoint may replace a file.
        checkpoint: A file in which to save the state at the end, or when told to stop.
        checkpoint_every: The number of steps between further checkpoints.
        restart: A checkpoint to go on from.
        estimate_error: Whether to solve on a second grid too, and so give each field, probe and
            region a `grid_error`.
        engine: `"petsc"`, which is the default wherever it imports, or the serial `"scipy"`.
        matrix_free: Whether to store no matrices, which is faster and takes less memory.
        petsc_options: PETSc's options, such as `"-ksp_type cg -log_view"`, or a list of words.
        progress: Whether to print the opening lines and the progress, on standard error.

    It raises InputError for bad input, and RunError for a run that fails or is told to stop, on
    every rank.
    """
    everyone = start_team(engine)[1]
    if not isinstance(problem, Problem):
        with everyone.together(in_step=True):
            problem = load(problem)
    model = as_solved(problem._model)
    if checkpoint_every is not None and (checkpoint is None or checkpoint_every < 1):
        raise InputError("--checkpoint-every needs --checkpoint, and a positive number of steps")
    with at("output, checkpoint or restart"):
        paths = [None if path is None else path_of(path) for path in (output, checkpoint, restart)]
    files = RunFiles(paths[0] or model.output_path, paths[1], paths[2], overwrite, estimate_error)

    def simulate(model: Model, team: Team) -> AbstractContextManager["Simulation"]:
        return simulation_of(
            model, engine, matrix_free=matrix_free, petsc_options=petsc_options, team=team
        )

    def work(team: Team) -> Result:
        # Abort before the clean-up, which is collective.
        with ExitStack() as cleanup, everyone.never_hanging(), np.errstate(all="ignore"):
            watchers: list[Observer] = [RelayedSignals(stop, idle.signal)]
            # An idle rank cannot tell slow from stuck. The launcher ends it with the others.
            if everyone.size > 1:
                watchers.append(cleanup.enter_context(closing(Watchdog(model))))
            cleanup.callback(files.close)
            files.claim(team, problem)
            to_run = files.read_checkpoint(team, model)
            simulation = cleanup.enter_context(simulate(to_run, team))
            simulation.stop = stop
            observers = files.open(to_run, simulation)
            if progress and team.is_root:
                observers.append(_progress(to_run, simulation))
            for observer in observers:
                cleanup.callback(observer.close)
            observers = [*watchers, files, *observers]
            result = _run_to_end(to_run, simulation, files, observers, stop, checkpoint_every)
            if estimate_error:
                from hoc_petsc.simulation.second_run import estimate_errors

                errors = estimate_errors(
                    problem, result, simulate, watchers, stop, progress=progress
                )
                result._add_errors(errors)
                if errors:
                    files.add_errors(errors, result._columns)
            return result

    with ExitStack() as listening, everyone.never_hanging():
        idle = IdleRanks(everyone, working_ranks(everyone, model, petsc_options))
        stop = StopRequests()
        listening.enter_context(stop)
        return on_every_rank(everyone, model.grid, idle.sit_out(work, lambda: stop.received))


def _run_to_end(
    model: Model,
    simulation: "Simulation",
    files: RunFiles,
    observers: Sequence[Observer],
    stop: StopRequests,
    checkpoint_every: int | None,
) -> Result:
    try:
        with errors_in_stated_time(model):
            last = simulation.run(observers, stop, checkpoint_every)
    except DataError as error:
        if not (saved := files.rescue(model, simulation)):
            raise
        raise RunError(f"{str(error).rstrip('.')}. {saved}") from error
    if last.time < model.end:
        path = files.checkpoint or files.save(model, simulation, last)
        if simulation.failure:
            failure = in_stated_time(model, simulation.failure)
            raise RunError(f"{failure}. The run is saved: go on with --restart {path}")
        raise RunError(
            f"stopped by {signal.Signals(stop.received).name} "
            f"at t = {model.stated_time(last.time):.6g}; go on with --restart {path}"
        )
    return Result(model, simulation.engine, simulation)


def _progress(model: Model, simulation: "Simulation") -> Progress:
    """Announce the run, and return what shows how it goes."""
    stepper = simulation.stepper
    lines = [f"scheme: {stepper.name}{', as ' if stepper.reason else ''}{stepper.reason}"]
    lines += [f"data: {note}" for note in (*model.notes, *data_notes(model.stated))]
    print("\n".join(lines), file=sys.stderr, flush=True)
    shown = Progress(simulation.clock.time, model.end, model.epoch, model.stated_time)
    simulation.advise = shown.say
    return shown


@contextmanager
def simulation_of(
    model: Model,
    engine: str | None = None,
    *,
    matrix_free: bool = False,
    petsc_options: str | Sequence[str] = (),
    team: Team | None = None,
) -> Iterator["Simulation"]:
    """A simulation at its start. Numba is imported only here, so that bad input fails at once."""
    from hoc_petsc.simulation.loop import Simulation

    model, (name, everyone) = as_solved(model), start_team(engine)
    team = team or everyone
    solver = make_engine(name, team, model, matrix_free=matrix_free, options=petsc_options)
    with closing(solver):
        solver.compile_kernels()
        with closing(Simulation(model, solver)) as simulation:
            yield simulation
