#!/usr/bin/env python
"""Makes the flow of the estuary-spill example: a day of tide in an invented bay, as ROMS writes it.

The bay narrows and bends, on a grid that is a conformal map and so orthogonal. The model is the
linear shallow-water equations with drag, solved for one tidal constituent and for a steady river.
Its flows fit its sea level but for sampling in time and single precision.

    python scripts/make_estuary.py hoc_petsc/examples/estuary-tide.nc
"""

import sys

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import xarray

COLUMNS, ROWS, HOURS = 72, 26, 24
WEST, SOUTH, METRES_A_DEGREE = -20.0, 55.0, 111_195.0
TIDE, PERIOD, RIVER = 1.3, 44_712.0, 900.0
GRAVITY, DRAG = 9.81, 1.5e-3  # The drag is a speed: its coefficient times a usual current.


def position(column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Metres east, plus i times metres north. Cells shrink from the mouth to the head."""
    rate = -0.013 + 0.019j
    return 480 * np.exp(-0.3j) * (np.exp(rate * (column + 1j * (row - ROWS / 2))) - 1) / rate


def bed(column: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The depth, and where there is water: a winding channel, and an island."""
    middle = (ROWS - 1) / 2 + 1.5 * np.sin(column / 7)
    half_width = 9.6 - 0.045 * column + 1.2 * np.sin(column / 3.7 + (row > middle) * 2)
    across = (row - middle) / half_width
    island = np.hypot((column - 27) / 4.5, (row - 9.5) / 2.2)
    depth = 3 + (9 - 0.07 * column) * np.exp(-3 * across**2) * np.tanh(island**2 / 3)
    return depth, (np.abs(across) < 1) & (island > 1)


def response(
    depth: np.ndarray, wet: np.ndarray, areas: np.ndarray, rate: complex, sea: float, river: float
) -> list[np.ndarray]:
    """The sea level and the flows through the faces, for a forcing that goes as exp(rate t)."""
    along_x, along_y = (scipy.sparse.diags([-1.0, 1], [0, 1], (n - 1, n)) for n in (COLUMNS, ROWS))
    differences = scipy.sparse.vstack(
        [
            scipy.sparse.kron(scipy.sparse.eye(ROWS), along_x),
            scipy.sparse.kron(along_y, scipy.sparse.eye(COLUMNS)),
        ]
    )
    height = abs(differences) @ depth.ravel() / 2
    # A conformal cell is square, so a face's width cancels the distance across it.
    conductance = (abs(differences) @ wet.ravel() == 2) * GRAVITY * height / (rate + DRAG / height)
    flows = -scipy.sparse.diags(conductance) @ differences
    column = np.indices(wet.shape)[1]
    given, head = ((column == 0) | ~wet).ravel(), (wet & (column == COLUMNS - 1)).ravel()
    balance = scipy.sparse.diags(rate * areas.ravel()) - differences.T @ flows
    matrix = scipy.sparse.diags(1.0 * ~given) @ balance + scipy.sparse.diags(1.0 * given)
    level = scipy.sparse.linalg.spsolve(matrix.tocsc(), sea * given + river * head / head.sum())
    east, north = np.split(flows @ level, [ROWS * (COLUMNS - 1)])
    return [level.reshape(wet.shape), east.reshape(ROWS, -1), north.reshape(-1, COLUMNS)]


def main(path: str) -> None:
    row, column = np.indices((ROWS, COLUMNS))
    places, (depth, wet) = position(column, row), bed(column, row)
    widths = np.abs(position(column + 0.5, row) - position(column - 0.5, row))
    seconds, rate = 3600 * np.arange(HOURS + 1.0), 2j * np.pi / PERIOD
    tide = response(depth, wet, widths**2, rate, TIDE, 0)
    steady = response(depth, wet, widths**2, 0, 0, RIVER)
    turns = 1j * np.exp(rate * seconds)[:, None, None]  # It begins at half ebb.
    zeta, east, north = ((turns * a).real + b for a, b in zip(tide, steady, strict=True))
    water = depth + zeta
    ubar = 4 * east / (water[..., 1:] + water[..., :-1]) / (widths[:, 1:] + widths[:, :-1])
    vbar = 4 * north / (water[:, 1:] + water[:, :-1]) / (widths[1:] + widths[:-1])
    latitude = SOUTH + places.imag / METRES_A_DEGREE
    longitude = WEST + places.real / METRES_A_DEGREE / np.cos(np.radians(latitude))
    cells, speed = ("eta_rho", "xi_rho"), {"units": "meter second-1"}
    single = {"dtype": "f4", "zlib": True, "_FillValue": None}
    xarray.Dataset(
        {
            "lon_rho": (cells, longitude, {"units": "degree_east"}),
            "lat_rho": (cells, latitude, {"units": "degree_north"}),
            "pm": (cells, 1 / widths, {"units": "meter-1"}),
            "pn": (cells, 1 / widths, {"units": "meter-1"}),
            "h": (cells, depth, {"units": "meter"}),
            "mask_rho": (cells, 1.0 * wet),
            "zeta": (("ocean_time", *cells), zeta * wet, {"units": "meter"}),
            "ubar": (("ocean_time", "eta_u", "xi_u"), ubar, speed),
            "vbar": (("ocean_time", "eta_v", "xi_v"), vbar, speed),
        },
        {"ocean_time": ("ocean_time", seconds, {"units": "seconds since 2026-03-01 00:00:00"})},
        {"title": "A modelled tide in an invented bay, in the layout of ROMS"},
    ).to_netcdf(path, encoding=dict.fromkeys(["zeta", "ubar", "vbar", "h", "pm", "pn"], single))


if __name__ == "__main__":
    main(sys.argv[1])
