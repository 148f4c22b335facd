import errno
import os
import sys
import tomllib
from pathlib import Path
from unittest import mock

import netCDF4
import numpy as np
import pytest
import xarray
from file_support import (
    assert_same_files,
    bytes_written,
    cli,
    cli_refusal,
    command_on_a_small_disk,
    each,
    outcome_in_own_folder,
    write_last_columns,
)
from scipy.io import netcdf_file
from support import outcome, solve

import hoc_petsc
from benchmarks.processes import execute
from hoc_petsc.output.classic_header import read_beginnings
from hoc_petsc.output.columns import history_columns
from hoc_petsc.output.layout import FileLayout

SMALL = {"example": "square-wave", "cells": 16, "end": 0.5}


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_the_orientation_is_right(ranks):
    plane = {"x": (0, 12), "y": (0, 20), "cells": (12, 20), "initial": "x + 100*y", "end": 0}
    cube = plane | {"z": (0, 4), "cells": (12, 20, 4), "initial": "x + 100*y + 1e4*z"}
    jobs = [plane | {"options": {"output": "2.nc"}}, cube | {"options": {"output": "3.nc"}}]
    each(ranks, outcome, jobs)
    z, y, x = np.ogrid[:4, :20, :12]
    with xarray.open_dataset("2.nc") as flat, xarray.open_dataset("3.nc") as solid:
        assert (flat.u.dims, flat.u.dtype) == (("time", "y", "x"), np.float64)
        np.testing.assert_array_equal(flat.u, x + 100 * y)
        np.testing.assert_array_equal(solid.u[0], x + 100 * y + 1e4 * z)
        assert solid.u.sel(time=0, x=3, y=7, z=2) == 20703


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"every": None}, [0, 0.5]),
        ({"every": 0.1}, [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ({"every": 0.3}, [0, 0.3, 0.5]),
        ({"times": [1 / 3, 0.0123]}, [0.0123, 1 / 3]),
        ({"times": [0, 0.2, 7]}, [0, 0.2, 0.5]),
    ],
)
def test_frames_are_at_exactly_the_times_asked_for(settings, expected):
    solve(**SMALL | settings, source=1, initial=0, options={"output": "u.nc"})
    with xarray.open_dataset("u.nc") as result:
        assert result.time.values.tolist() == expected
        np.testing.assert_allclose(result.u.mean(("x", "y")), expected, atol=1e-14)


def test_the_file_holds_the_history_and_the_problem_as_it_was_run():
    result = solve(**SMALL, parameters={"nu": 0.02}, options={"output": "u.nc"})
    with xarray.open_dataset("u.nc") as stored:
        assert (stored.format_version, stored.package_version) == (2, hoc_petsc.__version__)
        assert len(stored.history_time) == result.summary["steps"] + 1
        for name, values in result.history.items():
            np.testing.assert_array_equal(stored[name], values)
        assert (stored.u_max[0], stored.u_max[-1]) == (1, stored.u[-1].max())
        assert stored.u_mass[-1] == pytest.approx(float(stored.u[-1].mean()), rel=1e-14)
        assert tomllib.loads(stored.problem)["parameters"]["nu"] == 0.02
        Path("again.toml").write_text(stored.problem)
        np.testing.assert_array_equal(solve("again.toml").gather(), stored.u[-1])


@pytest.mark.parametrize("option", ["output", "checkpoint"])
def test_an_existing_file_is_kept_unless_asked(option):
    Path("u.nc").write_text("precious")
    with pytest.raises(hoc_petsc.InputError, match="u.nc exists"):
        solve(**SMALL, options={option: "u.nc"})
    with pytest.raises(hoc_petsc.InputError, match="not finite"):
        solve(**SMALL, initial="1/x", options={option: "u.nc", "overwrite": True})
    assert Path("u.nc").read_text() == "precious"
    solve(**SMALL, options={option: "u.nc", "overwrite": True})
    assert Path("u.nc").read_bytes().startswith(b"CDF") and os.listdir() == ["u.nc"]


