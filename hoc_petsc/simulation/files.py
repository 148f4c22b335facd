"""The files of one run: which they are, whether they can be written, and their observers."""

import uuid
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from hoc_petsc.arrays import Array
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError, RunError
from hoc_petsc.output.checkpoint import Checkpoint, CheckpointWriter
from hoc_petsc.output.claims import Claim, InUse
from hoc_petsc.output.columns import GridErrors, HistoryColumn
from hoc_petsc.output.flow_fingerprints import flow_fingerprints
from hoc_petsc.output.last_sound import LastSound
from hoc_petsc.output.observer import Observer, Report
from hoc_petsc.output.paths import check_distinct, check_writable, unused_names
from hoc_petsc.output.result_file import ResultFile
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.statement import Problem
from hoc_petsc.simulation.inputs import input_files
from hoc_petsc.simulation.stated_time import errors_in_stated_time

if TYPE_CHECKING:
    from hoc_petsc.simulation.loop import Simulation


@dataclass
class RunFiles:
    """Methods are collective."""

    output: Path | None
    checkpoint: Path | None
    restart: Path | None
    overwrite: bool
    has_errors: bool = False
    run_id: str = ""
    _team: Team = field(default_factory=Team)
    _claims: list[Claim] = field(default_factory=list)
    _restart: Checkpoint | None = None
    _writer: CheckpointWriter | None = None
    _result: ResultFile | None = None
    _last_sound: LastSound | None = None

    def claim(self, team: Team, problem: Problem) -> None:
        """Refuse paths that cannot or must not be written, and keep other runs off the rest."""
        self._team = team
        with team.together():
            if team.is_root:
                self._claim(input_files(problem))
        self.run_id = team.broadcast(uuid.uuid4().hex)

    def _claim(self, inputs: list[tuple[Path, str]]) -> None:
        output, checkpoint, restart = self.output, self.checkpoint, self.restart
        if output:
            checkpoints = [(path, "a checkpoint") for path in (checkpoint, restart)]
            check_distinct(output, "the result", [*checkpoints, *inputs])
        if checkpoint:
            check_distinct(checkpoint, "a checkpoint", inputs)
        if restart and not restart.is_file():
            raise InputError(f"{restart}: no such checkpoint")
        # After a restart, the result file knows whether it is the run's own.
        goes_on = bool(checkpoint and restart and checkpoint.resolve() == restart.resolve())
        for path, is_own in (output, bool(restart)), (checkpoint, goes_on):
            if path:
                check_writable(path, may_replace=True)
                self._claims.append(Claim(path))
                check_writable(path, may_replace=self.overwrite or is_own)

    def _claim_unused(self, stem: str, folder: Path) -> Path:
        """Runs that share a folder, as a job array's do, are often told to stop all at once."""
        for path in unused_names(stem, ".nc", folder):
            check_writable(path, may_replace=True)
            with suppress(InUse):
                self._claims.append(Claim(path, may_take_over=False))
                if not path.exists():
                    break
        return path

    def _confirm_claims(self) -> None:
        with self._team.together():
            for claim in self._claims:
                claim.confirm()

    def notice(self, report: Report) -> None:
        """As the first observer, before the others write."""
        if report.is_frame or report.is_checkpoint or report.is_last:
            self._confirm_claims()

    def close(self) -> None:
        """Not collective."""
        while self._claims:
            self._claims.pop().close()

    def read_checkpoint(self, team: Team, model: Model) -> Model:
        """The model to build: a restart keeps its checkpoint's scheme."""
        if not self.restart:
            return model
        self._restart = Checkpoint(team, model, self.restart)
        if self.has_errors and not model.steady and self._restart.record.get("began_steady"):
            raise InputError(
                f"--estimate-error: this run starts from a steady state, by {self.restart}, and no "
                "other grid has that state. Make both runs on a second grid, and compare them"
            )
        if not self._restart.is_a_start(model):
            self.run_id = self._restart.run_id
        elif self.output:
            with team.together():
                if team.is_root:
                    check_writable(self.output, may_replace=self.overwrite)
        return replace(
            model, kept_scheme=self._restart.scheme, coast=self._restart.coast_for(model)
        )

    def open(self, model: Model, simulation: "Simulation") -> list[Observer]:
        """Restart if asked, prepare the first step, and only then touch the disk."""
        engine, stepper = simulation.engine, simulation.stepper
        model.fingerprints.update(flow_fingerprints(engine.team, engine.piece, model.stated))
        if self._restart:
            self._restart.check(model)
            self._restart.read_fields(engine, stepper.state.values, stepper.fluid)
        if self._restart and self._restart.is_a_start(model):
            self._restart = None
            simulation.start_afresh()
        if self._restart:
            self._restart.read_maps(engine, simulation.maps, stepper.fluid)
            simulation.restore(self._restart.record, self._restart.history)
        with errors_in_stated_time(model):
            simulation.prepare()
        accounts = simulation.accounts
        self._confirm_claims()
        observers: list[Observer] = []
        if _reads_data_on_the_way(model):
            self._last_sound = LastSound()
            observers.append(self._last_sound)
        if self.checkpoint or self._last_sound:
            observers.append(self._checkpoint_writer(model, simulation))
        if self.output:
            result = ResultFile(
                engine, model, self.output, accounts.columns, stepper.fluid, stepper.volumes,
                run_id=self.run_id, history_rows=accounts.most_rows(), has_errors=self.has_errors,
            )  # fmt: skip
            if self._restart:
                result.go_on(self._restart, accounts.history, overwrite=self.overwrite)
            else:
                result.begin()
            # A frame goes to disk before the checkpoint that counts on it.
            observers.insert(0, result)
            self._result = result
        return observers

    def add_errors(self, errors: GridErrors, history: dict[HistoryColumn, Array]) -> None:
        if self._result:
            self._confirm_claims()
            self._result.add_errors(errors.greatest, history)

    def _checkpoint_writer(self, model: Model, simulation: "Simulation") -> CheckpointWriter:
        self._writer = self._writer or CheckpointWriter(
            simulation.engine, model, self.checkpoint, simulation.accounts.columns,
            simulation.stepper.fluid, run_id=self.run_id, result_path=self.output,
        )  # fmt: skip
        return self._writer

    def save(self, model: Model, simulation: "Simulation", report: Report) -> Path:
        """Write a checkpoint that was not due. If none was named, it goes beside the result."""
        beside = self.output or Path(f"{model.name}.nc")
        path = self.checkpoint
        with self._team.together():
            if not path and self._team.is_root:
                try:
                    path = self._claim_unused(f"{beside.stem}-checkpoint", beside.parent)
                except InputError as error:
                    raise RunError(str(error)) from None
        path = Path(self._team.broadcast(path))
        self._checkpoint_writer(model, simulation).write(path, report)
        return path

    def rescue(self, model: Model, simulation: "Simulation") -> str:
        """When data fail, save the last sound state. Returns what to tell the user, if any."""
        report = self._last_sound and self._last_sound.report
        if not report:
            return ""
        self._confirm_claims()
        if self._result:
            self._result.notice(replace(report, is_last=True))
        path = self.save(model, simulation, report)
        time = model.stated_time(report.time)
        return f"The run is saved at t = {time:.6g}: go on with --restart {path}"


def _reads_data_on_the_way(model: Model) -> bool:
    drivers = [quantity for equation in model.equations for quantity in equation.drivers()]
    has_frames = any(len(each.frame_times(model.start, model.end)) for each in drivers)
    return has_frames or model.grid.is_curved
