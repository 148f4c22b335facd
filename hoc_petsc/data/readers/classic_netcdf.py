"""The size of a classic NetCDF file, by the grammar in the format's specification."""

from typing import Any

import numpy as np

# The bytes of a count and of a file offset.
_WIDTHS = {"NETCDF3_CLASSIC": (4, 4), "NETCDF3_64BIT_OFFSET": (4, 8), "NETCDF3_64BIT_DATA": (8, 8)}
_TAG = 4


def least_size(dataset: Any) -> int:
    """The header and the values, less any gaps and empty texts, where writers differ."""
    count, offset = _WIDTHS[dataset.data_model]

    def counted(content: Any) -> int:
        size = len(content) if isinstance(content, str | bytes) else np.asarray(content).nbytes
        return count + size + -size % 4

    def attributes(owner: Any) -> int:
        pairs = [(name, owner.getncattr(name)) for name in owner.ncattrs()]
        return _TAG + count + sum(counted(name) + _TAG + counted(value) for name, value in pairs)

    size = 3 * (_TAG + count) + attributes(dataset)
    size += sum(counted(name) + count for name in dataset.dimensions)
    for name, variable in dataset.variables.items():
        size += counted(name) + (2 + variable.ndim) * count + attributes(variable) + _TAG + offset
        size += variable.size * variable.dtype.itemsize
    return int(size)
