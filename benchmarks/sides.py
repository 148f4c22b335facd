"""Manufactured problems for the unsplit scheme: each kind of side, and a stepped coast."""

from typing import Any

Settings = dict[str, Any]

SIDE_KINDS = ("dirichlet", "gradient", "flux", "robin", "open", "wall")


def with_sides(kind: str, nu: float = 0.05) -> Settings:
    """In a square, with a capacity and a diffusivity that vary, and one kind of side all round.

    An open side has no diffusive flux where the flow leaves, and a wall no flux at all. So those
    two get a solution that is flat at the right places.
    """
    flat = kind in ("open", "wall")
    parameters = {
        "U": "2 + cos(pi*x)*cos(pi*y)*cos(2*t)" if flat else "2 + sin(3*x - 2*y - 2*t)",
        "Ut": "-2*cos(pi*x)*cos(pi*y)*sin(2*t)" if flat else "-2*cos(3*x - 2*y - 2*t)",
        "Ux": "-pi*sin(pi*x)*cos(pi*y)*cos(2*t)" if flat else "3*cos(3*x - 2*y - 2*t)",
        "Uy": "-pi*cos(pi*x)*sin(pi*y)*cos(2*t)" if flat else "-2*cos(3*x - 2*y - 2*t)",
        "laplacian": "-2*pi**2*(U - 2)" if flat else "-13*(U - 2)",
        "nu": f"{nu}*exp(x - y)",
        "a": "sin(pi*x)*cos(pi*y)" if kind == "wall" else "1 + y/2",
        "b": "-cos(pi*x)*sin(pi*y)" if kind == "wall" else "x - 0.4",
    }
    # The capacity is exp(x/2), and neither velocity has a divergence of its own.
    source = "Ut + a*Ux + b*Uy + a*U/2 - nu*(laplacian + 1.5*Ux - Uy)"
    boundary = {}
    for name, speed in ("x", "a"), ("y", "b"):
        for end, outward in ("lower", "-"), ("upper", "+"):
            entering = f"{outward}(nu*U{name} - {speed}*U)"
            boundary[f"{name}_{end}"] = {
                "dirichlet": {"dirichlet": "U"},
                "gradient": {"gradient": f"{outward}U{name}"},
                "flux": {"flux": entering},
                "robin": {"flux": f"{entering} + 3*(U - u)"},
                "open": {"open": "U"},
                "wall": "wall",
            }[kind]
    return {
        "x": (0, 1), "y": (0, 1), "parameters": parameters, "capacity": "exp(x/2)",
        "diffusivity": "nu", "velocity": ["a", "b"], "source": source, "exact": "U",
        "boundary": boundary, "end": 0.25,
    }  # fmt: skip


def past_an_island(nu: float) -> Settings:
    """Dye in a vortex round a circular island. With diffusion it is a ring, flat at the coast."""
    parameters = {"r": "hypot(x, y)", "angle": "atan2(y, x)", "k": "pi/0.6", "s": "k*(r - 0.4)"}
    profile = "where(s < pi, cos(s/2)**4, 0)"
    settings: Settings = {
        "x": (-1.2, 1.2), "y": (-1.2, 1.2), "fluid": "r > 0.4", "parameters": parameters,
        "stream_function": "-r**2/2", "diffusivity": nu, "end": 1,
        "exact": f"1 + {profile}*(1 + cos(angle - t))/2",
    }  # fmt: skip
    if nu:
        slope = "-2*k*cos(s/2)**3*sin(s/2)"
        curve = "k**2*(3*(cos(s/2)*sin(s/2))**2 - cos(s/2)**4)"
        radial = f"({curve} + {slope}/r)*(1 + cos(angle - t))/2"
        settings["source"] = f"-{nu}*where(s < pi, {radial} - cos(s/2)**4*cos(angle - t)/2/r**2, 0)"
    return settings
