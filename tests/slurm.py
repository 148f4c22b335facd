"""Two schedulers for the manual's job script: a real Slurm on this machine, and a stand-in."""

import os
import pwd
import signal
import socket
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.processes import descendants, execute, started

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmix
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=ALL Default=YES
"""


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Slurm:
    def __init__(self, environment):
        self.environment = environment

    def call(self, *command, **options):
        return execute(*command, environment=self.environment, **options).stdout.strip()

    @contextmanager
    def job(self, script, ranks):
        size = "--nodes=1", f"--ntasks-per-node={ranks}"
        self._job = self.call("sbatch", "--parsable", "--output=job.log", *size, script)
        try:
            yield self._job
        finally:
            self.call("scancel", "--quiet", self._job)

    def near_the_time_limit(self):
        """Five minutes are then left, and Slurm sends what the script asked for."""
        self.call("scontrol", "update", f"JobId={self._job}", "TimeLimit=5")

    def exit_status(self):
        wait_until(lambda: not self.call("squeue", "--noheader"))
        report = self.call("scontrol", "show", "job", self._job)
        return int(report.partition("ExitCode=")[2].partition(":")[0])


@contextmanager
def one_machine_slurm(folder, environment):
    assert [name for _, name in socket.if_nameindex()] == ["lo", "nowhere"], (
        "Slurm is only started where no other machine can reach it: use scripts/test-debian.sh"
    )
    names = {"host": socket.gethostname().split(".")[0], "user": pwd.getpwuid(os.getuid()).pw_name}
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **names))
    slurm = Slurm(environment | {"SLURM_CONF": str(folder / "slurm.conf")})
    key = folder / "munge.key"
    key.touch(0o600)
    key.write_bytes(os.urandom(128))
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    munge = "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files
    with ExitStack() as daemons:
        log = daemons.enter_context((folder / "daemons.log").open("w"))
        for command in munge, ("slurmctld", "-D"), ("slurmd", "-D"):
            options = {"environment": slurm.environment, "stdout": log, "stderr": log}
            daemons.enter_context(started(*command, **options))
            wait_until((folder / "munge.socket").exists, 20)
        wait_until(lambda: slurm.call("sinfo", "--noheader", "--format=%T") == "idle", 60)
        yield slurm


class StandIn:
    """Runs the script at once, with mpiexec for srun, and signals its ranks as Slurm would."""

    def __init__(self, programs, environment):
        self._environment = environment
        (programs / "srun").write_text('#!/bin/sh\nexec mpiexec -n "$TASKS" "$@"\n')
        (programs / "srun").chmod(0o755)

    @contextmanager
    def job(self, script, ranks):
        name = Path(script).read_text().partition("#SBATCH --signal=")[2].partition("@")[0]
        self._warning = signal.Signals[f"SIG{name}"]
        environment = self._environment | {"TASKS": str(ranks)}
        with (
            open("job.log", "w") as log,
            started("bash", script, environment=environment, stdout=log, stderr=log) as process,
        ):
            self._process = process
            yield

    def near_the_time_limit(self):
        for process in descendants(self._process.pid):
            if Path(f"/proc/{process}/comm").read_text() == "hoc-petsc\n":
                os.kill(process, self._warning)

    def exit_status(self):
        return self._process.wait(180)
