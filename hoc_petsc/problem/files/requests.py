"""Finds and reads a problem's tables with `file`."""

import glob
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.data.cf import dates
from hoc_petsc.data.readers.sharing import once
from hoc_petsc.data.request import Request, is_labelled, name_of
from hoc_petsc.errors import InputError, at
from hoc_petsc.problem.tables import Table, any_table, choice, path_of, shown, table_of

KEYS = (
    *("file", "variable", "select", "index", "axes", "interpolation"),
    *("missing", "time", "period", "units", "dates"),
)
_CHOICES = {
    "interpolation": ("linear", "cubic", "nearest"),
    "time": ("interpolate", "repeat", "last"),
    "dates": ("day first", "month first"),
}


class _Worded(str):
    """A formula where the coordinate has numbers, and a name where it has names."""

    number = math.nan

    def __float__(self) -> float:
        return self.number


class StatedData(NamedTuple):
    """`kind` is the key that the data are given for, such as "velocity" or "parameters"."""

    kind: str
    value: Any
    request: Request


def names_a_file(value: Any, fields: Collection[str]) -> bool:
    """A side's table of values for each field is a table too, and a field may be called file."""
    keys = value if isinstance(value, Mapping) else ()
    return any(str(key).strip().lower() == "file" and key not in fields for key in keys)


def stated_data(tables: Table, folder: Path, number: Callable[[Any], float]) -> list[StatedData]:
    """Each file or labelled array in a problem. A bad one is left for its own key to report."""
    fields, found = tables.get("fields", {}), []

    def walk(kind: str, value: Any) -> None:
        if is_labelled(value) or isinstance(value, Path) or names_a_file(value, fields):
            with suppress(InputError, OSError):
                found.append(StatedData(kind, value, read_request(value, folder, number)))
        elif isinstance(value, Mapping | list | tuple):
            for item in value.values() if isinstance(value, Mapping) else value:
                walk(kind, item)

    walk("parameters", [*tables.get("parameters", {}).values()])
    walk("boundary", tables.get("boundary"))
    walk("inflow", tables.get("flow", {}).get("inflow"))
    walk("releases", tables.get("releases"))
    walk("fluid", tables.get("domain", {}).get("fluid"))
    for table in tables.get("equation", {}), *fields.values():
        for kind, value in table.items():
            walk(kind, value)
    return found


def read_request(value: Any, folder: Path, number: Callable[[Any], float]) -> Request:
    """`number` works out a value that may be a formula."""
    stated = isinstance(value, Mapping) and not is_labelled(value)
    table = table_of(value, KEYS) if stated else {"file": value}
    if "file" not in table:
        raise InputError('needs file = "..."')
    file = table.pop("file")
    files = list(file) if isinstance(file, list | tuple) else [file]
    if not files:
        raise InputError("file: the list is empty")
    found = [_stores(each, folder) for each in files]
    stores = [store for each in found for store in each]
    names = [name_of(each if _is_array(each) else folder / path_of(each)) for each in files]
    name = names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"
    plain = table.keys() <= {"variable"} and len(stores) == 1 and name == name_of(stores[0])
    for key, item in table.items():
        with at(key):
            table[key] = _option(key, item, number)
    if "period" in table and table.get("time") != "repeat":
        raise InputError("'period' goes with time = \"repeat\"")
    if both := table.get("select", {}).keys() & table.get("index", {}).keys():
        raise InputError(f"'{min(both)}' is in both 'select' and 'index'")
    return Request(tuple(stores), name, plain, **table)


def _is_array(value: Any) -> bool:
    return is_labelled(value) or getattr(value, "ndim", 0) > 0


def _stores(file: Any, folder: Path) -> list[Any]:
    if _is_array(file):
        return [file if is_labelled(file) else np.asanyarray(file)]
    path = path_of(file)
    if not set(str(path)) & set("*?[") or (folder / path).exists():
        return [folder / path]
    found = once((folder, path), lambda: glob.glob(str(path), root_dir=folder))
    matches = sorted(folder / match for match in found)
    if not matches:
        raise InputError(f"no file matches {folder / path}")
    return matches


def _option(key: str, value: Any, number: Callable[[Any], float]) -> Any:
    if key in _CHOICES:
        return choice(value, _CHOICES[key])
    if key == "missing":
        return number(value)
    if key == "period":
        period = dates.Seconds(dates.duration_of(value) or 0) or number(value)
        if not 0 < period < math.inf:
            raise InputError(f"must be positive, but is {period:g}")
        return period
    if key == "axes":
        return {axis: str(name) for axis, name in table_of(value, ("x", "y", "z", "t")).items()}
    if key in ("select", "index"):
        table = {str(name): item for name, item in any_table(value).items()}
        for name, item in table.items():
            if key == "index" and (
                isinstance(item, bool) or not isinstance(item, int | np.integer)
            ):
                raise InputError(f"{name}: must be a whole number, from 0, not {shown(item)}")
            if isinstance(item, list | tuple | Mapping):
                raise InputError(f"{name}: must be one value, not {shown(item)}")
            if isinstance(item, str) and not dates.date_of(item):
                table[name] = _Worded(item)
                with suppress(InputError):
                    table[name].number = number(item)
        return table
    return str(value)
