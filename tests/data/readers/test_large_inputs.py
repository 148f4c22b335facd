"""What ranks read stays flat as they, or the files, grow in number."""

import hashlib
import json
import os
import sys
import warnings
from pathlib import Path
from unittest import mock

import netCDF4
import numpy as np
import pytest
import xarray
from file_support import cli_refusal, each, failure, from_every_rank, outcome_in_own_folder
from support import make_problem, outcome, solve

import hoc_petsc
from benchmarks.reading import counting, over_ranks, write_ocean, write_problem
from hoc_petsc.data.readers import netcdf
from hoc_petsc.engines.selection import start_team
from hoc_petsc.output.checkpoint import Checkpoint
from hoc_petsc.output.signature import signature
from hoc_petsc.simulation.running import simulation_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="bytes are counted in /proc")
CELLS = 96
BOX = {"x": (0, 1), "y": (0, 1), "velocity": [1, 0], "end": 1e-3}


def field_and_values_inflated(path):
    """Over all ranks. Small chunks count as large, and the library keeps none between reads."""
    inflated, variable_of = [], netcdf._variable

    def counted(name, stored):
        variable = variable_of(name, stored)

        def read(index):
            if len(variable.shape) == 3:
                inflated.append(np.prod(variable.shape[1:]))
            return variable.read(index)

        return variable._replace(read=read)

    with (
        mock.patch.multiple(netcdf, LARGE_CHUNK=CELLS**2, _variable=counted),
        warnings.catch_warnings(action="ignore", category=hoc_petsc.RunWarning),
    ):
        field = hoc_petsc.run(path, matrix_free=True, progress=False).gather("u")
    return field, float(start_team("petsc")[1].total(sum(inflated)))


