"""The files of one run: which they are, whether they can be written, and their observers."""

import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError
from hoc_petsc.output.observer import Observer
from hoc_petsc.output.paths import check_writable, unused_name
from hoc_petsc.problem.model import Model

if TYPE_CHECKING:
    from hoc_petsc.engines.engine import Engine
    from hoc_petsc.simulation.loop import Simulation


@dataclass
class RunFiles:
    """NetCDF is imported only for a run that has files: it is slow to load."""

    output: Path | None
    checkpoint: Path | None
    restart: Path | None
    overwrite: bool
    run_id: str = ""

    def check(self, team: Team) -> None:
        with team.together():
            if team.is_root:
                self._check()
        self.run_id = team.broadcast(uuid.uuid4().hex)

    def _check(self) -> None:
        output, checkpoint, restart = (
            path and path.resolve() for path in (self.output, self.checkpoint, self.restart)
        )
        if output and output in (checkpoint, restart):
            raise InputError(f"{self.output}: cannot be both the result and a checkpoint")
        if self.restart and not self.restart.is_file():
            raise InputError(f"{self.restart}: no such checkpoint")
        if self.output:  # After a restart, the result file knows whether it is the run's own.
            check_writable(self.output, may_replace=self.overwrite or bool(restart))
        if self.checkpoint:
            check_writable(self.checkpoint, may_replace=self.overwrite or checkpoint == restart)

    def open(self, model: Model, engine: "Engine", simulation: "Simulation") -> list[Observer]:
        """Restart if asked, prepare the first step, and only then touch the disk."""
        restart = None
        if self.restart:
            from hoc_petsc.output.checkpoint import Checkpoint

            restart = Checkpoint(engine, model, self.restart, simulation.stepper.state.values)
            simulation.restore(restart.record, restart.history)
            self.run_id = restart.run_id
        simulation.prepare()
        observers = [self.checkpoint_writer(model, engine)] if self.checkpoint else []
        if self.output:
            from hoc_petsc.output.result_file import ResultFile

            result = ResultFile(
                engine,
                model,
                self.output,
                run_id=self.run_id,
                history_rows=simulation.most_history_rows(),
                restart=restart,
                overwrite=self.overwrite,
            )
            # A frame goes to disk before the checkpoint that counts on it.
            observers.insert(0, result)
        return observers

    def checkpoint_writer(self, model: Model, engine: "Engine") -> Observer:
        """For a run that named no checkpoint, it writes to a new file beside the result."""
        from hoc_petsc.output.checkpoint import CheckpointWriter

        beside = self.output or Path(f"{model.name}.nc")
        self.checkpoint = path = self.checkpoint or engine.team.broadcast(
            unused_name(f"{beside.stem}-checkpoint", ".nc", beside.parent)
        )
        return CheckpointWriter(engine, model, path, run_id=self.run_id, result_path=self.output)
