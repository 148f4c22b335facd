"""Data from arrays and files."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import outcome, solve

from benchmarks.processes import on_ranks
from hoc_petsc import InputError

BOX = {"x": (0, 8), "y": (0, 6), "cells": (8, 6), "end": 0}
VALUES = np.add.outer(100.0 * np.arange(6), np.arange(8)) + 0.25
GRID = xarray.DataArray(VALUES, {"y": np.arange(6), "x": np.arange(8)}, name="c")


def read(name, **table):
    return solve(**BOX, initial={"file": name, **table}).gather()


def csv_text(delimiter=",", form="{}", values=VALUES):
    return "".join(delimiter.join(map(form.format, row)) + "\n" for row in values)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("kind", ["<f8", ">f8", "<f4", ">i4", "i8", "u2"])
def test_any_layout_of_npy(kind, order):
    np.save("data.npy", np.array(4 * VALUES, kind, order=order))
    np.testing.assert_array_equal(read("data.npy"), 4 * VALUES)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    "grid",
    [
        GRID,
        GRID.T,
        GRID[::-1],
        GRID.T[::-1],
        GRID.astype("f4"),
        xarray.concat([0 * GRID, GRID], "time"),
    ],
    ids=["plain", "transposed", "north first", "both", "single", "last frame"],
)
def test_any_layout_of_netcdf(grid, form):
    grid.to_netcdf("data.nc", format=form)
    np.testing.assert_array_equal(read("data.nc"), VALUES)


@pytest.mark.parametrize(
    "content",
    [
        csv_text().encode(),
        csv_text().encode("utf-8-sig"),
        csv_text("\t").encode("utf-16"),
        csv_text().replace("\n", "\r\n").encode(),
        csv_text(form='"{}"').encode(),
        csv_text(", ").encode() + b"\n\n",
        csv_text("  ", "{:.6e}").encode(),
        csv_text(";").replace(".", ",").encode(),
        ("a,b,c,d,e,f,g,h\n" + csv_text()).encode(),
        ("0,1,2,3,4,5,6,7\n" + csv_text()).encode(),
        ("# made by hand\n" + csv_text()).encode(),
    ],
    ids=range(11),
)
def test_csv_as_people_save_it(content):
    Path("data.csv").write_bytes(content)
    np.testing.assert_array_equal(read("data.csv"), VALUES)


@pytest.mark.parametrize("text", ["1\n2\n3\n4.5\n", "u\n1\n2\n3\n4.5\n", "1,2,3,4.5"])
def test_a_line_is_a_row_or_a_column(text):
    Path("line.csv").write_text(text)
    result = solve(x=(0, 1), cells=4, end=0, initial={"file": "line.csv"})
    assert result.gather().tolist() == [1, 2, 3, 4.5]


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        (
            "data.npy",
            lambda path: np.save(path, VALUES.T),
            "shape (8, 6), but the grid has shape (6, 8)",
        ),
        ("data.npy", lambda path: np.save(path, VALUES * 1j), "real numbers"),
        ("data.npy", lambda path: np.save(path, VALUES.astype(object)), "not an array of numbers"),
        (
            "data.npy",
            lambda path: np.save(path, np.where(VALUES > 400, np.nan, 1)),
            "is not finite (nan) at x = 0, y = 4",
        ),
        ("data.npy", lambda path: path.write_text("1,2"), "not a .npy"),
        ("data.npy", lambda path: None, "No such file"),
        (
            "data.nc",
            lambda path: xarray.Dataset({"a": GRID, "b": GRID}).to_netcdf(path),
            "which variable",
        ),
        ("data.nc", lambda path: GRID.where(GRID > 1).to_netcdf(path), "not finite"),
        (
            "data.csv",
            lambda path: path.write_text(csv_text().replace("201.25", "n/a")),
            "line 3: 'n/a'",
        ),
        (
            "data.csv",
            lambda path: path.write_text(csv_text().replace("201.25,", "")),
            "line 3 has 7 values",
        ),
        ("data.csv", lambda path: path.write_text(csv_text(";", "1,250")), "decimals or thousands"),
        ("data.csv", lambda path: path.write_text(""), "shape (0, 0)"),
    ],
)
def test_bad_data_are_refused(name, write, words):
    write(Path(name))
    with pytest.raises(InputError, match=f"equation.initial: .*{re.escape(words)}"):
        read(name)


@pytest.mark.parametrize("form", ["npy", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
def test_a_file_that_lacks_its_last_byte_is_refused(form):
    name = "data.npy" if form == "npy" else "data.nc"
    if form == "npy":
        np.save(name, VALUES)
    else:
        grid = GRID.assign_attrs(units="mol/l", valid_range=[0.0, 1e3])
        grid.to_netcdf(name, format=form, engine="netcdf4")
    np.testing.assert_array_equal(read(name), VALUES)
    Path(name).write_bytes(Path(name).read_bytes()[:-1])
    with pytest.raises(InputError, match="truncated"):
        read(name)


def test_paths_are_relative_to_the_problem_file():
    Path("case").mkdir()
    np.save("case/start.npy", [1, 2, 3, 4])
    Path("case/line.toml").write_text(
        'domain = { x = [0, 1], cells = 4 }\ntime.end = 0\nequation.initial.file = "start.npy"'
    )
    assert solve("case/line.toml").gather().tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("ranks", [1, 4])
def test_files_give_the_same_run_as_formulas(ranks):
    x, y = np.meshgrid(np.arange(12) / 12, np.arange(11) / 10)
    np.savetxt("start.csv", x * y, delimiter=",")
    np.save("psi.npy", np.sin(np.pi * y) * np.cos(2 * np.pi * x))
    flow = xarray.Dataset({"east": (("y", "x"), 1 + y), "north": (("y", "x"), y * (1 - y))})
    flow.to_netcdf("flow.nc")
    box = {"x": (0, 1), "y": (0, 1), "cells": (12, 10), "boundary": {"y": "wall"}, "end": 0.05}
    box |= {"bounds": (0, 2), "initial": "x*y"}
    stored = box | {"initial": {"file": "start.csv"}}
    jobs = [
        box | {"velocity": ["1 + y", "y*(1 - y)"]},
        stored | {"velocity": [{"file": "flow.nc", "variable": name} for name in flow]},
        box | {"stream_function": "sin(pi*y) * cos(2*pi*x)"},
        stored | {"stream_function": {"file": "psi.npy"}},
    ]
    fields = [fields["u"] for _, fields in on_ranks(ranks, outcome, jobs)]
    np.testing.assert_allclose(fields[1::2], fields[::2], rtol=0, atol=1e-13)
