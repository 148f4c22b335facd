"""Warns when the grid, and not the physics, sets a field's peaks, and says what grid would do."""

import math

from hoc_petsc.formulas.derivatives import derivative
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.formulas.tracing import is_polynomial
from hoc_petsc.output.columns import HistoryColumn
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.simulation.accounts import Accounts
from hoc_petsc.simulation.mixing import Mixing
from hoc_petsc.simulation.widths import CloudWidths

# The part by which peaks must be too low to be warned of, and the part that the advice aims at.
_TOO_LOW, _AIM = 0.2, 0.1


def grid_warnings(model: Model, mixing: Mixing, accounts: Accounts) -> Warnings:
    """At the end of a run. One grid is advised for all the fields."""
    lost: dict[str, float] = {}
    factors = [1.0] * len(model.axes)
    for equation, ledger in zip(model.equations, accounts.totals, strict=True):
        name, widths = equation.name, mixing.fields[equation.name].widths
        if not 0 < widths.weight < math.inf or _makes_shocks(model, equation):
            continue
        by_grid, true = _squares(model, equation, widths)
        # A Gaussian's peak falls as one over its width on each axis.
        low = 1 - math.prod(math.sqrt(own / (own + by_grid)) for own in true.values())
        if not widths.released:  # A front may be smeared, and yet have kept its height.
            now = [accounts.now[HistoryColumn(name, kind)] for kind in ("min", "max")]
            low = min(low, 1 - (now[1] - now[0]) / (ledger.run_max - ledger.run_min))
        if low <= _TOO_LOW:
            continue
        if idle := [model.axis_names[axis] for axis, own in true.items() if not own]:
            yield f"grid {name}", (
                f"the grid sets the peaks of {name}: nothing spreads its releases along "
                f"{' and '.join(idle)}, so the peaks rise with the cells, and no grid would do. "
                "Give it a diffusivity"
            )  # fmt: skip
            continue
        lost[name] = low
        wanted = by_grid / ((1 - _AIM) ** (-2 / len(true)) - 1)
        for axis, own in true.items():
            factors[axis] = max(factors[axis], math.sqrt(wanted / own))
    if lost:
        percent = min(5 * round(20 * max(lost.values())), 95)
        yield "grid", (
            f"the grid, and not the physics, sets the peaks of {', '.join(lost)}: they are too "
            f"narrow for the cells, and may be about {percent}% too low. "
            f"Use {_finer_grid(model, factors)}. --estimate-error gives each probe's error"
        )  # fmt: skip


def _squares(
    model: Model, equation: Equation, widths: CloudWidths
) -> tuple[float, dict[int, float]]:
    """On the axes along which the field moves. A flow model's layers cannot be refined."""
    by_grid, true = widths.typical()
    count = 2 if isinstance(model.grid, ModelGrid) else len(true)
    return by_grid, {axis: true[axis] for axis in range(count) if equation.moves_along(axis)}


def _makes_shocks(model: Model, equation: Equation) -> bool:
    """A shock rightly removes variance, however small the diffusivity, and a scheme does that."""
    names = frozenset(model.field_names)

    def is_linear(quantity: Quantity) -> bool:
        if not (isinstance(quantity, Formula) and is_polynomial(quantity, names)):
            return quantity.variables.isdisjoint(names)
        return all(derivative(quantity, name).variables.isdisjoint(names) for name in names)

    storage = [equation.storage] if equation.storage and equation.has_flow else []
    return not all(map(is_linear, [*equation.flux, *storage]))


def _finer_grid(model: Model, factors: list[float]) -> str:
    if isinstance(model.grid, ModelGrid):
        return f"refine = {math.ceil(model.grid.refine * max(factors))}"
    pairs = zip(model.axes, factors, strict=True)
    cells = [
        axis.cells if factor == 1 else _round_up(axis.cells * factor) for axis, factor in pairs
    ]
    return f"cells = {cells if len(cells) > 1 else cells[0]}"


def _round_up(count: float) -> int:
    """To two digits."""
    unit = int(10 ** max(math.floor(math.log10(count)) - 1, 0))
    return unit * math.ceil(count / unit)
