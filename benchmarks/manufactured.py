"""Problems whose sources make a chosen solution exact. The tests use them too."""

from typing import Any

import numpy as np

Settings = dict[str, Any]

# Flows between walls at y = 0 and 1: each one's velocity and stream function.
WALL_FLOWS = {
    "shear": (["exp(y)", 0], "exp(y)"),
    "Poiseuille": (["4*y*(1 - y)", 0], "2*y**2 - 4*y**3/3"),
    "eddies": (
        [
            "(pi*cos(pi*y) + sin(pi*y)) * exp(y) * sin(2*pi*x) / 9",
            "-2*pi * sin(pi*y) * exp(y) * cos(2*pi*x) / 9",
        ],
        "sin(pi*y) * exp(y) * sin(2*pi*x) / 9",
    ),
}


def plane_wave(
    wavenumbers: list[Any], *, nu: Any, velocity: list[Any] | None = None, divergence: Any = 0
) -> Settings:
    """u = 2 + sin(k.x - 3t) on the unit box, with a velocity or else Burgers' flux on each axis."""
    names = "xyz"[: len(wavenumbers)]
    diffusivities = np.broadcast_to(nu, len(names))
    decay = " + ".join(
        f"{value}*({k})**2" for value, k in zip(diffusivities, wavenumbers, strict=True)
    )
    phase = " + ".join(f"({k})*{name}" for k, name in zip(wavenumbers, names, strict=True))
    speeds = velocity or ["wave"] * len(names)
    drift = " + ".join(f"({k})*({speed})" for k, speed in zip(wavenumbers, speeds, strict=True))
    return {
        **dict.fromkeys(names, (0, 1)),
        **({"velocity": velocity} if velocity else {"flux": ["u**2/2"] * len(names)}),
        "parameters": {"phase": f"{phase} - 3*t", "wave": "2 + sin(phase)"},
        "diffusivity": nu,
        "exact": "wave",
        "source": f"({drift} - 3)*cos(phase) + ({decay})*sin(phase) + ({divergence})*wave",
    }


def between_walls(flow: str, nu: float, key: str = "velocity") -> Settings:
    """A wave along x whose shape across y is flat at both walls, but mirrors in neither.

    The splitting error at a wall is of order 3/2 in the step, so the step falls as h^(8/3).
    """
    velocity, stream_function = WALL_FLOWS[flow]
    return {
        "x": (0, 1),
        "y": (0, 1),
        key: velocity if key == "velocity" else stream_function,
        "parameters": {
            "phase": "2*pi*x - 3*t",
            "shape": "cos(pi*y) + y**2*(3 - 2*y)",
            "slope": "-pi*sin(pi*y) + 6*y*(1 - y)",
            "curvature": "-pi**2*cos(pi*y) + 6 - 12*y",
        },
        "exact": "2 + shape * sin(phase)",
        "source": f"(2*pi*({velocity[0]}) - 3) * shape * cos(phase)"
        f" + (({velocity[1]})*slope + {nu}*(4*pi**2*shape - curvature)) * sin(phase)",
        "diffusivity": nu,
        "boundary": {"y": "wall"},
        "end": 0.01,
        "step": "7*h**(8/3)",
    }
