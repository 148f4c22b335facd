"""SharpClaw, with diffusion as a source term that is exact in space, by FFT."""

from typing import Any

from clawpack import pyclaw, riemann
from scipy.fft import irfft2, rfft2

from benchmarks.rivals.cases import CASES, Array, Grid
from benchmarks.rivals.fourier import diffusion_rates
from benchmarks.rivals.pyclaw_common import evolve

VARIANTS = {case: {f"WENO{n}, SSP104": {"order": n} for n in (5, 7, 9)} for case in CASES}


def solve(grid: Grid, order: int, courant: float = 2.45) -> tuple[float, Array]:
    rates = diffusion_rates(grid)

    def diffusion(solver: Any, state: Any, step: float) -> Array:
        return step * irfft2(rates * rfft2(state.q[0].T)).T[None]

    solver = pyclaw.SharpClawSolver2D(riemann.vc_advection_2D)
    solver.weno_order, solver.dq_src = order, diffusion
    return evolve(solver, grid, courant)