def test_ranks_inflate_no_more_chunks_than_one_does():
    """Each for itself, four would inflate four times as many."""
    write_ocean(Path("ocean.nc"), CELLS, range(12))
    with xarray.open_dataset("ocean.nc") as ocean:
        u = ocean.u.rename(eta_u="y", xi_u="x", ocean_time="time")
        u = u.assign_coords(x=100.0 * u.x, y=100.0 * u.y).rename("u")
        u.to_netcdf("box.nc", encoding={"u": {"zlib": True, "chunksizes": (1, *u.shape[1:])}})
    Path("box.toml").write_text(
        "[domain]\nx = [0, 9600]\ny = [0, 9600]\ncells = 96\n"
        '[equation]\nvelocity = [{ file = "box.nc", variable = "u" }, 0]\n'
        'initial = "exp(-((x - 4800)/900)**2)"\n[boundary]\nx = { open = 0 }\ny = "wall"\n'
        "[time]\nstart = 2026-01-01T00:00:00Z\nend = 6600\n"
    )
    paths = [
        write_problem(Path("forward.toml"), "ocean.nc", 12),
        write_problem(Path("backward.toml"), "ocean.nc", 12, 'direction = "backward"'),
        Path("box.toml"),
    ]
    alone, shared = (each(ranks, field_and_values_inflated, paths) for ranks in (1, 4))
    for (expected, least), (found, inflated) in zip(alone, shared, strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
        assert 0 < inflated < 1.5 * least


def test_a_damaged_chunk_is_an_error_on_every_rank():
    write_ocean(Path("ocean.nc"), 256, range(3))
    content = bytearray(Path("ocean.nc").read_bytes())
    content[-50_000:-40_000] = bytes(10_000)
    Path("ocean.nc").write_bytes(content)
    write_problem(Path("p.toml"), "ocean.nc", 3)
    assert "ocean.nc: cannot be read" in cli_refusal("run p.toml", 4)


def opened_to_load(path):
    with counting() as counts, start_team("petsc")[1].together(in_step=True):
        hoc_petsc.load(path)
    return over_ranks(counts)


@pytest.mark.parametrize("ranks", [1, 4])
def test_the_ranks_share_out_the_headers_of_many_files(ranks):
    """Among them, they open a further file for its header, and to see that its grid is the same."""
    for day in range(24):
        write_ocean(Path(f"day-{day // 8}{day % 8}.nc"), 12, range(day, day + 1))
    paths = [write_problem(Path(f"{n}.toml"), f"day-[0-{n}]?.nc", 2) for n in (0, 2)]
    few, many = each(ranks, opened_to_load, paths)
    assert many["opened, all"] - few["opened, all"] <= 2 * 16
    assert many["opened, most"] - few["opened, most"] <= 2 * 16 / ranks
    assert many["reductions, most"] == few["reductions, most"]


def signature_and_bytes(settings):
    model = make_problem(**settings)._model
    with counting() as counts:
        found = signature(start_team("petsc")[1], model)
    return found, over_ranks(counts)


def test_a_signature_reads_only_what_is_used_and_each_rank_a_share():
    values = np.random.default_rng(0).random((8, 512, 512))
    for name, frames in ("short.nc", values[-1:]), ("long.nc", values):
        xarray.Dataset({"u": (("time", "y", "x"), frames)}).to_netcdf(name)
    jobs = [BOX | {"cells": 512, "initial": {"file": name}} for name in ("short.nc", "long.nc")]
    (short, _), (long, alone) = each(1, signature_and_bytes, jobs)
    (_, _), (same, shared) = each(4, signature_and_bytes, jobs)
    assert short == long == same
    assert alone["read, all"] < 1.2 * values[0].nbytes
    # A tile has half of each of its rows, and the library may read across the gaps.
    assert shared["read, most"] < 0.6 * values[0].nbytes


def test_a_checkpoint_that_knows_its_array_by_a_digest_still_restarts():
    values = np.random.default_rng(0).random((16, 16))
    np.save("start.npy", values)
    problem = BOX | {"cells": 16, "initial": {"file": "start.npy"}}
    solve(**problem, options={"checkpoint": "new.nc"})
    solve(**problem, options={"checkpoint": "old.nc"})
    with netCDF4.Dataset("old.nc", "a") as file:
        digest = hashlib.sha256(Path("start.npy").read_bytes()).hexdigest()
        file.signature = json.dumps(json.loads(file.signature) | {"initial data of u": [digest]})
    later = [problem | {"end": 2e-3, "options": {"restart": n}} for n in ("old.nc", "new.nc")]
    old, new = each(2, outcome, later)
    np.testing.assert_array_equal(old[1]["u"], new[1]["u"])
    values[[3, 4], 5] = values[[4, 3], 5]
    np.save("start.npy", values)
    for refusal in each(2, failure, later):
        assert "another initial data of u" in refusal


def bytes_to_restart(cells):
    model, team = make_problem(**BOX, cells=cells, initial="x")._model, start_team("petsc")[1]
    with simulation_of(model, matrix_free=True) as simulation:
        Checkpoint(team, model, Path("state.nc"))  # So that imports are not counted.
        with counting() as counts:
            checkpoint = Checkpoint(team, model, Path("state.nc"))
            checkpoint.read_fields(simulation.engine, simulation.stepper.state.values, None)
    return over_ranks(counts)


@pytest.mark.parametrize("ranks", [1, 4])
def test_a_restart_reads_each_value_once(ranks):
    solve(**BOX, cells=512, initial="x", options={"checkpoint": "state.nc", "matrix_free": True})
    (counts,) = each(ranks, bytes_to_restart, [512])
    assert 8 * 512**2 <= counts["read, all"] < 1.2 * os.path.getsize("state.nc")
    assert counts["opened, all"] == counts["opened, most"]


def files_that_mpi_created(settings):
    from mpi4py import MPI

    created, open_file = [], MPI.File.Open

    def recorded(communicator, name, mode):
        if mode & MPI.MODE_CREATE and not os.path.exists(name):
            created.append(name)
        return open_file(communicator, name, mode)

    with mock.patch.object(MPI, "File", mock.Mock(Open=recorded)):
        solve(**settings)
    return sum(from_every_rank(len(created)))


def test_mpi_creates_the_files_so_that_its_hints_on_striping_count():
    files = {"output": "u.nc", "checkpoint": "state.nc"}
    job = BOX | {"cells": 16, "initial": "x", "options": files}
    assert each(2, files_that_mpi_created, [job]) == [2]


def warnings_in_own_folder(settings):
    with mock.patch("warnings.warn") as warn:
        outcome_in_own_folder(settings)
    return sum(from_every_rank([str(call.args[0]) for call in warn.call_args_list]), [])


def test_writing_through_the_first_rank_is_warned_of_once():
    files = {"checkpoint": "state.nc", "checkpoint_every": 1}
    job = BOX | {"cells": 16, "initial": "x", "step": 2.5e-4, "options": files}
    (said,) = each(2, warnings_in_own_folder, [job])
    assert len({text for text in said if "the first writes every part" in text}) == 1
