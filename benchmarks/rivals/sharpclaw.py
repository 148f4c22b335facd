"""SharpClaw, with diffusion as a source term that is exact in space, by FFT."""

from typing import Any

from clawpack import pyclaw, riemann
from scipy.fft import irfft2, rfft2

from benchmarks.rivals.cases import Array, Grid
from benchmarks.rivals.fourier import diffusion_rates
from benchmarks.rivals.pyclaw_common import evolve

# Each order has about the largest Courant number at which it keeps its accuracy.
_COURANTS = {
    "rotating-gaussian": {5: 2.1, 9: 2.3, 11: 2.2, 13: 2.0},
    "square-wave": {5: 1.4, 9: 1.4, 11: 1.4},
}
VARIANTS = {
    case: {f"WENO{n}, SSP104": {"order": n, "courant": courant} for n, courant in orders.items()}
    for case, orders in _COURANTS.items()
}


def solve(grid: Grid, order: int, courant: float) -> tuple[float, Array]:
    rates = diffusion_rates(grid)

    def diffusion(solver: Any, state: Any, step: float) -> Array:
        return step * irfft2(rates * rfft2(state.q[0].T)).T[None]

    solver = pyclaw.SharpClawSolver2D(riemann.vc_advection_2D)
    solver.weno_order, solver.dq_src = order, diffusion
    return evolve(solver, grid, courant)
