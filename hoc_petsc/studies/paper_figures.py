"""Which runs make up each of the paper's figures."""

from typing import Any, NamedTuple

Settings = dict[str, Any]


class Panel(NamedTuple):
    """`kind` names a function in panels.py; `runs` are changes to the example, by their label."""

    kind: str
    title: str
    runs: dict[str, Settings]
    window: tuple[float, float] | None = None


def _with_and_without(**settings: Any) -> dict[str, Settings]:
    return {"no limiter": settings | {"limiter": "none"}, "limited": settings}


def _each(kind: str, runs: dict[str, Settings], window: Any = None) -> list[Panel]:
    return [Panel(kind, label, {label: settings}, window) for label, settings in runs.items()]


def figures(quick: bool) -> dict[str, list[Panel]]:
    """The panels of each example's figure. `quick` puts the large ones on coarser grids."""
    gaussian = _with_and_without(step="h/3")
    ramp = _with_and_without(cells=200, step="h/0.75")
    ramp |= {"TVB": ramp["no limiter"] | {"tvb": 5}, "limited and TVB": {"cells": 200, "tvb": 5}}
    front = _with_and_without()
    sine = {f"t = {end}": {"end": end} for end in (0, 0.2, 0.5, 1, 2)}
    rotating = _with_and_without(cells=50 if quick else 100, step="h/24", end=0.25)
    vortex = {
        f"t = {end}": {"end": end, "cells": 160 if quick else 400} for end in (0.25, 0.5, 0.75)
    }
    square = {
        f"nu = {nu:g}, t = {end}": {
            "cells": 100 if quick else 200,
            "step": "h/2",
            "end": end,
            "parameters": {"nu": nu},
        }
        for nu in (1e-3, 1e-4)
        for end in (0.25, 0.5)
    }
    disc = _with_and_without(cells=150 if quick else 600)
    orders = (20, 40, 80) if quick else (20, 40, 80, 160)
    return {
        "gaussian-1d": [
            Panel("profiles", "N = 500", gaussian, (2.7, 3.3)),
            Panel("minimum", "minimum", gaussian),
            Panel("mass_error", "mass error", gaussian),
        ],
        "burgers-ramp": [
            *_each("profiles", ramp, (0.5, 1.5)),
            Panel("minimum", "minimum", ramp),
            Panel("mass_error", "mass error", ramp),
        ],
        "burgers-front": [
            *_each("profiles", front, (1.2, 1.8)),
            Panel("minimum", "minimum", front),
        ],
        "burgers-sine": [
            Panel("profiles", "no limiter", sine),
            Panel("mass_error", "mass error", {"no limiter": sine["t = 2"]}),
        ],
        "coupled-burgers": [
            Panel("profiles", "t = 1", {"u": {}}),
            Panel(
                "orders",
                "step h^2",
                {str(n): {"cells": n, "limiter": "none"} for n in (50, 100, 200)},
            ),
        ],
        "burgers-2d": [
            Panel("surface", "nu = 1e-6", {"u": {"step": "h/12", "parameters": {"nu": 1e-6}}}),
            Panel("mass_error", "mass error", {"N = 100": {"cells": 100, "step": "h/12"}}),
            Panel("orders", "step h^2", {str(n): {"cells": n} for n in orders}),
        ],
        "rotating-gaussian": [
            Panel("velocity", "velocity", {}),
            *_each("contours", rotating, (-0.6, 0.1)),
            Panel("surface", "limited", {"limited": rotating["limited"]}),
            Panel("minimum", "minimum", rotating),
            Panel("mass_error", "mass error", rotating),
        ],
        "vortex": [
            Panel("velocity", "velocity", {}, (0, 1)),
            *_each("contours", vortex, (0, 1)),
            Panel("surface", "t = 0.75", {"t = 0.75": vortex["t = 0.75"]}),
            Panel("mass_error", "mass error", {"t = 0.75": vortex["t = 0.75"]}),
        ],
        "square-wave": [
            Panel("velocity", "velocity", {}),
            *_each("contours", square),
            Panel("mass_error", "mass error at step h/2", dict(list(square.items())[1::2])),
        ],
        **{
            name: [
                *_each("surface", disc),
                Panel("minimum", "minimum", disc),
                *_each("contours", disc),
            ]
            for name in ("cubic-flux", "buckley-leverett")
        },
    }
