"""xarray's DataArrays and Datasets."""

from collections.abc import Iterable
from typing import Any

from hoc_petsc.data.cf.packing import Packing
from hoc_petsc.data.cf.variables import Dataset, Variable

_PACKING = {"scale_factor", "add_offset", "_fillvalue", "missing_value", "_unsigned"}


def labelled_contents(labelled: Any) -> Dataset:
    """A lazy one stays lazy: only what is read is computed."""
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
        attributes["coordinates"] = " ".join(
            map(str, [attributes.get("coordinates", ""), *coordinates])
        )
    dimensions = tuple(map(str, stored.dims))
    variable = Variable(
        name, dimensions, stored.shape, stored.dtype, attributes, lambda at: stored[at].to_numpy()
    )
    if _PACKING & attributes.keys():
        return variable.unpacked()
    # xarray has unpacked it, but knows no valid range. Arithmetic drops the encoding, and
    # outdates that range.
    if variable.is_numeric and "dtype" in encoding:
        return variable._replace(limits=Packing(encoding["dtype"], attributes | encoding).limits())
    return variable
