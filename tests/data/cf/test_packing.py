"""Signs, fill values and valid ranges. The expected values follow from CF and the NetCDF guide."""

import warnings

import netCDF4
import numpy as np
import pytest
import xarray
from numpy import float32, int8, int16, int32, nan

import hoc_petsc
from hoc_petsc import InputError, Problem

UNSIGNED = {"_Unsigned": "true"}
HALVES = {"scale_factor": float32(0.5), "add_offset": float32(10)}
BYTES = int8([0, 100, -127, -56, -1])
SHORTS = int16([-200, -2, 0, 60, 200])
CASES = {
    "unsigned": (BYTES, UNSIGNED, [0, 100, 129, 200, 255]),
    "unsigned, fill": (BYTES, UNSIGNED | {"_FillValue": int8(-1)}, [0, 100, 129, 200, nan]),
    "unsigned, missing": (BYTES, UNSIGNED | {"missing_value": int8(-1)}, [0, 100, 129, 200, nan]),
    "unsigned, wider": (BYTES, UNSIGNED | {"missing_value": int16(255)}, [0, 100, 129, 200, nan]),
    "unsigned, range": (
        BYTES,
        UNSIGNED | {"valid_range": int8([1, -56])},
        [nan, 100, 129, 200, nan],
    ),
    "unsigned by range": (BYTES, {"valid_range": int16([0, 250])}, [0, 100, 129, 200, nan]),
    "unsigned, packed, fill, unpacked range": (
        BYTES,
        UNSIGNED | HALVES | {"_FillValue": int8(-1), "valid_range": float32([20, 200])},
        [nan, 60, 74.5, 110, nan],
    ),
    "signed": (BYTES.view("u1"), {"_Unsigned": "false"}, [0, 100, -127, -56, -1]),
    "default fill": (int16([1, 2, -32767, 4, 5]), {}, [1, 2, nan, 4, 5]),
    "packed range": (SHORTS, HALVES | {"valid_range": int16([-2, 60])}, [nan, 9, 10, 40, nan]),
    "wider type": (SHORTS, HALVES | {"valid_max": int32(60)}, [-90, 9, 10, 40, nan]),
    "unpacked range": (SHORTS, HALVES | {"valid_min": float32(10)}, [nan, nan, 10, 40, 110]),
    "packed range in floats": (
        SHORTS,
        {"scale_factor": 1e-3, "add_offset": 300.0, "valid_range": [-2.0, 60.0]},
        [nan, 299.998, 300, 300.06, nan],
    ),
    "negative scale": (
        SHORTS,
        {"scale_factor": -2.0, "valid_min": int16(0)},
        [nan, nan, 0, -120, -400],
    ),
    "unpacked missing": (
        SHORTS,
        {"scale_factor": 0.1, "missing_value": -0.2},
        [-20, nan, 0, 6, 20],
    ),
    "floats": (float32([0.1, 0.2, 0.3, 0.4, 9]), {"valid_max": 0.4}, [0.1, 0.2, 0.3, 0.4, nan]),
}


def write(stored, attributes):
    with netCDF4.Dataset("c.nc", "w") as file:
        file.createDimension("x", 5)
        file.createVariable("x", "f8", "x")[:] = range(5)
        file["x"].valid_max = 2.0  # A stale limit on a coordinate does no harm.
        variable = file.createVariable(
            "c", stored.dtype, "x", fill_value=attributes.get("_FillValue")
        )
        variable[:] = stored
        variable.setncatts({k: v for k, v in attributes.items() if k != "_FillValue"})


def problem(file="c.nc", **keys):
    data = {"file": file, "interpolation": "linear", **keys}
    return Problem(x=[0, 4], cells=4, boundary={"all": "wall"}, initial=data, end=0)


def values_in(file):
    values = problem(file, missing=-7)._model.equations[0].initial.evaluate(x=np.arange(5))
    return np.where(values == -7, nan, values)


@pytest.mark.parametrize("case", CASES)
def test_stored_numbers_mean_what_the_conventions_say(case):
    stored, attributes, expected = CASES[case]
    write(stored, attributes)
    np.testing.assert_allclose(values_in("c.nc"), expected, rtol=1e-7)
    if case not in ("default fill", "unsigned by range"):  # Nothing shows these to be undecoded.
        with xarray.open_dataarray("c.nc", mask_and_scale=False) as undecoded:
            np.testing.assert_allclose(values_in(undecoded), expected, rtol=1e-7)


def test_a_decoded_array_keeps_its_range_until_it_is_changed():
    write(*CASES["packed range"][:2])
    decoded = xarray.load_dataarray("c.nc")
    np.testing.assert_array_equal(values_in(decoded), [nan, 9, 10, 40, nan])
    doubled = (2 * decoded).assign_attrs(decoded.attrs)
    np.testing.assert_array_equal(values_in(doubled), [-180, 18, 20, 80, 220])


def test_a_stale_limit_is_named_whether_or_not_its_gaps_are_allowed():
    write(float32([0, 0.5, 1, 1.5, 2]), {"valid_max": float32(1)})
    with pytest.raises(InputError, match="beyond its valid_max"):
        hoc_petsc.run(problem())
    with pytest.warns(hoc_petsc.RunWarning, match="beyond its valid_max"):
        hoc_petsc.run(problem(missing=0))


@pytest.mark.parametrize("stored", [float32([0, 1, 2, 3, 9999]), np.uint8([0, 1, 2, 3, 251])])
def test_flags_beyond_the_range_are_gaps_without_a_warning(stored):
    write(stored, {"valid_max": stored.dtype.type(250)})
    with warnings.catch_warnings(action="error"):
        assert hoc_petsc.run(problem(missing=0)).gather().tolist() == [0, 1, 2, 3, 0]
