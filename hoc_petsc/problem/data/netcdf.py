"""NetCDF files and xarray's objects, as Variables."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.errors import InputError
from hoc_petsc.problem.data.classic_netcdf import least_size
from hoc_petsc.problem.data.variables import Dataset, Variable

STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
_LIMITS = ("valid_range", "valid_min", "valid_max")
_OTHER_FILLS = ("fillvalue", "fill_value", "missing", "missingvalue")


@contextmanager
def open_netcdf(path: Path) -> Iterator[Dataset]:
    import netCDF4

    # An absolute path is never taken for a URL.
    with netCDF4.Dataset(path.resolve()) as file:
        # The library reads the missing end of a classic file as zeros.
        if file.data_model.startswith("NETCDF3") and path.stat().st_size < least_size(file):
            raise InputError("the file is truncated")
        yield _Contents(file)


class _Contents(Mapping[str, Variable]):
    """A model's file may have hundreds of variables, so each is looked at only when asked for."""

    def __init__(self, file: Any):
        self._stored = dict(_walk(file))
        self._seen: dict[str, Variable] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)

    def __getitem__(self, name: str) -> Variable:
        if name not in self._seen:
            self._seen[name] = _variable(name, self._stored[name])
        return self._seen[name]


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, stored in group.variables.items():
        yield prefix + name, stored
    for name, inner in group.groups.items():
        yield from _walk(inner, f"{prefix}{name}/")


def _variable(name: str, stored: Any) -> Variable:
    import netCDF4

    attributes = {key.lower(): stored.getncattr(key) for key in stored.ncattrs()}
    dimensions, shape = tuple(stored.dimensions), tuple(stored.shape)
    if dimensions and stored.get_dims()[0].isunlimited():
        attributes["_unlimited"] = True
    if stored.dtype == "S1" and dimensions:
        stored.set_auto_chartostring(False)
        texts = np.asarray(netCDF4.chartostring(np.ma.filled(stored[:], b"")))
        return Variable(
            name, dimensions[:-1], shape[:-1], texts.dtype, attributes, texts.__getitem__
        )

    # Near-CF files name their fill values otherwise, or give them as text or in a wider type.
    fills = _numbers(attributes, *_OTHER_FILLS, "missing_value")
    packed = {"scale_factor", "add_offset"} & attributes.keys()
    if packed and any(np.asarray(attributes.get(key, 0)).dtype.kind == "f" for key in _LIMITS):
        # Such limits are for the unpacked values, but the library would test the packed ones.
        stored.set_auto_mask(False)
        default = netCDF4.default_fillvals.get(stored.dtype.str[1:])
        fills += _numbers(attributes, "_fillvalue") or [default]
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)

    def read(index: tuple[Any, ...]) -> Any:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "WARNING: .* not used since it", UserWarning)
            values = stored[index]
            for fill in fills if np.dtype(stored.dtype).kind in "iuf" else ():
                reach = abs(scale) / 2 if packed and stored.dtype.kind != "f" else 1e-7 * abs(fill)
                values = np.ma.masked_where(abs(values - (fill * scale + offset)) <= reach, values)
        return values

    return Variable(name, dimensions, shape, stored.dtype, attributes, read)


def _numbers(attributes: Mapping[str, Any], *keys: str) -> list[float]:
    found = []
    for value in (item for key in keys for item in np.ravel(attributes.get(key, []))):
        try:
            found.append(float(value))
        except ValueError:  # Such as "none".
            continue
    return found


def labelled_contents(labelled: Any) -> Dataset:
    """Of a DataArray or a Dataset. A lazy one stays lazy: only what is read is computed."""
    import xarray

    if isinstance(labelled, xarray.DataArray):
        clash = labelled.name is None or labelled.name in labelled.coords
        labelled = labelled.to_dataset(name="values" if clash else labelled.name)
    if any(_PACKING & each.attrs.keys() for each in labelled.variables.values()):
        labelled = xarray.decode_cf(labelled, decode_times=False, decode_timedelta=False)

    def variable(name: str, stored: Any) -> Variable:
        attributes = {str(key).lower(): value for key, value in stored.attrs.items()}
        if name in labelled.data_vars:
            attributes["coordinates"] = " ".join(map(str, labelled[name].coords))
        return Variable(
            str(name), tuple(map(str, stored.dims)), stored.shape, stored.dtype, attributes,
            lambda index: stored[index].to_numpy(),
        )  # fmt: skip

    return {str(name): variable(name, stored) for name, stored in labelled.variables.items()}
