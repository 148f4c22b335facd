#!/usr/bin/env python
"""Makes the invented aquifers of the pump-and-treat example and of the tests, with MODFLOW 6.

It needs mf6 on the PATH (conda-forge's modflow6), and keeps only the files that hoc-petsc reads.

    python scripts/make_aquifers.py
"""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flopy.mf6 as mf6
import numpy as np

ROOT = Path(__file__).parent.parent
YEAR = 365.25


def model(folder: str, name: str, periods: list[tuple], saved: str = "ALL", **options: Any) -> Any:
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    mf6.ModflowTdis(simulation, time_units="days", nper=len(periods), perioddata=periods)
    closures = {"outer_dvclose": 1e-9, "inner_dvclose": 1e-10, "outer_maximum": 500}
    mf6.ModflowIms(simulation, complexity="complex", **closures)
    flow = mf6.ModflowGwf(simulation, modelname=name, **{"save_flows": True} | options)
    files = {"budget_filerecord": f"{name}.cbc", "head_filerecord": f"{name}.hds"}
    mf6.ModflowGwfoc(flow, saverecord=[("BUDGET", saved), ("HEAD", saved)], **files)
    return flow


def site(folder: str, *, leaks: bool = True) -> Any:
    """A pond leaks for six years, above a river. Then a well pumps, and two put the water back."""
    flow = model(folder, "pump-and-treat", [(6 * YEAR, 1, 1)] * leaks + [(8 * YEAR, 1, 1)])
    rows, columns = 32, 56
    x, y = np.meshgrid(20 * (np.arange(columns) + 0.5), 20 * (np.arange(rows)[::-1] + 0.5))
    bottom = -12 - 4 * x / 1120 + 3 * np.cos(y / 140)
    placing = {"xorigin": 431_000, "yorigin": 5_762_000, "angrot": 15}
    sizes = {"nrow": rows, "ncol": columns, "delr": 20, "delc": 20}
    mf6.ModflowGwfdis(flow, top=0, botm=[bottom], **sizes, **placing)
    clay = np.hypot((x - 480) / 70, (y - 370) / 45) < 1
    gravel = np.exp(-(((y - 290 - 50 * np.sin(x / 170)) / 70) ** 2))
    mf6.ModflowGwfnpf(flow, k=[np.where(clay, 0.3, 8 + 14 * gravel)])
    mf6.ModflowGwfic(flow, strt=5)
    mf6.ModflowGwfchd(flow, stress_period_data=[((0, row, 0), 8.0) for row in range(rows)])
    bed = [((0, row, 53 + round(1.6 * np.sin(row / 4))), 3.0, 150.0, 1.0) for row in range(rows)]
    mf6.ModflowGwfriv(flow, stress_period_data=bed)
    pond = [((0, row, column), 2.5, 100.0) for row in (14, 15) for column in (8, 9)]
    if leaks:
        mf6.ModflowGwfwel(flow, pname="POND", auxiliary="C", stress_period_data={0: pond, 1: []})
    wells = [((0, 16, 40), -300.0), ((0, 7, 12), 100.0), ((0, 24, 12), 100.0)]
    mf6.ModflowGwfwel(flow, pname="PUMPS", stress_period_data={int(leaks): wells})
    return flow


def column(folder: str, name: str = "column", **options: Any) -> Any:
    """40 cells of 1 m in a row, of 6 m2. 1.5 m3 a day come in: of 2 for 8 days, then of 0."""
    flow = model(folder, name, [(8, 1, 1), (22, 1, 1)], **options)
    mf6.ModflowGwfdis(flow, nrow=1, ncol=40, delr=1, delc=2, top=3, botm=0)
    mf6.ModflowGwfnpf(flow, k=5, save_flows=name == "unsaved-well")
    mf6.ModflowGwfic(flow, strt=5)
    mf6.ModflowGwfchd(flow, stress_period_data=[((0, 0, 39), 5.0)], save_flows=True)
    wells = {period: [((0, 0, 0), 1.5, value)] for period, value in enumerate((2.0, 0.0))}
    mf6.ModflowGwfwel(flow, auxiliary="C", stress_period_data=wells)
    return flow


def slope(folder: str) -> Any:
    """Steady and even flow of 0.1 m a day along the rows, on uneven cells that are turned."""
    flow = model(folder, "slope", [(1, 1, 1)])
    widths = 10 + 3 * np.sin(np.arange(24) / 4)
    sizes = {"nlay": 2, "nrow": 12, "ncol": 24, "delr": widths, "delc": widths[:12]}
    mf6.ModflowGwfdis(flow, top=10, botm=[6, 0], xorigin=1000, yorigin=2000, angrot=30, **sizes)
    mf6.ModflowGwfnpf(flow, k=10)
    mf6.ModflowGwfic(flow, strt=20)
    heads = 20 - 0.01 * (np.cumsum(widths) - widths / 2)
    ends = [((k, j, i), heads[i]) for k in range(2) for j in range(12) for i in (0, 23)]
    mf6.ModflowGwfchd(flow, stress_period_data=ends)
    return flow


