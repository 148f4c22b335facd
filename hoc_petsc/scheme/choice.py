"""Chooses the scheme: the paper's where it is shown to be right, and else the unsplit one."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import InputError, RunWarning
from hoc_petsc.problem.model import Equation, Kind, Model, Side
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.scheme.split.hazards import has_stiff_reactions, hazards


def make_scheme(model: Model, engine: Engine) -> Scheme:
    """Only the chosen scheme is imported, so that only its kernels are compiled."""
    model = replace(model, equations=tuple(map(_without_idle_sides, model.equations)))
    name, reason = _choose(model, engine)
    if name == "split":
        from hoc_petsc.scheme.split.stepper import Stepper

        kind: Callable[[Model, Engine], Scheme] = Stepper
    else:
        from hoc_petsc.scheme.fct.stepper import UnsplitStepper

        kind = UnsplitStepper
    engine.compile_kernels()
    scheme = kind(model, engine)
    scheme.reason = reason + scheme.reason
    return scheme


def _without_idle_sides(equation: Equation) -> Equation:
    """A Dirichlet value cannot enter along an axis on which the field does not move."""
    sides = [
        [
            Side(Kind.WALL, label=side.label)
            if side.kind == Kind.DIRICHLET and not equation.moves_along(axis)
            else side
            for side in pair
        ]
        for axis, pair in enumerate(equation.sides)
    ]
    return replace(equation, sides=tuple((lower, upper) for lower, upper in sides))


def _choose(model: Model, engine: Engine) -> tuple[str, str]:
    """The scheme, and why. It warns if the split one is kept where its answer may be wrong."""
    need, key = next(_unsplit_keys(model), None), next(iter(_split_keys(model)), None)
    _refuse_conflicts(model, need, key)
    if model.scheme != "auto":
        name, reason = model.scheme, "method.scheme asks for it"
    elif need:
        name, reason = "unsplit", f"the problem has {need}"
    elif key:
        name, reason = "split", f"{key} is one of its keys"
    else:
        name, reason = model.kept_scheme or "", "it wrote the checkpoint"
    if not name and (side := _unproven_side(model)):
        return "unsplit", f"the problem has {side}"
    if not name and has_stiff_reactions(model, engine):
        return "unsplit", "the problem has reactions that may be stiff"
    hazard = None if name == "unsplit" else next(hazards(model, engine), None)
    if not name:
        usual = "split", "it is shown to be right for problems of this kind"
        return ("unsplit", f"the problem has {hazard}") if hazard else usual
    if hazard and engine.team.is_root:
        warnings.warn(
            f"the split scheme runs, as {reason}, but the problem has {hazard}, so its answer may "
            f'be wrong. Compare it with scheme = "unsplit"{f", without {key}" if key else ""}',
            RunWarning,
            stacklevel=1,
        )
    return name, reason


def _unproven_side(model: Model) -> str | None:
    """A side of none of the kinds for which tests show the split scheme's order.

    Those are periodic sides, walls, and the paper's Dirichlet sides: the values of an exact
    solution. Any others may leave a layer at the side, which it gets wrong.
    """
    for equation in model.equations:
        for _, _, part in equation.side_parts():
            if part.kind not in (Kind.PERIODIC, Kind.WALL, Kind.DIRICHLET):
                return f"an {part.kind} side"
            if part.kind == Kind.DIRICHLET and part.value is not equation.exact:
                return "Dirichlet values that are not those of an exact solution"
    return None


def _refuse_conflicts(model: Model, need: str | None, key: str | None) -> None:
    origin = f"{model.origin}: " if model.origin else ""
    if need and model.scheme == "split":
        raise InputError(
            f'{origin}method.scheme: the split scheme cannot honour {need}: use scheme = "unsplit"'
        )
    if key and (need or model.scheme == "unsplit"):
        why = f"{need} needs" if need else "method.scheme asks for"
        raise InputError(
            f'{origin}{key}: only scheme = "split" can honour this key, but {why} the unsplit '
            "scheme. Leave the key out"
        )


def _split_keys(model: Model) -> list[str]:
    stated = model.tables.get("method", {})
    keys = {
        "integrator": "integrator" in stated,
        "tvb": model.tvb is not None,
        "limiter": "limiter" in stated and model.limiter in ("local", "paper"),
    }
    return [f"method.{key}" for key, is_stated in keys.items() if is_stated]


def _unsplit_keys(model: Model) -> Iterator[str]:
    """What only the unsplit scheme can honour."""
    found = {
        "domain.fluid": model.fluid,
        "[flow]": model.grid.is_curved,
        f'coordinates = "{model.grid.coordinates}"': model.grid.coordinates != "cartesian",
        "uneven nodes": not model.grid.is_plain,
        'end = "steady"': model.steady,
        'direction = "backward"': model.backward,
        "order = 6": model.order == 6,
        "method.together": bool(model.together),
        f'limiter = "{model.limiter}"': model.limiter in ("monotone", "bounds"),
    }
    yield from (words for words, present in found.items() if present)
    for equation in model.equations:
        kinds = {side.kind for pair in equation.sides for side in pair}
        found = {
            "a diffusivity that varies": any(map(math.isnan, equation.uniform_diffusivity)),
            "a capacity": equation.capacity,
            "a storage": equation.storage,
            "a dispersivity": bool(equation.dispersivity),
            "a matrix for its diffusivity": bool(equation.diffusivity_matrix),
            "wells": bool(equation.wells),
            "releases": bool(equation.releases),
            'form = "advective"': equation.advective,
            "project = true": equation.project,
            "an open side": Kind.OPEN in kinds,
            "a flux side": Kind.FLUX in kinds,
            "a gradient side": Kind.GRADIENT in kinds,
            "a side in parts": Kind.PARTS in kinds,
        }
        yield from (words for words, present in found.items() if present)
