"""The keys of a problem file: what they are, how they may be spelt, and how to change them."""

import datetime
import json
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES
from hoc_petsc.data.cf import dates
from hoc_petsc.errors import InputError, at, suggest

FORMAT_VERSION = 1

Table = dict[str, Any]

SIDE_KEYS = (*(name + end for name in AXIS_NAMES for end in ("", "_lower", "_upper")), "all")
TRANSPORT_KEYS = ("flux", "velocity", "stream_function", "vector_potential")
EQUATION_KEYS: tuple[str, ...] = (
    "diffusivity",
    *TRANSPORT_KEYS,
    "source",
    "initial",
    "exact",
    "bounds",
)
EQUATION_KEYS += ("capacity", "form", "project", "units", "carried", "storage", "dispersivity")
SETTINGS = {
    "domain": (*AXIS_NAMES, "cells", "like", "coordinates", "fluid", "coast"),
    "equation": EQUATION_KEYS,
    "time": ("start", "end", "step", "tolerance", "max_step", "breaks", "calendar", "unit")
    + ("direction",),
    "method": ("limiter", "integrator", "tvb", "scheme", "order", "together"),
    "output": ("path", "times", "every", "probes", "precision", "stride")
    + ("maps", "threshold", "regions"),
}
_TABLE_OF = {key: table for table, keys in SETTINGS.items() for key in keys}
_NESTED = "parameters", "boundary", "fields", "flow"
FLOW_KEYS = ("file", "grid", "velocity", "layers", "refine", "window", "heads", "inflow")
_TOP_KEYS: tuple[str, ...] = ("format_version", "title", "parameters", "fields", "boundary", "flow")
_LISTS = "releases", "wells"
_TOP_KEYS += (*_LISTS, *SETTINGS)


def shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def required(table: Table, key: str) -> Any:
    if key not in table:
        raise InputError("is missing")
    return table[key]


def choice(value: Any, choices: Collection[str]) -> str:
    word = str(value).strip().lower()
    if not isinstance(value, str) or word not in choices:
        raise InputError(f"unknown choice {shown(value)}; {suggest(word, choices)}")
    return word


def is_word(value: Any, word: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == word


def path_of(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"must be the name of a file, not {shown(value)}")
    return Path(os.path.expanduser(str(value).strip()))


def any_table(value: Any) -> Table:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table, not {shown(value)}")
    return dict(value)


def table_of(value: Any, keys: Collection[str]) -> Table:
    """A table with only the given keys, in their usual spelling."""
    table: Table = {}
    for spelling, item in any_table(value).items():
        key = re.sub(r"[- ]", "_", str(spelling).strip().lower())
        if key not in keys:
            hint = f"it belongs in [{_TABLE_OF[key]}]" if key in _TABLE_OF else suggest(key, keys)
            raise InputError(f"unknown key {shown(spelling)}; {hint}")
        if key in table:
            raise InputError(f"'{key}' is given twice")
        table[key] = item
    return {key: item for key, item in table.items() if item is not None}


def normalised(document: Any) -> Table:
    """A copy of a problem's tables with every key checked and in its usual spelling."""
    versions = [v for k, v in any_table(document).items() if str(k).lower() == "format_version"]
    if versions and str(versions[0]).strip() != str(FORMAT_VERSION):
        raise InputError(
            f"format_version: this hoc-petsc reads format {FORMAT_VERSION}, "
            f"not {shown(versions[0])}: upgrade it"
        )
    tables = table_of(document, _TOP_KEYS)
    for name, keys in (SETTINGS | {"boundary": (*SIDE_KEYS, "solid"), "flow": FLOW_KEYS}).items():
        if name in tables:
            with at(name):
                tables[name] = table_of(tables[name], keys)
    for name in ("parameters", "fields"):
        if name in tables:
            with at(name):
                tables[name] = any_table(tables[name])
    for name, field in tables.get("fields", {}).items():
        with at(f"fields.{name}"):
            tables["fields"][name] = table_of(field, (*EQUATION_KEYS, "boundary"))
    return tables


def changed(tables: Table, settings: Mapping[str, Any]) -> Table:
    """The tables with settings, named by their keys alone, put in. None removes a setting."""
    result = {name: dict(item) if isinstance(item, dict) else item for name, item in tables.items()}
    known = [key for key in _TABLE_OF if key != "path"]
    for key, value in settings.items():
        if key in ("title", *_LISTS) or (key in _NESTED[1:] and value is None):
            result[key] = value
        elif key in _NESTED:
            with at(key):
                result[key] = result.get(key, {}) | any_table(value)
        elif key in FLOW_KEYS and key not in known:
            result.setdefault("flow", {})[key] = value
        elif key in known:
            table = result.setdefault(_TABLE_OF[key], {})
            for rivals in (TRANSPORT_KEYS, ("times", "every")):
                for rival in set(rivals if key in rivals else ()) - set(settings):
                    table.pop(rival, None)
            table[key] = value
        else:
            others = ["title", *_LISTS, *_NESTED, *FLOW_KEYS]
            raise InputError(f"unknown setting '{key}'; {suggest(key, [*known, *others])}")
    return normalised(result)


def as_toml(tables: Table) -> str:
    """The tables as a problem file. Callables and large arrays appear as descriptions."""
    top: Table = {"format_version": FORMAT_VERSION} | tables
    lists = {name: top.pop(name, []) for name in _LISTS}
    lines = [f"{key} = {_toml(item)}" for key, item in top.items() if not isinstance(item, dict)]
    for name, table in top.items():
        if isinstance(table, dict):
            lines += [f"\n[{name}]", *_pairs(table)]
    for name, items in lists.items():
        for item in [items] if isinstance(items, Mapping) else items:
            lines += [f"\n[[{name}]]", *_pairs(item)]
    return "\n".join(lines) + "\n"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_toml(item)}" for key, item in table.items() if item is not None]


def _key(key: str) -> str:
    return key if re.fullmatch(r"\w+", key, re.ASCII) else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if hasattr(value, "__geo_interface__"):
        value = f"<{type(value).__name__}>"
    if not isinstance(value, str):
        if date := dates.date_of(value):
            return _toml(dates.written(date))
        if (seconds := dates.duration_of(value)) is not None:
            return _toml(f"{seconds!r} s")
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "Mm":
        value = list(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist() if value.size <= 1000 else f"<array of shape {value.shape}>"
    if isinstance(value, Mapping) and not hasattr(value, "data_vars"):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, int | float):
        return str(value).lower()
    if not isinstance(value, str | Path):
        value = f"<{getattr(value, '__qualname__', type(value).__name__)}>"
    return json.dumps(str(value), ensure_ascii=False)
