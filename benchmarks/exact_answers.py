"""Small problems with exact answers, each on grids from too coarse to fine enough."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray
from scipy import special

import hoc_petsc

_OPEN = {"all": {"open": 0}}


class Case(NamedTuple):
    """Each has a probe "p". `peak` is its exact greatest value, if the problem has no `exact`."""

    name: str
    problem: hoc_petsc.Problem
    peak: float | None = None


def _on_grids(name: str, grids: list[Any], example: str = "", **settings: Any) -> Iterator[Case]:
    key, peak = "refine" if "file" in settings else "cells", settings.pop("peak", None)
    for grid in grids:
        given = settings | {key: grid}
        problem = hoc_petsc.load(example, **given) if example else hoc_petsc.Problem(**given)
        yield Case(f"{name}, {key} = {grid}", problem, peak)


def spill(place: list[float], velocity: list[float], diffusivity: float, end: float) -> dict:
    """A unit of mass, with a probe where it is at half time."""
    pairs = list(zip(place, velocity, strict=True))
    squares = " + ".join(
        f"({a} - {at} - {c}*t)**2" for a, (at, c) in zip("xyz", pairs, strict=False)
    )
    spread = f"(4*{diffusivity}*max(t, 1e-9))"
    return {
        "diffusivity": diffusivity,
        "initial": 0,
        "exact": f"exp(-({squares})/{spread}) / (pi*{spread})**({len(place)}/2)",
        "releases": [{"at": place, "mass": 1}],
        "end": end,
        "probes": {"p": [at + c * end / 2 for at, c in pairs]},
    }


def _in_a_box(sizes: list[float], velocity: list[float], *rest: Any) -> dict:
    box = {axis: (0, size) for axis, size in zip("xyz", sizes, strict=False)}
    place, diffusivity, end = rest
    flow = {"velocity": velocity, "boundary": _OPEN}
    return box | flow | spill(place, velocity, diffusivity, end)


def _spills() -> Iterator[Case]:
    river = _in_a_box([100], [1], [12.3], 0.05, 60) | {"regions": {"r": "x > 73"}}
    yield from _on_grids("spill in 1D", [40, 75, 200, 500], **river)
    slant = _in_a_box([60, 40], [0.866, 0.5], [10.3, 10.4], 0.05, 30) | {"regions": {"r": "x > 37"}}
    yield from _on_grids("slanting spill", [[36, 24], [60, 40], [105, 70], [180, 120]], **slant)
    along = _in_a_box([50, 20], [1, 0], [8.2, 10.1], 0.1, 24)
    yield from _on_grids("spill along x", [[25, 10], [50, 20], [150, 60]], **along)
    cube = _in_a_box([24, 16, 16], [1, 0.3, 0.2], [5.2, 6.1, 6.6], 0.1, 10)
    yield from _on_grids("spill in 3D", [[24, 16, 16], [48, 32, 32]], **cube)
    still = _in_a_box([20, 20], [0, 0], [9.7, 10.2], 0.5, 4) | {"probes": {"p": [11.5, 11]}}
    yield from _on_grids("spill in still water", [12, 25, 50], **still)


def _plumes(end: float | str = 50) -> Iterator[Case]:
    for name, (u, v), diffusivity in ("slanting", (0.8, 0.6), 0.02), ("straight", (1, 0), 0.01):
        settings = _in_a_box([40, 30], [u, v], [5.2, 6.3], diffusivity, 50) | {"exact": None}
        settings |= {"releases": [{"at": [5.2, 6.3], "rate": 1}], "end": end}
        peak = special.k0e(25 / (2 * diffusivity)) / (2 * math.pi * diffusivity)
        yield from _on_grids(
            f"{name} plume, end = {end}", [[28, 21], [60, 45], [120, 90]], **settings, peak=peak
        )


def _clouds() -> Iterator[Case]:
    auto = {"step": "auto", "integrator": None}
    line = auto | {"probes": {"p": [2]}}
    yield from _on_grids("gaussian-1d", [100, 200, 500], "gaussian-1d", **line)
    turning = auto | {"probes": {"p": [-0.19, -0.29]}}
    yield from _on_grids("rotating-gaussian", [30, 60, 100], "rotating-gaussian", **turning)
    along, across = "(0.8*x + 0.6*y - 0.3*t)", "(0.8*y - 0.6*x)"
    yield from _on_grids(
        "dispersion",
        [[22, 17], [44, 34], [88, 68]],
        x=(-150, 400), y=(-120, 300), velocity=[0.24, 0.18], dispersivity=[10, 1], end=500,
        parameters={"long": "100 + 6*t", "wide": "100 + 0.6*t"}, boundary=_OPEN,
        exact=f"100/sqrt(long*wide) * exp(-{along}**2/(2*long) - {across}**2/(2*wide))",
        probes={"p": [80, 60]},
    )  # fmt: skip
    yield from _on_grids(
        "sorbed pulse",
        [30, 60, 200],
        x=(0, 30), velocity=[1], diffusivity=0.02, storage="3*u", boundary=_OPEN, end=45,
        exact="exp(-(x - 5 - t/3)**2 / (0.5 + 0.08*t/3)) / sqrt(1 + 0.16*t/3)", probes={"p": [15]},
    )  # fmt: skip


def _fronts() -> Iterator[Case]:
    width = "sqrt(0.04*max(t, 1e-9))"
    yield from _on_grids(
        "inlet's front",
        [25, 50, 200],
        x=(0, 10), velocity=[1], diffusivity=0.01, initial=0, end=6, probes={"p": [6.2]},
        boundary={"x_lower": {"open": 1}, "x_upper": {"open": 0}}, regions={"r": "x > 5.5"},
        exact=f"erfc((x - t)/{width}) / 2",
    )  # fmt: skip
    auto = {"step": "auto", "integrator": None, "parameters": {"nu": 5e-3}}
    burgers = auto | {"probes": {"p": [1.505]}}
    yield from _on_grids("burgers-front", [150, 400, 1200], "burgers-front", **burgers)
    yield from _on_grids("fisher-kpp", [16, 30], "fisher-kpp", probes={"p": [2.5]})
    yield from _on_grids(
        "Barenblatt's mound",
        [20, 50, 120],
        x=(-5, 5), diffusivity="2*u", boundary={"x": "wall"}, start=0.1, end=1.5,
        exact="max(1 - x**2 / (12*t**(2/3)), 0) / t**(1/3)", probes={"p": [2]},
    )  # fmt: skip


def wind_file(folder: Path) -> Path:
    """An even wind of (1, 0.5) m/s, on 36 by 24 cells of 100 m."""
    about = {"standard_name": "projection_{}_coordinate", "units": "m"}
    lines = {
        axis: (axis, 100.0 * np.arange(count), {k: v.format(axis) for k, v in about.items()})
        for axis, count in {"x": 36, "y": 24}.items()
    }
    winds = {
        axis + "_wind": (("y", "x"), np.full((24, 36), speed), {"standard_name": axis + "_wind"})
        for axis, speed in {"x": 1.0, "y": 0.5}.items()
    }
    xarray.Dataset(winds, lines).to_netcdf(path := folder / "wind.nc")
    return path


def _other_cells(folder: Path) -> Iterator[Case]:
    root = special.jn_zeros(1, 1)[0]

    def mode(x: Any, y: Any, t: float) -> Any:
        return 1 - special.j0(root * np.hypot(x, y)) * np.exp(-0.1 * root**2 * t)

    disc = {"x": (-1.1, 1.1), "y": (-1.1, 1.1), "fluid": "hypot(x, y) < 1", "diffusivity": 0.1}
    disc |= {"exact": mode, "end": 0.5, "probes": {"p": [0.2, 0.1]}, "boundary": {"all": "wall"}}
    yield from _on_grids("cut disc", [16, 40], **disc)
    yield from _on_grids("stepped disc", [16, 40], **disc, coast="stepped")
    yield from _on_grids(
        "sphere",
        [12, 40],
        x=(0, 6), coordinates="spherical", diffusivity=1, boundary={"x_upper": "wall"}, end=0.4,
        exact="exp(-x**2/(0.5 + 4*t)) / (1 + 8*t)**1.5", probes={"p": [1.2]},
    )  # fmt: skip
    settings = spill([630, 640], [1, 0.5], 8, 1800)
    yield from _on_grids("flow model's cells", [1, 2, 3], file=str(wind_file(folder)), **settings)


def cases(folder: Path) -> Iterator[Case]:
    """`folder` is for a flow model's file."""
    families: list[Callable[[], Iterator[Case]]] = [_spills, _plumes, _clouds, _fronts]
    for family in families:
        yield from family()
    yield from _other_cells(folder)


