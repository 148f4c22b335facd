"""Races to a given accuracy, against the peers and a Fourier baseline."""

import json
import math
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.processes import ROOT, execute
from benchmarks.rivals import fourier, hoc
from benchmarks.rivals.cases import Grid, RotatingGaussian, SquareWave
from benchmarks.rivals.field_cases import Aquifer, Island
from hoc_petsc.cli.console import table
from hoc_petsc.output.drawing import new_figure, save

_PEERS_PYTHON = ROOT / ".venv-peers" / "bin" / "python"
_OURS = {"hoc-petsc, matrix-free": {"matrix_free": True}, "hoc-petsc, assembled": {}}
_PEERS = {"SharpClaw": "sharpclaw", "Clawpack classic": "classic"}
_SLOWER_PEERS = {"PyMPDATA": "mpdata", "py-pde": "py_pde", "FiPy": "fipy"}
# Settings to show even where others are faster.
_ALWAYS_SHOWN = "WENO5, SSP104", "WENO11, SSP104"
# A solver stops refining after a run this long, and its time to the target is extrapolated.
_BUDGET_SECONDS = 8

Rung = dict[str, float]


class Entry(NamedTuple):
    """A solver with some settings. `cells` and `seconds` are what the target takes."""

    seconds: float
    cells: float
    order: float
    settings: str
    rungs: list[Rung]


def _entry(settings: str, rungs: list[Rung], target: float) -> Entry:
    """Follow the power laws through the last two grids to the target."""
    before, last = rungs[-2:]
    growth = {key: math.log(last[key] / before[key]) for key in ("cells", "seconds", "error")}
    order = -growth["error"] / growth["cells"]
    if order <= 0:
        return Entry(math.inf, math.inf, order, settings, rungs)
    refinement = (last["error"] / target) ** (1 / order)
    # Past the last grid, charge only the least that more nodes and steps can cost.
    power = 3 if refinement > 1 else growth["seconds"] / growth["cells"]
    seconds = last["seconds"] * refinement**power
    return Entry(seconds, last["cells"] * refinement, order, settings, rungs)


def _entries(python: Any, module: str, case: type[Grid], options: dict[str, Any]) -> list[Entry]:
    """One for each of a solver's settings, the fastest first."""
    with tempfile.TemporaryDirectory() as folder:  # Some peers leave logs where they run.
        output = execute(
            python, "-m", "benchmarks.rivals.ladder", module, case.name, _BUDGET_SECONDS,
            json.dumps(options), time_out=None, cwd=folder, environment={"PYTHONPATH": str(ROOT)},
        ).stdout  # fmt: skip
    ladders = json.loads(output.splitlines()[-1])
    return sorted(_entry(name, rungs, case.target) for name, rungs in ladders.items())


def _draw(case: type[Grid], entries: dict[str, Entry], path: Path) -> None:
    figure = new_figure(f"{case.name}, one core", 1, 2, height=4.4)
    axes = figure.add_subplot(xlabel="seconds", ylabel=f"{case.norm} error")
    for name, entry in entries.items():
        points = [(rung["seconds"], rung["error"]) for rung in entry.rungs]
        (line,) = axes.loglog(*zip(*points, strict=True), "o-", markersize=4, label=name)
        if points[-1][1] > case.target:
            ends = zip(points[-1], (entry.seconds, case.target), strict=True)
            axes.loglog(*ends, ":", color=line.get_color())
    axes.axhline(case.target, color="grey", linewidth=0.7)
    axes.set_ylim(bottom=case.target / 5)
    figure.legend(loc="outside right center", title="dotted: extrapolated")
    save(figure, path)


def _race(case: Any, ours: str = "hoc", peers: dict[str, str] = _PEERS) -> Iterator[str]:
    entries = {}
    for name, options in _OURS.items():
        entries[name], *slower = _entries(sys.executable, ours, case, options)
        entries |= {f"{name}, {each.settings}": each for each in slower}
    if ours == "hoc":
        entries["Fourier baseline"] = _entries(sys.executable, "fourier", case, {})[0]
    if _PEERS_PYTHON.exists():
        for name, module in peers.items():
            entries[name], *slower = _entries(_PEERS_PYTHON, module, case, {})
            shown = [each for each in slower if each.settings in _ALWAYS_SHOWN]
            entries |= {f"{name}, {each.settings}": each for each in shown}
    else:
        yield "The peers are left out: add --peers to install them."
    rows, first = [], next(iter(entries.values()))
    for name, entry in sorted(entries.items(), key=lambda pair: pair[1].seconds):
        last = entry.rungs[-1]
        note = f" (from {last['cells']} at order {entry.order:.1f})"
        rows.append(
            [
                name.removesuffix(f", {entry.settings}"),
                entry.settings,
                f"{entry.cells:.0f}" + note * (last["error"] > case.target),
                f"{float(f'{entry.seconds:.3g}'):g}",
                f"{float(f'{entry.seconds / first.seconds:.3g}'):g}",
                f"{last['minimum']:.0e}".replace("0e+00", "0"),
                f"{last['mass_error']:.0e}".replace("0e+00", "0").replace("nan", ""),
            ]
        )
    yield table(["solver", "settings", "cells", "seconds", "ratio", "minimum", "mass error"], rows)
    path = Path(f"race-{case.name}.png")
    _draw(case, entries, path)
    yield f'Times marked "from" are extrapolated. The picture is {path}.'


def smooth_race() -> Iterator[str]:
    """The time to a maximum error of 1e-5 on rotating-gaussian."""
    return _race(RotatingGaussian)


def against_fourier() -> Iterator[str]:
    """The fastest of smooth_race, in turns, on grids on which they meet its target."""
    baseline = fourier.VARIANTS[RotatingGaussian.name]["RK4"]
    for steps, cells, courant in ("automatic", 97, 0), ("long", 100, hoc.LONG_STEPS["courant"]):
        settings = hoc.LONG_STEPS | {"courant": courant, "matrix_free": True}
        turns = [
            fourier.solve(RotatingGaussian(64), **baseline)[0]
            / hoc.solve(RotatingGaussian(cells), **settings)[0]
            for _ in range(21)
        ]
        yield f"With {steps} steps, Fourier's takes {statistics.median(turns):.2f} times as long."


def sharp_race() -> Iterator[str]:
    """The time to an L1 error of 1e-4 on square-wave, with nu = 1e-4."""
    return _race(SquareWave)


def slower_peers() -> Iterator[str]:
    """Both of those races, against the peers of lower order."""
    for case in RotatingGaussian, SquareWave:
        yield from _race(case, "hoc", _SLOWER_PEERS)


def aquifer_race() -> Iterator[str]:
    """The time to a maximum error of 1e-3 on a slug in a layered aquifer."""
    return _race(Aquifer, "hoc_field", {"FiPy": "fipy_aquifer", "py-pde": "py_pde_aquifer"})


def island_race() -> Iterator[str]:
    """The time to a maximum error of 2e-3 on a patch that a current from a file takes past land."""
    return _race(Island, "hoc_field", {"PyMPDATA": "mpdata_island"})
