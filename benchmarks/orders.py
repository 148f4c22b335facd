"""The order of each kind of boundary."""

from collections.abc import Iterator

import hoc_petsc
from benchmarks.manufactured import WALL_FLOWS, Settings, between_walls, plane_wave
from benchmarks.sides import SIDE_KINDS, past_an_island, with_sides
from hoc_petsc.cli.console import table
from hoc_petsc.studies.convergence import convergence

_GRIDS = "20", "40", "80", "160"


def _problems() -> Iterator[tuple[str, Settings]]:
    given = {"dirichlet": "exact"}
    for axes, end in ("x", 0.1), ("xy", 0.02):
        for nu in 0.02, 0.2:
            wave = plane_wave([3, -2][: len(axes)], nu=nu) | {"end": end, "step": "h**2"}
            yield f"Dirichlet, {len(axes)}D", wave | {"boundary": dict.fromkeys(axes, given)}
    for key in "velocity", "stream_function":
        for flow in WALL_FLOWS:
            for nu in 0, 0.01, 0.2:
                yield f"wall, {flow}, by {key}", between_walls(flow, nu, key)
    leaving = {"boundary": {"x_lower": given, "x_upper": "outflow"}, "end": 0.5}
    yield "outflow", plane_wave([3], nu=0, velocity=[1]) | leaving


def boundary_orders() -> Iterator[str]:
    """The maximum error on 160 cells, and its orders over the doublings from 20 cells."""
    rows = []
    for name, settings in _problems():
        grids = convergence(
            hoc_petsc.Problem(**settings, cells=20, scheme="split"),
            _GRIDS,
            lambda problem: hoc_petsc.run(problem, matrix_free=True, progress=False),
        )
        orders = ", ".join(f"{grid['order_max']:.1f}" for grid in grids[1:])
        rows.append([name, settings["diffusivity"], f"{grids[-1]['error_max']:.1e}", orders])
    yield table(["boundary", "ν", "error", "orders"], rows)


def side_orders() -> Iterator[str]:
    """The unsplit scheme's errors on 160 cells, and their orders over the doublings from 20."""
    problems = {kind: with_sides(kind) | {"step": "2*h**2"} for kind in SIDE_KINDS}
    problems |= {
        f"{coast} coast, ν = {nu}": past_an_island(nu) | {"step": "h/8", "coast": coast}
        for coast in ("cut", "stepped")
        for nu in (0.01, 0)
    }
    rows = []
    for name, settings in problems.items():
        grids = convergence(
            hoc_petsc.Problem(**settings, cells=20),
            _GRIDS,
            lambda problem: hoc_petsc.run(problem, matrix_free=True, progress=False),
        )
        row = [name]
        for norm in "max", "l2":
            row.append(f"{grids[-1][f'error_{norm}']:.1e}")
            row.append(", ".join(f"{grid[f'order_{norm}']:.1f}" for grid in grids[1:]))
        rows.append(row)
    yield table(["side", "max error", "orders", "L2 error", "orders"], rows)
