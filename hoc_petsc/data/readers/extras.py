"""GRIB, Zarr and GeoTIFF, each through a library that an optional extra installs."""

import functools
import importlib.util
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.data.cf.variables import Dataset, Variable
from hoc_petsc.data.readers.labelled_arrays import labelled_contents
from hoc_petsc.errors import InputError

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class _Attributed(dict[str, Variable]):
    """With the file's own attributes."""

    attributes: dict[str, Any]


def opener_of(path: Path) -> Callable[[Path], AbstractContextManager[Dataset]] | None:
    """None for a file of any other format."""
    if path.is_dir():
        return _open_zarr if any((path / n).exists() for n in ("zarr.json", ".zgroup")) else None
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(_TIFF_STARTS):
        return _open_geotiff
    # A bulletin's heading may come first. The eighth byte of a message is its edition.
    message = start[start.find(b"GRIB") :]
    is_grib = start.startswith(b"GRIB") or (b"\r\r\n" in start and message[7:8] in (b"\1", b"\2"))
    return _open_grib if is_grib else None


def _need(module: str, name: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"it is {name}, which needs an extra: pip install 'hoc-petsc[{name.lower()}]'"
        )


@contextmanager
def _open_zarr(path: Path) -> Iterator[Dataset]:
    _need("zarr", "Zarr")
    import xarray

    # An absolute path is never taken for a URL.
    with xarray.open_dataset(
        path.resolve(), engine="zarr", decode_cf=False, cache=False, consolidated=False
    ) as stored:
        contents = _Attributed(labelled_contents(stored))
        contents.attributes = {str(key).lower(): value for key, value in stored.attrs.items()}
        yield contents


@contextmanager
def _open_grib(path: Path) -> Iterator[Dataset]:
    _need("cfgrib", "GRIB")
    status = path.stat()
    yield _grib_contents(path.resolve(), status.st_size, status.st_mtime_ns)


@functools.lru_cache(64)
def _grib_contents(path: Path, *version: int) -> Dataset:
    """Its index takes a pass over the whole file, so it is kept. It holds no file open."""
    import cfgrib
    import eccodes

    options: dict[str, Any] = {
        "errors": "raise",
        "time_dims": ("valid_time",),
        "read_keys": ["uvRelativeToGrid"],
    }
    try:
        # Without a file for its index, cfgrib makes that pass again for each variable.
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            warnings.simplefilter("ignore", FutureWarning)
            options["indexpath"] = f"{folder}/{{short_hash}}.idx"
            parts = cfgrib.open_datasets(str(path), backend_kwargs=options, cache=False)
    except eccodes.GribInternalError as error:
        raise InputError(f"it is truncated, or not GRIB ({error})") from None
    # Each part has one kind of level. A name that two parts use otherwise gets a number.
    merged: dict[Any, Any] = {}
    contents: dict[str, Variable] = {}
    for number, part in enumerate(parts, 1):
        clashes = [
            n
            for n in part.variables
            if n in merged and not (n in part.coords and part.variables[n].equals(merged[n]))
        ]
        part = part.rename({name: f"{name}{number}" for name in clashes})
        merged |= part.variables
        contents |= labelled_contents(part)
    return contents


@contextmanager
def _open_geotiff(path: Path) -> Iterator[Dataset]:
    _need("rasterio", "GeoTIFF")
    import rasterio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        raster = rasterio.open(path.resolve(), driver="GTiff")
    with raster:
        transform, crs = raster.transform, raster.crs
        if transform.is_identity or transform.b or transform.d:
            raise InputError(
                "its pixels are not placed along a map's axes: place them, as with gdalwarp"
            )
        units = ["degrees_east", "degrees_north"] if crs and crs.is_geographic else ["", ""]
        if crs and crs.is_projected:
            units = [f"{crs.linear_units_factor[1]!r} m".removeprefix("1.0 ")] * 2
        x = transform.c + transform.a * (np.arange(raster.width) + 0.5)
        y = transform.f + transform.e * (np.arange(raster.height) + 0.5)
        contents = {
            name: Variable.of(name, [name], line, units=own)
            for name, line, own in zip("xy", (x, y), units, strict=True)
        }
        if crs:
            contents["crs"] = Variable.of("crs", [], np.zeros(()), crs_wkt=crs.to_wkt())
        for band, description in enumerate(raster.descriptions):
            is_named = description and raster.descriptions.count(description) == 1
            name = description if is_named and description not in contents else f"band_{band + 1}"
            contents[name] = _band(raster, band, name)
        yield contents


def _band(raster: Any, band: int, name: str) -> Variable:
    def read(index: tuple[Any, ...]) -> Any:
        wanted = [np.arange(size)[each] for size, each in zip(raster.shape, index, strict=True)]
        window = tuple((int(each.min()), int(each.max()) + 1) for each in wanted)
        values = raster.read(band + 1, window=window, masked=True)
        rows, columns = (each - each.min() for each in wanted)
        return values[rows][..., columns].astype(float) * raster.scales[band] + raster.offsets[band]

    tags = {key.lower(): text for key, text in raster.tags(band + 1).items()}
    attributes = {key: tags.get(key, "") for key in ("standard_name", "long_name")}
    attributes |= {"units": raster.units[band] or tags.get("units", ""), "grid_mapping": "crs"}
    return Variable(name, ("y", "x"), raster.shape, np.dtype(raster.dtypes[band]), attributes, read)