@pytest.mark.parametrize("flag", ["--output", "--checkpoint"])
@pytest.mark.parametrize(("path", "words"), [("absent/u.nc", "no folder"), (".", "a folder")])
def test_a_path_that_cannot_be_written_fails_before_the_first_step(flag, path, words):
    assert words in cli_refusal(f"run gaussian-1d --end 1e6 {flag} {path}", 2)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_is_a_clear_error_and_spoils_no_frame(ranks):
    Path("large.toml").write_text(
        "domain = { x = [0, 1], cells = 1_000_000 }\nequation.initial = 2\n"
        "time.end = 1\noutput = { every = 0.1, path = 'u.nc' }"
    )
    message = cli_refusal("run large.toml", ranks, 1, runner=command_on_a_small_disk)
    assert "u.nc: cannot be written" in message
    with xarray.open_dataset("u.nc") as result:
        assert len(result.time) == 5 and (result.u == 2).all()


def test_a_disk_that_fills_in_a_checkpoint_leaves_the_last_one(monkeypatch):
    solve(**SMALL, options={"checkpoint": "c.nc"})
    before = Path("c.nc").read_bytes()
    monkeypatch.setattr(os, "pwrite", mock.Mock(side_effect=OSError(errno.ENOSPC, "No space")))
    with pytest.raises(hoc_petsc.RunError, match="c.nc: cannot be written: No space"):
        solve(**SMALL | {"end": 0.6}, options={"checkpoint": "c.nc", "restart": "c.nc"})
    assert Path("c.nc").read_bytes() == before and os.listdir() == ["c.nc"]


@pytest.mark.parametrize("ranks", [1, 3, 4])
@pytest.mark.parametrize("runner", [outcome, outcome_in_own_folder])
def test_single_precision_and_strides_keep_the_right_nodes(ranks, runner):
    """With a stride of 13, some ranks have no node to write."""
    line = {"x": (0, 30), "cells": 30, "initial": "x + 0.1", "boundary": {"x": "wall"}}
    plane = line | {"y": (0, 20), "cells": (30, 20), "initial": "x + 0.1 + 100*y"}
    cube = plane | {"z": (0, 4), "cells": (30, 20, 4), "initial": "x + 0.1 + 100*y + 1e4*z"}
    cases = [(line, [13]), (plane, [3, 13]), (plane, [1, 1]), (cube, [4, 1, 3])]
    jobs = [
        problem | {"end": 0, "stride": stride, "precision": "single"}
        | {"options": {"output": f"{number}.nc"}}
        for number, (problem, stride) in enumerate(cases)
    ]  # fmt: skip
    each(ranks, runner, jobs)
    for number, (_, stride) in enumerate(cases):
        lines = [np.arange(0, *pair) for pair in zip((31, 20, 4), stride, strict=False)]
        exact = sum(100**n * line for n, line in enumerate(np.ix_(*lines))).T + 0.1
        with xarray.open_dataset(next(Path().rglob(f"{number}.nc"))) as result:
            assert result.u.dtype == np.float32
            np.testing.assert_array_equal(result.u[0], exact.astype(np.float32))
            for name, line in zip("xyz", lines, strict=False):
                np.testing.assert_array_equal(result[name], line)


@pytest.mark.parametrize("size", [1e39, 1e-50])
def test_single_precision_warns_of_what_it_cannot_hold(size):
    problem = hoc_petsc.Problem(x=(0, 1), cells=4, initial=size, end=0, precision="single")
    with pytest.warns(hoc_petsc.RunWarning, match="single precision cannot hold"):
        hoc_petsc.run(problem, output="u.nc")


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="needs Linux's count of bytes")
@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_no_rank_writes_more_than_the_file(ranks):
    problem = {"x": (0, 1), "y": (0, 1), "cells": 500, "initial": "x + 2*y", "end": 1}
    problem["every"] = 0.5
    written = each(ranks, bytes_written, [problem, problem | {"options": {"output": "u.nc"}}])[1]
    assert max(written) <= Path("u.nc").stat().st_size
    with xarray.open_dataset("u.nc") as result:
        np.testing.assert_allclose(result.u - result.x - 2 * result.y, 0, atol=1e-14)


@pytest.mark.parametrize("name", ["12:00.nc", "ufs:é.nc", "long" * 55 + ".nc"], ids=range(3))
def test_any_file_name_serves_on_several_ranks(name):
    ((_, fields),) = each(2, outcome, [SMALL | {"options": {"output": name}}])
    with xarray.open_dataset(Path(name).resolve()) as result:
        np.testing.assert_array_equal(result.u[-1], fields["u"])


