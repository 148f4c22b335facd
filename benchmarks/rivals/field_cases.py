"""Two problems of the kind that users bring, in plain NumPy, each with a reference of its own."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

Array = NDArray[np.float64]


class Aquifer:
    """A slug in sand under silt, in metres and days. Part of it leaves by the outlet.

    A solver may give values at nodes or at the centres of cells, with as many rows as it likes,
    so long as the layers meet midway between two rows.
    """

    name, norm, target = "aquifer", "maximum", 1e-3
    length, thickness, end = 100.0, 0.5, 100.0
    # In the sand, then in the silt.
    speeds, along, across = (1.0, 0.1), (0.05, 0.01), (0.05, 0.005)

    def __init__(self, cells: int):
        self.cells = cells
        self.spacing = self.length / cells

    def layered(self, pair: tuple[float, float], y: Array) -> Array:
        return np.where(y < self.thickness / 2, *pair)

    def rows(self, cells_a_row: int) -> int:
        """An even number."""
        return 2 * max(round(self.cells / cells_a_row / 2), 2)

    def across_faces(self, rows: int) -> Array:
        """The diffusivity between each row of cells and the next, and 0 at the top."""
        values = self.layered(self.across, (np.arange(rows) + 0.5) * self.thickness / rows)
        return np.append(2 / (1 / values[1:] + 1 / values[:-1]), 0)

    @staticmethod
    def initial(x: Array) -> Array:
        return np.exp(-(((x - 25) / 5) ** 2))

    def error(self, values: Array) -> float:
        """In the middle of each layer, short of the outlet's own boundary layer."""
        rows, columns = values.shape
        if columns > self.cells:
            x, y = np.linspace(0, self.length, columns), np.linspace(0, 1, rows)
        else:
            x, y = (np.arange(columns) + 0.5) * self.spacing, (np.arange(rows) + 0.5) / rows
        places, expected = _aquifer_reference()
        return float(
            np.abs(CubicSpline(x, _mid_layers(y, values), axis=1)(places) - expected).max()
        )

    def mass_error(self, values: Array) -> float:
        return np.nan


def _mid_layers(y: Array, values: Array) -> Array:
    halves = (y < 0.5, 0.25), (y > 0.5, 0.75)
    return np.array([CubicSpline(y[rows], values[rows])(middle) for rows, middle in halves])


@functools.cache
def _aquifer_reference(rows: int = 128, modes: int = 256) -> tuple[Array, Array]:
    """Fourier modes along an endless aquifer, each exact in time, on fine cells across it."""
    case = Aquifer(modes)
    x, y = np.arange(modes) * 2 * case.length / modes, (np.arange(rows) + 0.5) / rows
    links = case.across_faces(rows)[:-1] * (rows / case.thickness) ** 2
    mixing = np.diag(links, 1) + np.diag(links, -1)
    mixing -= np.diag(mixing.sum(axis=0))
    speed, along = (case.layered(pair, y * case.thickness) for pair in (case.speeds, case.along))
    numbers, amplitudes = (
        np.pi / case.length * np.arange(modes // 2 + 1),
        np.fft.rfft(case.initial(x)),
    )
    ends = [
        amplitude * expm(case.end * (mixing - np.diag(1j * k * speed + k**2 * along))).sum(axis=1)
        for k, amplitude in zip(numbers[:80], amplitudes, strict=False)
    ]
    values = np.fft.irfft(np.transpose(ends), modes)
    kept = (x > 5) & (x < 0.9 * case.length)
    return x[kept], _mid_layers(y, values)[:, kept]


class Island:
    """A patch is swept past a round island by a current whose strength is linear between frames.

    Values are at the centres of square cells, `cells` of them across the flow.
    """

    name, norm, target = "island", "maximum", 2e-3
    radius, width, height, end = 0.5, 6.0, 4.0, 3.0
    times = np.linspace(0, end, 7)
    strengths = 1 + 0.5 * np.sin(2 * times)

    def __init__(self, cells: int):
        self.cells = cells
        self.spacing = self.height / cells
        self.edges = [
            self.spacing * np.arange(round(size / self.spacing) + 1) - size / 2
            for size in (self.width, self.height)
        ]
        self.x, self.y = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in self.edges))
        self.sea = np.hypot(self.x, self.y) > self.radius

    @classmethod
    def pattern(cls, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The velocity at unit strength, as a complex number."""
        return np.conj(1 - cls.radius**2 / np.where(np.abs(z) > cls.radius / 2, z, cls.radius) ** 2)

    def _patch(self, z: NDArray[np.complex128]) -> Array:
        return self.sea * np.exp(-(np.abs(z + 1.7 - 0.8j) ** 2) / 0.06)

    def initial(self) -> Array:
        return self._patch(self.x + 1j * self.y)

    def error(self, values: Array) -> float:
        """Against particles that are followed back from each cell."""
        z, step = self.x + 1j * self.y, -np.trapezoid(self.strengths, self.times) / 100
        for _ in range(100):
            first = self.pattern(z)
            second = self.pattern(z + step / 2 * first)
            third = self.pattern(z + step / 2 * second)
            z = z + step / 6 * (first + 2 * (second + third) + self.pattern(z + step * third))
        return float(np.abs(values - self._patch(z)).max())

    def mass_error(self, values: Array) -> float:
        return float(abs(values.sum() / self.initial().sum() - 1))
