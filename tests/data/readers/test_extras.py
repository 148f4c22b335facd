"""GRIB, Zarr and GeoTIFF. Each test skips without its extra."""

import sys
from pathlib import Path

import numpy as np
import pytest
from model_files import assert_close, opened, refused, roms, whole
from support import solve


@pytest.mark.parametrize(
    ("module", "path", "start", "extra"),
    [
        ("cfgrib", "a.grb", b"GRIB", "grib"),
        ("rasterio", "a.tif", b"II*\0", "geotiff"),
        ("zarr", "a/zarr.json", b"{}", "zarr"),
    ],
)
def test_without_an_extra_the_message_gives_the_command(module, path, start, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    Path("a").mkdir()
    Path(path).write_bytes(start)
    assert f"pip install 'hoc-petsc[{extra}]'" in refused(file=path.partition("/")[0])


@pytest.mark.parametrize("version", [2, 3])
def test_packed_zarr(version):
    pytest.importorskip("zarr", "3")
    packing = {"u": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -9}}
    sea = roms()
    sea.u[:, :, 1, 2] = np.nan
    sea.to_zarr("sea.zarr", encoding=packing, zarr_format=version, consolidated=False)
    frame = whole(file="sea.zarr", layers="surface")[1]
    assert frame.velocity[0][0, 0].tolist() == [10, 11, 0, 13, 14, 15, 16]
    depth = {"file": "sea.zarr", "variable": "h"}
    flow = {"file": "sea.zarr", "layers": "surface"}
    result = solve(flow=flow, initial=depth, end=0, options={"output": "out.nc"})
    assert result.gather("u")[0, 0] == 40


def test_a_geotiff_lies_at_its_pixels_centres():
    rasterio = pytest.importorskip("rasterio")
    values = np.add.outer(100 * np.arange(5), np.arange(6)).astype("i2")
    values[0, 1] = -1
    corner = rasterio.Affine(10, 0, 500_000, 0, -10, 50)
    shape = {"width": 6, "height": 5, "count": 1, "dtype": "int16"}
    with rasterio.open(
        "a.tif", "w", crs="EPSG:32631", transform=corner, nodata=-1, **shape
    ) as file:
        file.write(values, 1)
        file.scales = [0.5]
    settings = {"initial": {"file": "a.tif", "missing": 7}, "boundary": {"all": "wall"}, "end": 0}
    found = solve(x=[500_005, 500_055], y=[5, 45], cells=[5, 4], **settings).gather("u")
    assert_close(found, np.where(values < 0, 7, values / 2)[::-1])
    # The zone's meridian is 3 E, and on it and the equator 0.0001 degree is 11.1275 and 11.053 m.
    in_degrees = {"x": [3.0003, 3.0004], "y": [1e-4, 2e-4], "cells": 4, "coordinates": "lonlat"}
    corner_value = solve(**in_degrees, **settings).gather("u")[0, 0]
    assert_close(corner_value, (100 * (45 - 11.053) + 3 * 11.1275 - 5) / 20, 1e-5)


def test_grib_2_with_steps_and_two_kinds_of_level():
    pytest.importorskip("cfgrib")
    eccodes = pytest.importorskip("eccodes")
    with Path("wind.grib2").open("wb") as file:
        for step, name, value in [
            (s, *each) for s in (0, 3) for each in (("10u", 2), ("10v", 1), ("2t", 9))
        ]:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            for key, own in {"shortName": name, "dataDate": 20200101, "step": step}.items():
                eccodes.codes_set(message, key, own)
            count = eccodes.codes_get_size(message, "values")
            eccodes.codes_set_values(message, np.full(count, float(value + step)))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    assert opened(file="wind.grib2").frame_times(0, 1, None).tolist() == [0, 10800]
    frame = whole(file="wind.grib2", frame=1)[1]
    assert_close(frame.velocity[0], 5)
    assert_close(frame.velocity[1], -4)  # Its rows run south.
    assert [each.name for each in Path().iterdir()] == ["wind.grib2"]
    Path("cut.grib2").write_bytes(Path("wind.grib2").read_bytes()[:-20])
    assert "truncated" in refused(file="cut.grib2")
