"""What makes two runs the same problem. The end, the step, the method and the output may differ."""

import math
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.team import Team
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.problem.files.node_for_node import SUM_MARK, NodeForNode
from hoc_petsc.problem.model import Kind, Model
from hoc_petsc.problem.model_grid import ModelGrid

Signature = dict[str, Any]

_DATA = "data for "


def signature(team: Team, model: Model, like: Signature | None = None) -> Signature:
    """The first rank's, in the form of an earlier one that it is to be compared with."""
    by_files = like is not None and SUM_MARK not in str(like)
    with team.together(in_step=not by_files):
        parts = _parts(model, by_files) if team.is_root or not by_files else None
    return team.broadcast(parts)


def _parts(model: Model, by_files: bool) -> Signature:
    fractions = (np.arange(1, 65) * np.sqrt([[2], [3], [5], [7]])) % 1
    probes = dict.fromkeys(model.field_names, fractions[3]) | {"t": np.array(model.start)}
    for axis, line in zip(model.axes, fractions, strict=False):
        probes[axis.name] = axis.lower + (axis.upper - axis.lower) * line

    def digests(*quantities: Quantity) -> list[str | list[float]]:
        return [
            each.file_digest()
            if by_files and isinstance(each, NodeForNode)
            else each.signature(probes)
            for each in quantities
        ]

    parts: Signature = {
        "cells": "x".join(str(axis.cells + axis.whole_cells) for axis in model.axes),
        "domain": " x ".join(f"[{axis.lower!r}, {axis.upper!r}]" for axis in model.axes),
        "start": " ".join(model.epoch[:2]) if model.epoch else repr(model.start),
        "fields": ", ".join(model.field_names),
    }
    optional: Signature = {
        "coordinates": model.grid.coordinates != "cartesian" and model.grid.coordinates,
        "time.unit": model.unit.seconds != 1 and model.unit.name,
        "direction": model.backward and f"backward from t = {model.stated.end!r}",
        "fluid": model.fluid and digests(model.fluid),
    }
    if isinstance(model.grid, ModelGrid):
        # Its ends may differ in round-off between machines. The fingerprints know its cells.
        parts["domain"], optional["flow.refine"] = "a flow model's", str(model.grid.refine)
    for axis in filter(lambda axis: axis.positions, model.axes):
        weights = 1.5 + np.sin(np.arange(axis.cells))
        optional[f"spacing along {axis.name}"] = [float(np.diff(axis.positions) @ weights)]
    for name, rows in model.fingerprints.items():
        parts[_DATA + name] = _kept_rows(rows)
    for equation in model.equations:
        sides = [part for _, _, part in equation.side_parts()]
        in_parts = any(side.parts for pair in equation.sides for side in pair)
        varying = any(each.variables for each in equation.diffusivity)
        releases = [
            [repr((*each.place, each.mass, each.time)), *digests(*filter(None, [each.rate]))]
            for each in equation.releases
        ]
        others = [each.value for each in sides if each.value and each.kind != Kind.DIRICHLET]
        optional |= {
            f"{key} of {equation.name}": value
            for key, value in {
                "varying diffusivity": varying and digests(*equation.diffusivity),
                "capacity": equation.capacity and digests(equation.capacity),
                "solid's surface": equation.solid
                and [
                    [p.kind, *digests(*filter(None, [p.value, p.where]))]
                    for p in equation.solid.each_part
                ],
                "storage": equation.storage and digests(equation.storage),
                "dispersivity": digests(*equation.dispersivity),
                "matrix": [digests(*row) for row in equation.diffusivity_matrix],
                "set of wells": [
                    [repr(each.place), *digests(each.flow, each.value)] for each in equation.wells
                ],
                "inflow": [
                    [each.entry, each.auxiliary, *digests(*filter(None, [each.value]))]
                    for each in equation.packages
                ],
                "form": equation.advective and "advective",
                "carrying flow": equation.carried and "on",
                "projection": equation.project and "on",
                "set of releases": releases,
                "set of open, flux or gradient values": digests(*others),
                "division of the sides": in_parts
                and [[each.kind, *digests(*filter(None, [each.where]))] for each in sides],
            }.items()
        }
        given = [value for _, _, value in equation.given_sides()]
        parts |= {
            f"{key} of {equation.name}": value
            for key, value in {
                "diffusivity": repr(list(equation.uniform_diffusivity)),
                "bounds": repr(list(equation.bounds)) if equation.bounds else "auto",
                "boundary": ", ".join(side.kind for pair in equation.sides for side in pair),
                "boundary values": digests(*given),
                "flux": digests(*equation.flux),
                "velocity": digests(*equation.velocity, *equation.potential),
                "source": digests(equation.source),
                "initial data": digests(equation.initial),
            }.items()
        }
    return parts | {key: value for key, value in optional.items() if value}


def _same(stored: Any, current: Any) -> bool:
    """A callable's values may differ in round-off from one machine to another."""
    if isinstance(stored, str) or isinstance(current, str):
        return bool(stored == current)
    if len(stored) != len(current):
        return False
    if all(isinstance(item, float) for item in (*stored, *current)):
        slack = 1e-12 * np.abs(stored).max(initial=0)
        return bool(np.all(np.abs(np.subtract(stored, current)) <= slack))
    return all(map(_same, stored, current))


def _kept_rows(rows: Array) -> list[list[float]]:
    """Running totals over the frames so far, each after the time of the frame before its last.

    Their number grows with the logarithm of the frames, and a longer run keeps the same ones.
    """
    counts = np.arange(1, len(rows) + 1)
    kept = counts % 2 ** np.maximum(np.log2(counts).astype(int) - 5, 0) == 0
    before = np.concatenate([[-1e300], rows[:-1, 0]])
    return list(
        np.column_stack([before, rows[:, 0], np.cumsum(rows[:, 1:], axis=0)])[kept].tolist()
    )


def _same_data(stored: list[list[float]], current: list[list[float]], time: float) -> bool:
    """Frames that the run had not come to by that time may have been added or revised."""
    return all(
        # A frame within round-off of a run's end was moved onto it.
        abs(then - now) <= min(2e-4 * (then - before), 1) and abs(total - other) <= 1e-9 * size
        for (before, then, total, size), (_, now, other, _) in zip(stored, current, strict=False)
        if before < time
    )


def differences(stored: Signature, current: Signature, time: float = math.inf) -> str:
    """`time` is the checkpoint's. A setting that is at its default has no entry."""
    found = []
    same_fields = stored.get("fields") == current["fields"]
    for key in dict.fromkeys([*current, *stored]):
        there, here = stored.get(key), current.get(key)
        if there is None or here is None:
            if same_fields and not key.startswith(_DATA):
                found.append(f"{key}: given only {'here' if there is None else 'there'}")
        elif key.startswith(_DATA):
            found += [f"other {key.rpartition(', ')[0]}"] * (not _same_data(there, here, time))
        elif not _same(there, here):
            in_words = isinstance(here, str)
            found.append(f"{key}: {there} there, {here} here" if in_words else f"another {key}")
    return "; ".join(dict.fromkeys(found))
