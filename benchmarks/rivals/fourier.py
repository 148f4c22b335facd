"""A pseudo-spectral baseline on scipy.fft: RK4 for convection, and exact diffusion."""

import time
from typing import Any

import numpy as np
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq

from benchmarks.rivals.cases import CASES, END, Array, Grid

# RK4 is stable up to a Courant number of 2.83 / (2 pi) on each of two axes.
VARIANTS: dict[str, dict[str, dict[str, Any]]] = {
    case: {"RK4": {"courant": 0.44}} for case in CASES
}


def wavenumbers(grid: Grid) -> tuple[Array, Array]:
    spacing = grid.spacing / (2 * np.pi)
    return rfftfreq(grid.cells, spacing)[None, :], fftfreq(grid.cells, spacing)[:, None]


def diffusion_rates(grid: Grid) -> Array:
    across, along = wavenumbers(grid)
    return -grid.nu * (across**2 + along**2)


def evolve(grid: Grid, values: Array, courant: float) -> Array:
    steps = grid.steps(courant)
    factors = [-1j * END / steps * each for each in wavenumbers(grid)]
    half = np.exp(diffusion_rates(grid) * END / steps / 2)

    def change(modes: Array) -> Array:
        u = irfft2(modes)
        return factors[0] * rfft2(grid.velocity[0] * u) + factors[1] * rfft2(grid.velocity[1] * u)

    modes = rfft2(values)
    for _ in range(steps):
        first, modes = half * change(modes), half * modes
        second = change(modes + first / 2)
        third = change(modes + second / 2)
        fourth = change(half * (modes + third))
        modes = half * (modes + (first + 2 * (second + third)) / 6) + fourth / 6
    return irfft2(modes)


def solve(grid: Grid, courant: float) -> tuple[float, Array]:
    values, began = grid.initial(), time.perf_counter()
    values = evolve(grid, values, courant)
    return time.perf_counter() - began, values
