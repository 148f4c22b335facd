"""The order of each kind of boundary."""

from collections.abc import Iterator

import hoc_petsc
from benchmarks.manufactured import WALL_FLOWS, Settings, between_walls, plane_wave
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
            hoc_petsc.Problem(**settings, cells=20),
            _GRIDS,
            lambda problem: hoc_petsc.run(problem, matrix_free=True, progress=False),
        )
        orders = ", ".join(f"{grid['order_max']:.1f}" for grid in grids[1:])
        rows.append([name, settings["diffusivity"], f"{grids[-1]['error_max']:.1e}", orders])
    yield table(["boundary", "ν", "error", "orders"], rows)
