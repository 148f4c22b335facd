"""The cost of a step on one rank."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from benchmarks.timing import MODES, SCHEMES, in_turns, stepping, triad
from hoc_petsc.cli.console import table

_KRYLOV = "-ksp_type cg -pc_type jacobi -ksp_rtol 1e-13"


def step_cost() -> Iterator[str]:
    """One step of rotating-gaussian, split with ssprk2 or unsplit, against a triad of its size."""
    rows = []
    for (scheme, settings), cells in itertools.product(SCHEMES.items(), (128, 512, 2048)):
        with ExitStack() as stack:
            steps = {
                mode: stack.enter_context(stepping(cells=cells, matrix_free=free, **settings))
                for mode, free in MODES.items()
            }
            seconds = in_turns(steps | {"triad": triad(cells**2)}, 15)
        nanoseconds = [f"{1e9 * each / cells**2:.3g}" for each in seconds.values()]
        triads = [f"{seconds[mode] / seconds['triad']:.1f}" for mode in MODES]
        rows.append([scheme, f"{cells}²", *nanoseconds, *triads])
    heading = [*(f"{name}, ns a node" for name in seconds), *(f"{m}, triads" for m in MODES)]
    yield table(["scheme", "grid", *heading], rows)


def other_problems() -> Iterator[str]:
    """Nanoseconds a node and ssprk2 step for other kinds of problem."""
    rows = []
    for example, cells, nodes, settings in [
        ("gaussian-1d", 500, 500, {"end": 1e3}),
        ("square-wave", 1024, 1024**2, {"step": "h/16"}),  # Else its first steps have estimates.
        ("buckley-leverett", 1024, 1025**2, {"end": 10}),
        ("swirl", 1024, 1025**2, {}),
        ("deformation-3d", 100, 101**3, {}),
    ]:
        row = [example, nodes]
        for free in MODES.values():
            with stepping(
                example, cells=cells, matrix_free=free, integrator="ssprk2", **settings
            ) as step:
                row.append(f"{1e9 * in_turns({'step': step}, 9)['step'] / nodes:.3g}")
        rows.append(row)
    yield table(["example", "nodes", *MODES], rows)


def implicit_step() -> Iterator[str]:
    """A step with stiff diffusion on two axes, on 1,200 nodes with land, to an explicit one."""
    lake: dict[str, Any] = {
        "x": (0, 39),
        "y": (0, 29),
        "cells": (39, 29),
        "fluid": "hypot(x - 20, y - 15) > 6",
    }
    lake |= {"velocity": [1, 0], "project": True, "boundary": {"all": {"open": "y > 15"}}}
    lake |= {"initial": 0, "exact": None, "step": 0.25, "end": 1e6, **SCHEMES["unsplit"]}
    for mode, free in MODES.items():
        with (
            stepping(matrix_free=free, diffusivity=0.01, **lake) as explicit,
            stepping(matrix_free=free, diffusivity=100, **lake) as implicit,
        ):
            seconds = in_turns({"explicit": explicit, "implicit": implicit})
        yield f"{mode}: {seconds['implicit'] / seconds['explicit']:.1f} explicit steps"


def solvers() -> Iterator[str]:
    """The default solver against conjugate gradients with Jacobi, at 1024²."""
    with stepping(cells=1024) as default, stepping(cells=1024, petsc_options=_KRYLOV) as krylov:
        seconds = in_turns({"default": default, "krylov": krylov}, 7)
    yield f"A step with {_KRYLOV} takes {seconds['krylov'] / seconds['default']:.1f} times as long."


def subnormals() -> Iterator[str]:
    """A Gaussian whose tails are subnormal, against the same lifted by 1, at 1024²."""
    gaussian = "exp(-((x + 0.35)**2 + y**2) / (2*variance))"
    for mode, free in MODES.items():
        with ExitStack() as stack:
            steps = {
                str(lift): stack.enter_context(
                    stepping(
                        cells=1024,
                        matrix_free=free,
                        initial=f"{lift} + {gaussian}",
                        bounds=(lift, lift + 1),
                    )
                )
                for lift in (0, 1)
            }
            seconds = in_turns(steps)
        yield f"{mode}: {seconds['0'] / seconds['1']:.2f} times the lifted problem's time"
