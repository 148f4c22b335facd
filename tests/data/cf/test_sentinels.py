"""The usual marks for a gap are gaps, unless they may be data."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from support import solve

from hoc_petsc import InputError, Problem


def log_of(values, file="log.csv"):
    if file == "log.nc":
        xarray.Dataset({"q": ("time", np.float32(values))}, {"time": [0, 1, 2]}).to_netcdf(file)
    else:
        Path(file).write_text("t,q\n" + "".join(f"{t},{q}\n" for t, q in enumerate(values)))
    return {"file": file}


def source_of(data, **settings):
    problem = Problem(x=[0, 4], cells=4, initial=0, end=2, source=data, **settings)
    return problem._model.equations[0].source


@pytest.mark.parametrize("file", ["log.csv", "log.nc"])
@pytest.mark.parametrize(
    ("values", "is_gap"),
    [
        *(([0.5, each, 30], True) for each in (-9999, -999, -999.9, 9999, 1e20, 9.97e36, -99)),
        ([0, -9999, 50000], True),
        ([1013, 9999, 1020], True),
        ([1013, 999, 1020], False),
        ([999, 999, 999], False),
        ([-400, -999, -1500], False),
        ([1e18, 1e20, 0], False),
        ([0.5, -9998, 30], False),
    ],
)
def test_a_sentinel_is_a_gap_only_far_from_the_rest(values, is_gap, file):
    source = source_of(log_of(values, file) | {"missing": 7})
    assert source.evaluate(t=1.0) == pytest.approx(7 if is_gap else values[1], rel=1e-7)


@pytest.mark.parametrize(("far_end", "expected"), [(1.0, 7), (-9000.0, -9999)])
def test_a_block_is_judged_by_the_whole_variable(far_end, expected):
    """Or else ranks, which read blocks of their own, would disagree."""
    data = xarray.DataArray([-9999, 1, 1, 1, far_end], {"x": np.arange(5.0)})
    source = source_of({"file": data, "missing": 7}, boundary={"x": "wall"})
    assert source.evaluate(x=np.array([0.0, 1.0])).tolist() == [expected, 1]


@pytest.mark.parametrize("mark", ["-9999", "inf", "-inf"])
def test_the_refusal_names_what_made_the_gap(mark):
    with pytest.raises(InputError, match=f"has {mark}, .*t = 1.*missing = 0"):
        solve(x=[0, 4], cells=4, initial=0, end=2, source=log_of([1, mark, 2]))