def further_cases() -> Iterator[Case]:
    """Those on which no constant of the estimate was chosen."""
    yield from _plumes("steady")
    width = "sqrt(0.2*max(t, 1e-9))"
    yield from _on_grids(
        "Ogata and Banks's column",
        [20, 50, 150],
        x=(0, 10), velocity=[1], diffusivity=0.05, initial=0, end=5, probes={"p": [5.6]},
        boundary={"x_lower": {"dirichlet": 1}, "x_upper": "outflow"}, regions={"r": "x > 4.5"},
        exact=f"(erfc((x - t)/{width}) + exp(20*x)*erfc((x + t)/{width})) / 2",
    )  # fmt: skip
    width = "sqrt(0.004*max(t, 1e-9))"
    yield from _on_grids(
        "decaying slug",
        [40, 120, 360],
        x=(0, 10), velocity=[1], diffusivity=0.001, source="-0.1*u", boundary=_OPEN, end=6,
        exact=f"exp(-0.1*t) * (erfc((x - t - 1.52)/{width}) - erfc((x - t - 1.02)/{width})) / 2",
        probes={"p": [6]},
    )  # fmt: skip
    yield from _on_grids(
        "sheared cloud",
        [[24, 12], [48, 24], [96, 48]],
        x=(-8, 8), y=(-4, 4), velocity=["y", 0], diffusivity=0.02, boundary=_OPEN, end=2,
        parameters={
            "yy": "0.25 + 0.04*t", "xy": "0.25*t + 0.02*t**2",
            "xx": "0.25 + 0.04*t + 0.25*t**2 + 0.04*t**3/3", "det": "xx*yy - xy**2",
        },
        exact="exp(-(yy*x**2 - 2*xy*x*y + xx*y**2) / (2*det)) / sqrt(det)",
        probes={"p": [0.9, 0.6]},
    )  # fmt: skip
    yield from _on_grids(
        "steady boundary layer",
        [12, 30, 90],
        x=(0, 1), velocity=[1], diffusivity=0.04, exact="(exp(25*x) - 1) / (exp(25) - 1)",
        initial=0, end="steady", probes={"p": [0.93]}, peak=math.expm1(23.25) / math.expm1(25),
        boundary={"x_lower": {"dirichlet": 0}, "x_upper": {"dirichlet": 1}},
    )  # fmt: skip
    stream = _in_a_box([48, 24], [0.9, 0.25], [7.7, 7.9], 0.08, 30) | {"regions": {"r": "x > 35"}}
    yield from _on_grids("spill at order 6", [[32, 16], [64, 32], [128, 64]], **stream, order=6)
