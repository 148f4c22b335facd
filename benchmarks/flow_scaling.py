"""What a rank sends and reads in a [flow] run, and the scaling that would follow from it."""

import math
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4

import hoc_petsc
from benchmarks import traffic
from benchmarks.collectives import collectives_so_far, on_counted_ranks
from benchmarks.reading import FRAME_SECONDS, reading_of_a_run, write_ocean, write_problem
from benchmarks.timing import MODES, seconds_of
from hoc_petsc.cli.console import table
from hoc_petsc.data.readers.netcdf import LARGE_CHUNK
from hoc_petsc.data.series import FRAMES_AT_ONCE
from hoc_petsc.simulation.running import simulation_of

_RANKS, _PIECE, _STEPS_A_FRAME_READ = 10_000, 96, 25
# A chunk is a tile of a quarter of a rank's cells, or a whole frame.
_CHUNKS = {"tile": _PIECE // 2, "frame": None}
# Runs of so many frames differ by whole rounds of reading.
_SHORT, _LONG = 4, 4 + 2 * (FRAMES_AT_ONCE - 1)
_CELL_BYTES = 2 * 4


@contextmanager
def _through_frames(path: Path, matrix_free: bool, **settings: Any) -> Iterator[Any]:
    """A simulation, and an action that takes it to the next frame."""
    model = hoc_petsc.load(path, max_step=FRAME_SECONDS / _STEPS_A_FRAME_READ, **settings)._model
    options = "-log_view :/dev/null"  # PETSc counts its messages only while it keeps a log.
    with simulation_of(model, matrix_free=matrix_free, petsc_options=options) as simulation:

        def advance() -> None:
            simulation.take_steps(simulation.clock.time + FRAME_SECONDS, 10**6)

        simulation.prepare()
        advance()
        yield simulation, advance


def _sent_in_a_step(path: Path, matrix_free: bool) -> list[float]:
    """The most messages, bytes and reductions of any rank, as a mean from frame to frame."""
    with _through_frames(path, matrix_free) as (simulation, advance):
        engine, steps = simulation.engine, simulation.clock.steps
        before, collectives = engine.traffic(), collectives_so_far()
        advance()
        used = engine.traffic() - before
        counts = [used["messages"], used["bytes"], collectives_so_far() - collectives]
        return list(engine.team.maximum(counts) / (simulation.clock.steps - steps))


def _counts(folder: Path) -> dict[str, list[float]]:
    """For each mode, what is sent. For each kind of chunk, what a further frame costs."""
    counts = {mode: _sent_in_a_step(folder / f"tile-{_SHORT}.toml", MODES[mode]) for mode in MODES}
    for kind in _CHUNKS:
        _, short, long = (
            reading_of_a_run({"problem": folder / f"{kind}-{frames}.toml"})
            for frames in (_SHORT, _SHORT, _LONG)
        )
        more = {name: (long[name] - short[name]) / (_LONG - _SHORT) for name in long}
        with netCDF4.Dataset(folder / f"{kind}.nc") as file:
            cells, stored = file["mask_rho"].size, (folder / f"{kind}.nc").stat().st_size / _LONG
        counts[kind] = [
            more["read, all"] / stored,
            more["read, most"] / (stored * _PIECE**2 / cells),
            more["reductions, most"],
        ]
    return counts


def _counts_on(side: int, folder: Path) -> dict[str, list[float]]:
    for kind, chunk in _CHUNKS.items():
        write_ocean(folder / f"{kind}.nc", side * _PIECE, range(_LONG), chunk=chunk)
        for frames in _SHORT, _LONG:
            write_problem(folder / f"{kind}-{frames}.toml", f"{kind}.nc", frames)
    return on_counted_ranks(side**2, _counts, [folder], time_out=None)[0]


def _seconds_to_inflate_a_byte(path: Path) -> float:
    with netCDF4.Dataset(path) as file:
        began = time.perf_counter()
        size = file["u"][:].nbytes
        return (time.perf_counter() - began) / size


def _seconds_of_a_step(folder: Path, refine: int, mode: str) -> float:
    """On one rank, which reads its own frames."""
    write_ocean(folder / "alone.nc", traffic.WEAK_PIECE // refine, range(8))
    path = write_problem(folder / "alone.toml", "alone.nc", 8)
    with _through_frames(path, MODES[mode], refine=refine) as (simulation, advance):
        times = []
        for _ in range(5):  # The first frame, which is behind us, has more steps than these.
            steps = simulation.clock.steps
            times.append(seconds_of(advance) / (simulation.clock.steps - steps))
        return statistics.median(times)


def flow_scaling_model() -> Iterator[str]:
    """Counts for a run in compressed currents, with 96² cells a rank, and a model built on them."""
    with tempfile.TemporaryDirectory() as name:
        counts = {side**2: _counts_on(side, Path(name)) for side in (3, 4)}
        inflating = _seconds_to_inflate_a_byte(Path(name, "frame.nc"))
        seconds = {(r, m): _seconds_of_a_step(Path(name), r, m) for r in (1, 8) for m in MODES}

    def rows(names: Any) -> list[list[Any]]:
        return [[k, n, *(f"{e:.5g}" for e in counts[n][k])] for k in names for n in counts]

    yield table(["mode", "ranks", "messages a step", "bytes", "reductions"], rows(MODES))
    heading = ["times a frame is read", "most on a rank, in its own shares", "reductions a frame"]
    yield table(["chunk", "ranks", *heading], rows(_CHUNKS))
    latency, speed, most = traffic.LATENCY_SECONDS, traffic.BYTES_A_SECOND, counts[16]
    reduction = 2 * math.log2(_RANKS) * latency
    disk = min(speed, traffic.DISK_BYTES_A_SECOND / _RANKS)

    def reading(refine: int, kind: str) -> float:
        """The seconds that a frame adds, in all passes. None is saved by compression."""
        cells = (traffic.WEAK_PIECE // refine) ** 2
        own = _CELL_BYTES * cells
        if (
            kind == "tile" and cells / 4 < LARGE_CHUNK
        ):  # Each rank reads its neighbours' chunks too.
            return most[kind][1] * own / disk + most[kind][2] * reduction
        passes, _, reductions = most["frame"]
        waiting = own * (inflating + 1 / speed)
        if kind == "frame":  # All wait for its reader, which sends each its part.
            one_reader = _RANKS * (own * (inflating + 2 / speed) + 2 * latency)
            waiting = one_reader / (FRAMES_AT_ONCE - 1)
        return passes * (own / disk + waiting) + reductions * reduction

    def cell(refine: int, kind: str, mode: str) -> str:
        (messages, sent, reductions), compute = most[mode], seconds[refine, mode]
        whole = compute + messages * latency + sent * traffic.WEAK_PIECE / _PIECE / speed
        whole += reductions * reduction + reading(refine, kind) / _STEPS_A_FRAME_READ
        whole += 8 * traffic.WEAK_PIECE**2 / disk / traffic.STEPS_A_FRAME
        return f"{1e3 * whole:.3g} ms, {compute / whole:.0%}"

    yield (
        f"A model, not a measurement: the time of a step on {_RANKS:,} ranks with "
        f"{traffic.WEAK_PIECE}² nodes each, and one rank's time over that. A frame is read every "
        f"{_STEPS_A_FRAME_READ} steps, and one is written every {traffic.STEPS_A_FRAME:,}."
    )
    # Without refining, a frame would be too large for a chunk of HDF5's.
    cases = (8, "tile"), (8, "frame"), (1, "tile")
    yield table(
        ["refine", "chunk", *MODES], [[*each, *(cell(*each, m) for m in MODES)] for each in cases]
    )
