"""Clawpack's classic solver, Strang-split with an exact diffusion step by FFT."""

import functools
from typing import Any

import numpy as np
from clawpack import pyclaw, riemann
from scipy.fft import irfft2, rfft2

from benchmarks.rivals.cases import Array, Grid
from benchmarks.rivals.fourier import diffusion_rates
from benchmarks.rivals.pyclaw_common import evolve

_TVD = pyclaw.limiters.tvd
VARIANTS = {
    "rotating-gaussian": {"unsplit, MC": {"limiter": _TVD.MC}},
    "square-wave": {
        "unsplit, MC": {"limiter": _TVD.MC},
        "unsplit, superbee": {"limiter": _TVD.superbee},
    },
}


def solve(grid: Grid, limiter: int) -> tuple[float, Array]:
    rates = diffusion_rates(grid)
    decay = functools.lru_cache(2)(lambda step: np.exp(rates * step))

    def diffuse(solver: Any, state: Any, step: float) -> None:
        state.q[0] = irfft2(decay(step) * rfft2(state.q[0].T)).T

    solver = pyclaw.ClawSolver2D(riemann.vc_advection_2D)
    solver.limiters, solver.dimensional_split, solver.transverse_waves = limiter, False, 2
    solver.step_source, solver.source_split = diffuse, 2
    return evolve(solver, grid, 0.98)