def valley(folder: str, name: str = "valley", saved: str = "ALL") -> Any:
    """All that is awkward: a water table that falls through cells and rises, and many packages."""
    periods = [(50, 1, 1), (120, 3, 1.5), (60, 2, 1)]
    flow = model(folder, name, periods, saved, newtonoptions="NEWTON")
    row, column = np.mgrid[:7, :9]
    domain = np.ones((3, 7, 9), int)
    domain[:, :2, :2], domain[1, 4:6, 2:4], domain[2, 6, 5:] = 0, -1, 0
    bottoms = np.array([21.5 - 0.9 * column + 0.2 * row, 10 - 0.3 * column, 0.2 * row])
    sizes = {"delr": [40, 30, 20, 20, 10, 10, 25, 30, 45], "delc": [35, 25, 15, 15, 20, 30, 30]}
    placing = {"xorigin": -500, "yorigin": 300, "angrot": -20}
    shape = {"nlay": 3, "nrow": 7, "ncol": 9}
    mf6.ModflowGwfdis(flow, top=30, botm=bottoms, idomain=domain, **shape, **sizes, **placing)
    mf6.ModflowGwfnpf(flow, icelltype=[1, 1, 0], k=[4, 1, 6], k33=0.4)
    mf6.ModflowGwfic(flow, strt=20)
    kinds = {"steady_state": {0: True}, "transient": {1: True}}
    mf6.ModflowGwfsto(flow, iconvert=[1, 1, 0], ss=1e-4, sy=0.12, **kinds)
    mf6.ModflowGwfchd(flow, stress_period_data=[((2, j, 0), 20.0) for j in range(2, 7)])
    mf6.ModflowGwfriv(flow, stress_period_data=[((0, j, 8), 18.0, 20.0, 16.5) for j in range(7)])
    mf6.ModflowGwfdrn(flow, stress_period_data=[((0, 0, 6), 18.2, 15.0)])
    mf6.ModflowGwfrcha(flow, recharge=6e-4)
    # Two rows in one cell, one of each sign.
    spill = [((1, 2, 2), 6.0, 5.0), ((1, 2, 2), -1.0, 99.0)]
    later = [((1, 2, 2), 9.0, 3.0)]
    mf6.ModflowGwfwel(flow, pname="SPILL", auxiliary="C", stress_period_data={0: spill, 2: later})
    mf6.ModflowGwfwel(flow, pname="PUMP", stress_period_data={1: [((2, 3, 5), -260.0)], 2: []})
    return flow


def marsh(folder: str) -> Any:
    """Steady, with a water table. Along one row, half of the 4 m3 that come each day evaporate."""
    flow = model(folder, "marsh", [(1, 1, 1)])
    mf6.ModflowGwfdis(flow, nrow=1, ncol=12, delr=5, delc=4, top=10, botm=0)
    mf6.ModflowGwfnpf(flow, icelltype=1, k=8, save_saturation=True)
    mf6.ModflowGwfic(flow, strt=5)
    mf6.ModflowGwfchd(flow, stress_period_data=[((0, 0, 11), 4.0)])
    mf6.ModflowGwfwel(flow, stress_period_data=[((0, 0, 0), 4.0)])
    mf6.ModflowGwfevt(flow, stress_period_data=[((0, 0, i), 1, 0.025, 1) for i in range(2, 6)])
    return flow


def triangles(folder: str) -> Any:
    flow = model(folder, "triangles", [(1, 1, 1)])
    corners = [(0, 0, 0), (1, 1, 0), (2, 1, 1), (3, 0, 1)]
    cells = [(0, 2 / 3, 1 / 3, 3, 0, 2, 1), (1, 1 / 3, 2 / 3, 3, 0, 3, 2)]
    mf6.ModflowGwfdisv(flow, nlay=1, ncpl=2, nvert=4, top=1, botm=0, vertices=corners, cell2d=cells)
    mf6.ModflowGwfnpf(flow)
    mf6.ModflowGwfic(flow, strt=2)
    mf6.ModflowGwfchd(flow, stress_period_data=[((0, 0), 2.0)])
    return flow


def make(build: Callable[[str], Any], target: Path, *endings: str, variant: str = "") -> None:
    with tempfile.TemporaryDirectory() as folder:
        flow = build(folder)
        flow.simulation.write_simulation(silent=True)
        has_run, lines = flow.simulation.run_simulation(silent=True, report=True)
        assert has_run, "\n".join(lines)
        target.mkdir(exist_ok=True)
        for ending in endings:
            name = f"{flow.name}{variant}.{ending}"
            shutil.copy(Path(folder, f"{flow.name}.{ending}"), target / name)


if __name__ == "__main__":
    tests = ROOT / "tests" / "fixtures" / "modflow"
    examples = ROOT / "hoc_petsc" / "examples"
    make(site, examples, "cbc", "dis.grb")
    make(lambda folder: site(folder, leaks=False), examples, "cbc", variant=".steady")
    for confined in column, slope:
        make(confined, tests, "cbc", "dis.grb")
    for unconfined in valley, marsh:
        make(unconfined, tests, "cbc", "dis.grb", "hds")
    make(triangles, tests, "cbc", "disv.grb")
    make(lambda folder: valley(folder, "last-steps", "LAST"), tests, "cbc")
    make(lambda folder: column(folder, "unsaved-faces", save_flows=False), tests, "cbc")
    make(lambda folder: column(folder, "unsaved-well", save_flows=False), tests, "cbc")
