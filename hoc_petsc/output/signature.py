"""What makes two runs the same problem. The end, the step, the method and the output may differ."""

from typing import Any

import numpy as np

from hoc_petsc.engines.team import Team
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.quantities import Quantity

Signature = dict[str, Any]


def signature(team: Team, model: Model) -> Signature:
    """Only the first rank works it out, as that can mean reading input files."""
    with team.together():
        parts = _parts(model) if team.is_root else None
    return team.broadcast(parts)


def _parts(model: Model) -> Signature:
    fractions = (np.arange(1, 65) * np.sqrt([[2], [3], [5], [7]])) % 1
    probes = dict.fromkeys(model.field_names, fractions[3]) | {"t": np.array(model.start)}
    for axis, line in zip(model.axes, fractions, strict=False):
        probes[axis.name] = axis.lower + (axis.upper - axis.lower) * line

    def digests(*quantities: Quantity) -> list[str | list[float]]:
        return [quantity.signature(probes) for quantity in quantities]

    parts: Signature = {
        "cells": "x".join(str(axis.cells) for axis in model.axes),
        "domain": " x ".join(f"[{axis.lower!r}, {axis.upper!r}]" for axis in model.axes),
        "start": repr(model.start),
        "fields": ", ".join(model.field_names),
    }
    for equation in model.equations:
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
    return parts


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


def differences(stored: Signature, current: Signature) -> str:
    return "; ".join(
        f"{key}: {stored[key]} there, {value} here" if isinstance(value, str) else f"another {key}"
        for key, value in current.items()
        if key in stored and not _same(stored[key], value)
    )
