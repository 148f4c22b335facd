#!/usr/bin/env python
"""Makes the currents of the coastal-spill example: a day of tide along an invented coast.

The model is a layer of even depth under a rigid lid, with bottom drag, on a staggered grid. It is
only good enough to shed eddies from the headland and the islands.

    python scripts/make_currents.py hoc_petsc/examples/coastal-currents.nc
"""

import sys

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import xarray
from scipy.ndimage import map_coordinates

COLUMNS, ROWS, SPACING = 193, 97, 125.0
WEST, SOUTH, METRES_A_DEGREE = -20.0, 45.0, 111_195.0
TIDE, DRIFT, PERIOD = 0.45, 0.09, 44_712.0
DRAG = 2.5e-3 / 30  # The drag coefficient, over the depth in metres.
STEP, SPIN_UP_HOURS, HOURS = 120.0, 13, 24


def sea() -> np.ndarray:
    y, x = np.mgrid[:ROWS, :COLUMNS] * SPACING / 1000
    shore = 1.1 + 0.35 * np.sin(0.8 * x) + 0.15 * np.sin(2.1 * x + 1)
    shore += 3.6 * np.exp(-(((x - 9 - 0.2 * y) / 1.05) ** 2))
    wet = y > shore
    for east, north, radius, phase in (14, 6.6, 0.85, 0), (17.3, 4.3, 0.55, 2), (16.4, 8.7, 0.4, 4):
        angle = np.arctan2(y - north, x - east)
        outline = radius * (1 + 0.2 * np.sin(2 * angle + phase) + 0.1 * np.sin(3 * angle - phase))
        wet &= np.hypot(x - east, y - north) > outline
    return wet


def frames(wet: np.ndarray) -> np.ndarray:
    """[hour, component, y, x], at the centres of the cells."""
    open_x = np.pad(wet[:, 1:] & wet[:, :-1], ((0, 0), (1, 1)))
    open_y = np.pad(wet[1:] & wet[:-1], ((1, 1), (0, 0)))
    along_x, along_y = (scipy.sparse.diags([-1.0, 1], [0, 1], (n, n + 1)) for n in wet.shape[::-1])
    divergence = scipy.sparse.hstack(
        [
            scipy.sparse.kron(scipy.sparse.eye(ROWS), along_x),
            scipy.sparse.kron(along_y, scipy.sparse.eye(COLUMNS)),
        ]
    )
    gradient = scipy.sparse.diags(1.0 * np.append(open_x, open_y)) @ divergence.T
    solve = scipy.sparse.linalg.factorized(
        (divergence @ gradient + 1e-10 * scipy.sparse.eye(wet.size)).tocsc()
    )
    east, north, kept = np.zeros(open_x.shape), np.zeros(open_y.shape), []

    def velocity_at(row: np.ndarray, column: np.ndarray, order: int = 1) -> np.ndarray:
        places = (east, [row, column + 0.5]), (north, [row + 0.5, column])
        return np.array([map_coordinates(*each, order=order, mode="nearest") for each in places])

    def carried(row: np.ndarray, column: np.ndarray, component: int) -> np.ndarray:
        half = velocity_at(row, column) * STEP / SPACING / 2
        whole = velocity_at(row - half[1], column - half[0]) * STEP / SPACING
        before = velocity_at(row - whole[1], column - whole[0], 3)
        return before[component] / (1 + STEP * DRAG * np.hypot(*before))

    for time in np.arange(-SPIN_UP_HOURS * 3600, HOURS * 3600 + 1, STEP):
        row, column = np.indices(open_x.shape)
        moved = carried(row, column - 0.5, 0) * open_x
        row, column = np.indices(open_y.shape)
        east, north = moved, carried(row - 0.5, column, 1) * open_y
        speed = DRIFT + TIDE * np.sin(2 * np.pi * time / PERIOD)
        for end in 0, -1:
            east[:, end] = speed * wet[:, end] * wet[:, 0].sum() / wet[:, end].sum()
        faces = np.append(east, north)
        faces -= gradient @ solve(divergence @ faces)
        east, north = (
            faces[: east.size].reshape(east.shape),
            faces[east.size :].reshape(north.shape),
        )
        if time >= 0 and time % 3600 == 0:
            kept.append([east[:, 1:] + east[:, :-1], north[1:] + north[:-1]])
    return np.where(wet, np.array(kept) / 2, np.nan)


def main(path: str) -> None:
    velocity, degrees = frames(sea()), SPACING / METRES_A_DEGREE
    latitude = SOUTH + degrees * np.arange(ROWS)
    longitude = WEST + degrees * np.arange(COLUMNS) / np.cos(np.radians(latitude.mean()))
    names = {"uo": "eastward_sea_water_velocity", "vo": "northward_sea_water_velocity"}
    xarray.Dataset(
        {
            name: (("time", "lat", "lon"), values, {"standard_name": names[name], "units": "m s-1"})
            for name, values in zip(names, velocity.swapaxes(0, 1), strict=True)
        },
        {
            "time": ("time", np.arange(HOURS + 1.0), {"units": "hours since 2026-03-01"}),
            "lat": ("lat", latitude, {"units": "degrees_north"}),
            "lon": ("lon", longitude, {"units": "degrees_east"}),
        },
        {"title": "A modelled tide on an invented coast", "Conventions": "CF-1.8"},
    ).to_netcdf(
        path,
        encoding=dict.fromkeys(
            names, {"dtype": "i2", "scale_factor": 0.005, "_FillValue": -999, "zlib": True}
        ),
    )


if __name__ == "__main__":
    main(sys.argv[1])
