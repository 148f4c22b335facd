import os
import resource
import signal
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import outcome, refusal, solve

import hoc_petsc
from benchmarks.processes import on_ranks

SMALL = {"example": "square-wave", "cells": 16, "end": 0.5}


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_the_orientation_is_right(ranks):
    plane = {"x": (0, 12), "y": (0, 20), "cells": (12, 20), "initial": "x + 100*y", "end": 0}
    cube = plane | {"z": (0, 4), "cells": (12, 20, 4), "initial": "x + 100*y + 1e4*z"}
    jobs = [plane | {"options": {"output": "2.nc"}}, cube | {"options": {"output": "3.nc"}}]
    on_ranks(ranks, outcome, jobs)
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
    assert words in refusal("run", "gaussian-1d", "--end", 1e6, flag, path, ranks=2)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_is_a_clear_error_and_spoils_no_frame(ranks):
    """A limit on file size stands in for the disk. MPI's own files need some megabytes of it."""

    def limit_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000_000, 50_000_000))

    Path("large.toml").write_text(
        "domain = { x = [0, 1], cells = 1_000_000 }\nequation.initial = 2\n"
        "time.end = 1\noutput = { every = 0.1, path = 'u.nc' }"
    )
    message = refusal("run", "large.toml", status=1, ranks=ranks, preexec_fn=limit_size)
    assert "u.nc: cannot be written" in message
    with xarray.open_dataset("u.nc") as result:
        assert len(result.time) == 5 and (result.u == 2).all()
