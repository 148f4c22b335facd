"""What MODFLOW's files hold, and a first problem for them: a patch in the aquifer."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hoc_petsc.data.models.layers import LayerChoice
from hoc_petsc.data.models.modflow import AquiferOutput
from hoc_petsc.data.models.modflow_files import ModflowFiles, kind_of_file
from hoc_petsc.errors import InputError
from hoc_petsc.problem.aquifer_flow import described
from hoc_petsc.problem.tables import Table

_ALL = slice(None)
# No file of a flow model has it.
_POROSITY = 0.25


def inspected_aquifer(paths: Sequence[Path]) -> tuple[list[str], Table]:
    """Lines that describe the model, and the problem. The model's other files are passed over."""
    found = {
        kind: [e for e in paths if kind_of_file(e) == kind] for kind in ("budget", "grid", "heads")
    }
    if not found["budget"] or any(len(each) > 1 for each in found.values()):
        raise InputError("for MODFLOW, name one flow model's budget file, as x.cbc")
    budget, grid, heads = (next(iter(each), None) for each in found.values())
    assert budget
    output = AquiferOutput(ModflowFiles(budget, grid, heads), LayerChoice(), {})
    unit, last = output.files.stated_unit(), len(output.times.ends) - 1
    lines = [f"{budget}: {'; '.join(described(output))}"]
    lines.append(f"Its unit of time is {unit[1].name if unit else 'not in these files'}")
    lines.append("Each package's water in the last step, for each unit of time:")
    for entry, package in output.packages.items():
        flows = output.exchange(package, last, _ALL, _ALL).flows
        others = f"; auxiliary variables {', '.join(package.auxiliaries)}" * bool(
            package.auxiliaries
        )
        lines.append(
            f"  {entry}: {flows.clip(0).sum():.6g} in, {(-flows).clip(0).sum():.6g} out{others}"
        )
    lines.append("The capacity is the porosity, and it and the dispersivity are only guesses")
    initial, radius, duration = _patch_in(output, last)
    times, lengths = output.times, [radius / part for part in (5, 50, 500)]
    named = {"file": budget, "grid": grid, "heads": heads}
    return lines, {
        "title": f"A patch in the aquifer of {budget.name}",
        "flow": {key: path and str(path.resolve()) for key, path in named.items()},
        "equation": {
            "capacity": _POROSITY,
            "dispersivity": [float(f"{each:.2g}") for each in lengths[: 2 + (output.shape[0] > 1)]],
            "initial": initial,
        },
        "time": {
            "unit": unit[1].name if unit else None,
            "start": None if times.is_steady else times.first or None,
            "end": float(f"{duration:.2g}") if times.is_steady else float(times.ends[-1]),
        },
    }


def _patch_in(output: AquiferOutput, frame: int) -> tuple[str, float, float]:
    """Its formula, far from inactive cells; its radius; and a time in which it moves on."""
    from scipy.ndimage import distance_transform_edt

    cells = output.cells(_ALL, _ALL)
    is_wide = [(int(count > 1),) * 2 for count in output.shape[1:]]
    room = distance_transform_edt(np.pad(cells.wet.max(axis=0), is_wide))
    row, column = np.subtract(np.unravel_index(room.argmax(), room.shape), [a for a, _ in is_wide])
    widths = [np.diff(edges) for edges in output.edges if len(edges) > 2] or [np.ones(1)]
    radius = max(room.max() / 4, 1.5) * float(max(map(np.median, widths)))
    x, y = (each[0, row, column] for each in (cells.x, cells.y))
    squares = [
        f"({name} {'-+'[int(at < 0)]} {abs(at):.9g})**2" for name, at in (("x", x), ("y", y))
    ]
    speeds = np.abs(np.concatenate([*map(np.ravel, output.frame(frame, _ALL, _ALL).velocity)]))
    speed = speeds[speeds > 0].mean() / _POROSITY if speeds.any() else 1.0
    return f"exp(-({' + '.join(squares)})/{radius:.3g}**2)", radius, 2 * radius / speed
