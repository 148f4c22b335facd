"""The two problems, stated in plain NumPy so that every solver gets the same data."""

import functools
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
END = 0.5


class Grid(ABC):
    """A case on the centres of a periodic square's cells.

    In both cases each component of the velocity is constant along its own axis, so its values at
    the centres are also those at the faces.
    """

    name: str
    lower: float
    width: float
    nu: float
    norm: str
    target: float

    def __init__(self, cells: int):
        self.cells = cells
        self.spacing = self.width / cells
        self.centres = self.lower + self.spacing * (np.arange(cells) + 0.5)
        self.x, self.y = np.meshgrid(self.centres, self.centres)
        self.velocity = self.velocity_at(self.x, self.y)
        self.speed = float(np.abs(self.velocity).max())

    def steps(self, courant: float, diffusion_number: float = np.inf) -> int:
        """The fewest that meet these limits, each of which is for one axis."""
        step = min(
            courant * self.spacing / self.speed, diffusion_number * self.spacing**2 / self.nu
        )
        return int(np.ceil(END / step))

    def mass_error(self, values: Array) -> float:
        return float(abs(values.sum() / self.initial().sum() - 1))

    @abstractmethod
    def velocity_at(self, x: Array, y: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def initial(self) -> Array: ...

    @abstractmethod
    def error(self, values: Array) -> float: ...


class RotatingGaussian(Grid):
    name, lower, width, nu, norm, target = "rotating-gaussian", -1.0, 2.0, 5e-3, "maximum", 1e-5

    def velocity_at(self, x: Array, y: Array) -> tuple[Array, Array]:
        return -4 * y, 4 * x

    def _exact(self, time: float) -> Array:
        spread, centre = 5e-4 + 2 * self.nu * time, -0.35 * np.exp(4j * time)
        return 5e-4 / spread * np.exp(-(np.abs(self.x + 1j * self.y - centre) ** 2) / (2 * spread))

    def initial(self) -> Array:
        return self._exact(0)

    def error(self, values: Array) -> float:
        return float(np.abs(values - self._exact(END)).max())


class SquareWave(Grid):
    """Data and errors are in cell averages. The patch is [0.1, 0.3]², on the faces of the cells."""

    name, lower, width, nu, norm, target = "square-wave", 0.0, 1.0, 1e-4, "L1", 1e-4

    def velocity_at(self, x: Array, y: Array) -> tuple[Array, Array]:
        return np.sin(np.pi * y), np.sin(np.pi * x)

    def initial(self) -> Array:
        return 1.0 * ((np.abs(self.x - 0.2) < 0.1) & (np.abs(self.y - 0.2) < 0.1))

    def error(self, values: Array) -> float:
        modes, coefficients = square_wave_series()
        waves = np.exp(2j * np.pi * np.outer(self.centres, modes)) * np.sinc(modes * self.spacing)
        return float(np.abs(values - (waves @ coefficients @ waves.T).real).mean())


@functools.cache
def square_wave_series(cells: int = 320) -> tuple[Array, Array]:
    """The reference: a spectral run from the patch's exact Fourier series."""
    from benchmarks.rivals.fourier import evolve

    grid, modes = SquareWave(cells), np.fft.fftfreq(cells, 1 / cells)
    shift = np.exp(1j * np.pi * modes / cells)
    line = np.fft.ifft(0.2 * np.sinc(0.2 * modes) * np.exp(-0.4j * np.pi * modes) * shift).real
    values = evolve(grid, cells**2 * np.outer(line, line), courant=0.3)
    return modes, np.fft.fft2(values) / np.outer(shift, shift) / cells**2


CASES = {case.name: case for case in (RotatingGaussian, SquareWave)}