def test_the_embedded_engine_writes_the_same_file_without_mpi():
    script = (
        "import sys, hoc_petsc as h; "
        "h.run(h.load('square-wave', cells=16, end=0.5), engine='scipy', output='scipy.nc'); "
        "assert 'mpi4py.MPI' not in sys.modules"
    )
    execute(sys.executable, "-c", script)
    each(4, outcome, [SMALL | {"options": {"output": "petsc.nc"}}])
    assert_same_files("scipy.nc", "petsc.nc")


def test_a_reader_that_shares_no_code_with_the_library_agrees():
    result = solve(**SMALL, probes={"p": [0.5, 0.5]}, options={"output": "u.nc"})
    with netcdf_file("u.nc", mmap=False) as stored:
        np.testing.assert_array_equal(stored.variables["u"][-1], result.gather())
        for name, values in result.history.items():
            np.testing.assert_array_equal(stored.variables[name][:], values)


@pytest.mark.parametrize(("cells", "form"), [(23170, "OFFSET"), (23171, "DATA")])
def test_frames_on_either_side_of_four_gibibytes(cells, form):
    """The file is sparse: only a corner of the last frame is written."""
    model = hoc_petsc.Problem(x=(0, 1), y=(0, 1), cells=cells, initial=0, end=1)._model
    layout = FileLayout(model, history_columns(model), {"content": "result"}, 1)
    layout.header.dimensions["time"] = 2
    Path("u.nc").write_bytes(layout.header.encode())
    os.truncate("u.nc", layout.frame_begins(2))
    each(2, write_last_columns, [(cells, layout.frame_begins(1))])
    with netCDF4.Dataset("u.nc") as result, open("u.nc", "rb") as file:
        assert result.data_model == f"NETCDF3_64BIT_{form}"
        assert result["u"][1, -2:, -3:].tolist() == [[0, 1, 2], [0, 1, 2]]
        assert read_beginnings(file)["time"] + 8 + 8 * (cells**2 + 1) == os.path.getsize("u.nc")
    os.remove("u.nc")


def test_no_name_of_the_users_collides_with_ours():
    names = ["u", "checksum", "time", "time_", "history", "history_time", "u_min", "u_probe_a"]
    names += ["self", "engine", "quantity"]
    probes = {name: [n / 8] for n, name in enumerate(["a b", "a_b", "a", "a_time", "é/" * 200])}
    problem = {
        "x": (0, 1), "cells": 8, "probes": probes, "parameters": {"title": 1, "record": 2},
        "fields": {name: {"initial": f"{n} + x", "source": 1} for n, name in enumerate(names)},
        "step": 0.25,
    }  # fmt: skip
    solve(**problem, end=1, options={"output": "u.nc", "checkpoint": "c.nc"})
    resumed = solve(**problem, end=2, options={"output": "u.nc", "restart": "c.nc"})
    with xarray.open_dataset("u.nc") as result:
        assert result.time__.values.tolist() == [0, 1, 2] and set(resumed.history) < set(
            result.variables
        )
        for number, name in enumerate(names):
            np.testing.assert_allclose(result[name][:, 0], number + np.arange(3))
            found = result.filter_by_attrs(field=name, kind="probe").values()
            lasts = {each.entry: float(each[-1]) - number - 2 for each in found}
            assert lasts == pytest.approx({probe: x for probe, (x,) in probes.items()})
    for kind in "", "--history", "--probes":
        cli(f"plot u.nc --field time {kind}")


@pytest.mark.parametrize(("calendar", "day"), [("standard", "02-29"), ("noleap", "03-01")])
def test_a_run_with_dates_has_cf_times_and_units(calendar, day):
    """The probe is added at a restart, so its earlier times are missing."""
    problem = {"x": (0, 1), "cells": 4, "initial": 1, "units": "kg m-3", "step": "1 h"}
    problem |= {"start": "2020-02-28T18:00", "calendar": calendar}
    solve(**problem, end="2 h", options={"output": "u.nc", "checkpoint": "c.nc"})
    solve(**problem, end="12 h", probes={"p": [0]}, options={"output": "u.nc", "restart": "c.nc"})
    with xarray.open_dataset("u.nc") as result:
        for times in result.time, result.history_time, result.u_probe_p_time:
            assert times[-1].dt.strftime("%Y-%m-%d %H:%M") == f"2020-{day} 06:00"
        assert result.u.units == result.u_max.units == result.u_probe_p.units == "kg m-3"
        assert result.Conventions.startswith("CF-")
