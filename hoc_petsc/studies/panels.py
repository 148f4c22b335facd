"""Draws the kinds of panel that the paper's figures have."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.output.drawing import draw_orders
from hoc_petsc.problem.model import Model
from hoc_petsc.simulation.result import Result

AxisLimits = tuple[float, float] | None


class Outcome(NamedTuple):
    """A run, and on the first rank the whole of its field u."""

    result: Result
    values: Array


Outcomes = Mapping[str, Outcome]


def profiles(axes: Any, model: Model, outcomes: Outcomes, window: AxisLimits) -> None:
    for label, (result, values) in outcomes.items():
        axes.plot(result.coordinates["x"], values, ".-" if window else "-", lw=1, ms=3, label=label)
    if exact := model.equations[0].exact:
        x = np.linspace(*(window or (model.axes[0].lower, model.axes[0].upper)), 2000)
        axes.plot(x, exact.evaluate(x=x, t=model.end), "k", lw=0.7, label="exact")
    axes.set(xlabel="x", ylabel="u", xlim=window)
    axes.legend(fontsize="small")


def _history(axes: Any, outcomes: Outcomes, name: str) -> None:
    for label, (result, _) in outcomes.items():
        axes.plot(result.history["history_time"], result.history[name], lw=1, label=label)
    axes.set_xlabel("t")
    axes.legend(fontsize="small")


def minimum(axes: Any, model: Model, outcomes: Outcomes, window: AxisLimits) -> None:
    _history(axes, outcomes, "u_min")


def mass_error(axes: Any, model: Model, outcomes: Outcomes, window: AxisLimits) -> None:
    _history(axes, outcomes, "u_mass_error")


def orders(axes: Any, model: Model, outcomes: Outcomes, window: AxisLimits) -> None:
    summaries = [result.summary for result, _ in outcomes.values()]
    errors = {
        norm: [summary["fields"]["u"][f"error_{norm}"] for summary in summaries]
        for norm in ("max", "l2")
    }
    draw_orders(axes, [summary["cells"][0] for summary in summaries], errors)


def contours(axes: Any, model: Model, outcomes: Outcomes, window: AxisLimits) -> None:
    """Values below zero are red."""
    ((result, values),) = outcomes.values()
    levels = np.linspace(0, values.max(), 16)
    filled = axes.contourf(*result.coordinates.values(), values, levels, extend="min")
    filled.set_cmap(filled.get_cmap().with_extremes(under="tomato"))
    axes.figure.colorbar(filled, ax=axes, format="%.2g")
    axes.set(xlabel="x", ylabel="y", xlim=window, ylim=window, aspect="equal")


def surface(axes: Any, model: Model, outcomes: Outcomes, window: AxisLimits) -> None:
    ((result, values),) = outcomes.values()
    x, y = np.meshgrid(*result.coordinates.values())
    axes.plot_surface(x, y, values, cmap="viridis", rcount=150, ccount=150, antialiased=False)
    axes.set(xlabel="x", ylabel="y")


def velocity(axes: Any, model: Model, outcomes: Outcomes, window: AxisLimits) -> None:
    x, y = np.meshgrid(*(np.linspace(*(window or (a.lower, a.upper)), 17) for a in model.axes))
    equation, nudge = model.equations[0], 1e-6
    if equation.potential:
        psi = equation.potential[-1].evaluate
        arrows = [psi(x=x, y=y + nudge) - psi(x=x, y=y), psi(x=x, y=y) - psi(x=x + nudge, y=y)]
    else:
        arrows = [component.evaluate(x=x, y=y) for component in equation.velocity]
    axes.quiver(x, y, *arrows)
    axes.set(xlabel="x", ylabel="y", aspect="equal")
