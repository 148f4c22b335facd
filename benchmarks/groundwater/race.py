"""A plume in a heterogeneous aquifer: which solver has it sooner, to 1% of its peak."""

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from benchmarks.groundwater.site import Site
from benchmarks.groundwater.solvers import LACKS_MODFLOW, Answer, Flow, has_modflow
from hoc_petsc.arrays import Array
from hoc_petsc.cli.console import table

_TARGET = 0.01
# The reference is extrapolated from these, at the flow model's second order.
_REFERENCE_CUTS = 10, 14
# The cheapest cut and number of steps that we found to meet the target, from runs on cuts 6 and 12
# and a fit of the error to the cell's area and the step. On cut 6, "tvd" errs four times as much as
# "utvd" does.
_MODFLOW_SETTINGS = ("utvd", 12, 500), ("central", 18, 500)
_CLOSURE = 1e-5


def _conductivity(x: Array, y: Array, waves: int = 64) -> Array:
    """Its logarithm has a variance of 1, and a covariance of exp(-(r / 50 m)^2)."""
    random = np.random.RandomState(1)
    numbers, phases = random.normal(0, 2**0.5 / 50, (waves, 2)), random.uniform(0, 2 * np.pi, waves)
    pairs = zip(numbers, phases, strict=True)
    logarithm = (2 / waves) ** 0.5 * sum(np.cos(a * x + b * y + c) for (a, b), c in pairs)
    # The ends are open water, so that the heads hold at the same places on any cut.
    return np.where(abs(x - 300) < 270, 10 * np.exp(logarithm), 1e5)


SITE = Site(
    rows=10,
    columns=20,
    width=30,
    thickness=10,
    conductivity=_conductivity,
    heads=lambda x, y: np.where(x < 300, 23, 20),
    fixed_sides="WE",
    porosity=0.25,
    dispersivity=(5, 1),
    periods=[1400],
    steps=0,
    patch=(100, 150, 20),
)


def _means_on(values: Array, shape: tuple[int, ...]) -> Array:
    """From cell means to those of other cells, by a spline through the running sums."""
    for axis, count in enumerate(shape):
        sums = np.insert(np.cumsum(values, axis), 0, 0, axis) * count / values.shape[axis]
        spline = make_interp_spline(np.linspace(0, 1, sums.shape[axis]), sums, 5, axis=axis)
        values = np.diff(spline(np.linspace(0, 1, count + 1)), axis=axis)
    return values


def _rows(flow_on: Callable[[int], Flow]) -> Iterator[tuple[str, str, float, Answer]]:
    coarse, fine = (
        flow_on(cut).by_hoc_petsc("--matrix-free", is_timed=False).frames[0]
        for cut in _REFERENCE_CUTS
    )
    gain = (_REFERENCE_CUTS[1] / _REFERENCE_CUTS[0]) ** 2
    reference = fine + (fine - _means_on(coarse, fine.shape)) / (gain - 1)

    def error(answer: Answer) -> float:
        """The last tenth is left out: there the plume ends, wherever the fixed heads begin."""
        errors = np.abs(answer.frames[0] - _means_on(reference, answer.frames[0].shape))
        return float(errors[:, : errors.shape[1] * 9 // 10].max() / reference.max())

    for cut in range(4, _REFERENCE_CUTS[0] + 1):
        if error(answer := flow_on(cut).by_hoc_petsc()) <= _TARGET:
            break
    yield "hoc-petsc", "defaults", error(answer), answer
    answer = flow_on(cut).by_hoc_petsc("--matrix-free")
    yield "hoc-petsc", "matrix-free", error(answer), answer
    answer = flow_on(_MODFLOW_SETTINGS[0][1]).by_hoc_petsc(is_timed=False)
    yield "hoc-petsc", "defaults, on MODFLOW's cells", error(answer), answer
    for scheme, cut, steps in _MODFLOW_SETTINGS:
        answer = flow_on(cut).by_modflow(scheme, steps, _CLOSURE)
        yield "MODFLOW 6", f"{scheme}, {steps} steps", error(answer), answer


def modflow_race() -> Iterator[str]:
    """A whole process's CPU time, on the coarsest flow files that give the plume to 1%."""
    if not has_modflow():
        yield LACKS_MODFLOW
        return
    with tempfile.TemporaryDirectory() as folder:
        found = list(_rows(functools.cache(lambda cut: Flow(SITE, Path(folder, str(cut)), cut))))
    rows = []
    for solver, settings, error, (seconds, frames) in found:
        cells, ratio = "{2} × {1}".format(*frames.shape), seconds / found[0][3].seconds
        rows.append([solver, settings, cells, f"{error:.2%}", f"{seconds:.3g}", f"{ratio:.3g}"])
    yield table(["solver", "settings", "cells", "error", "seconds", "ratio"], rows)
