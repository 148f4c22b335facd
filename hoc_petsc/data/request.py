"""Which data a problem asks for, and how they are to be read."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True, eq=False)
class Request:
    """`stores` are paths or arrays. A `plain` request has one of them, and at most a `variable`."""

    stores: tuple[Any, ...]
    name: str
    plain: bool
    variable: str | None = None
    select: dict[str, Any] = field(default_factory=dict)
    index: dict[str, Any] = field(default_factory=dict)
    axes: dict[str, Any] = field(default_factory=dict)
    interpolation: str | None = None
    missing: float | None = None
    time: str | None = None
    period: float | None = None
    units: str | None = None
    dates: str | None = None


def is_labelled(value: Any) -> bool:
    """Whether it is xarray's. If nobody has imported that, it cannot be."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray | xarray.Dataset)


def is_data(value: Any) -> bool:
    if is_labelled(value):
        return bool(value.sizes)
    return isinstance(value, Mapping | Path) or getattr(value, "ndim", 0) > 0


def name_of(store: Any) -> str:
    if isinstance(store, Path):
        return str(store)
    return f"the {type(store).__name__}" if is_labelled(store) else "the array"
