"""NetCDF files and xarray's objects, as Variables."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.data.cf.packing import Packing
from hoc_petsc.data.cf.variables import Dataset, Variable
from hoc_petsc.data.readers.classic_netcdf import least_size
from hoc_petsc.errors import InputError

STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_PACKING = {"scale_factor", "add_offset", "_fillvalue", "missing_value", "_unsigned"}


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

    stored.set_auto_maskandscale(False)
    variable = Variable(name, dimensions, shape, stored.dtype, attributes, stored.__getitem__)
    return _unpacked(variable) if isinstance(stored.datatype, np.dtype) else variable


def _unpacked(variable: Variable) -> Variable:
    if not variable.is_numeric:
        return variable
    packing = Packing(variable.dtype, variable.attributes)
    return variable._replace(
        read=lambda index: packing.unpack(variable.read(index)), limits=packing.limits()
    )


def labelled_contents(labelled: Any) -> Dataset:
    """Of a DataArray or a Dataset. A lazy one stays lazy: only what is read is computed."""
    import xarray

    if isinstance(labelled, xarray.DataArray):
        clash = labelled.name is None or labelled.name in labelled.coords
        labelled = labelled.to_dataset(name="values" if clash else labelled.name)
    variables = {}
    for name, stored in labelled.variables.items():
        coordinates = labelled[name].coords if name in labelled.data_vars else ()
        variables[str(name)] = _labelled_variable(str(name), stored, coordinates)
    return variables


def _labelled_variable(name: str, stored: Any, coordinates: Iterable[Any]) -> Variable:
    attributes, encoding = (
        {str(key).lower(): value for key, value in each.items()}
        for each in (stored.attrs, stored.encoding)
    )
    if coordinates:
        attributes["coordinates"] = " ".join(map(str, coordinates))
    dimensions = tuple(map(str, stored.dims))
    variable = Variable(
        name, dimensions, stored.shape, stored.dtype, attributes, lambda at: stored[at].to_numpy()
    )
    if _PACKING & attributes.keys():
        return _unpacked(variable)
    # xarray has unpacked it, but knows no valid range. Arithmetic drops the encoding, and
    # outdates that range.
    if variable.is_numeric and "dtype" in encoding:
        return variable._replace(limits=Packing(encoding["dtype"], attributes | encoding).limits())
    return variable
