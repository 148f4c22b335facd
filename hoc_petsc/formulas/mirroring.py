"""A quantity as a function of -t, for a run that goes back in time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.formulas import tree
from hoc_petsc.formulas.quantities import Formula, Inputs, Quantity


class _Mirrored(Quantity):
    """Of a callable, or of data, which a formula cannot be read into. It is times a `factor`."""

    def __init__(self, label: str, inner: Any, factor: float):
        self.label, self._inner, self._factor = label, inner, factor
        self.variables, self.is_callable = inner.variables, getattr(inner, "is_callable", False)

    @property
    def has_data(self) -> bool:
        return not self.is_callable

    def frame_times(self, start: float, end: float) -> Array:
        return 0.0 - self._inner.frame_times(-end, -start)[::-1]

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        time = {**fixed, **changing}.get("t", np.zeros(()))
        mirrored = np.array(0.0 - time)
        inner = self._inner.bind(
            *({**each, "t": mirrored} if "t" in each else each for each in (fixed, changing))
        )

        def evaluate() -> Array:
            np.subtract(0.0, time, out=mirrored)
            return inner() if self._factor == 1 else self._factor * inner()

        return evaluate

    def signature(self, probes: Inputs) -> str | list[float]:
        return self._inner.signature({**probes, "t": -probes["t"]})


def mirrored(quantity: Quantity, factor: float = 1.0) -> Quantity:
    """factor q(-t)."""
    if quantity.is_zero or (factor == 1 and "t" not in quantity.variables):
        return quantity
    if not isinstance(quantity, Formula):
        return _Mirrored(quantity.label, quantity, factor)
    time = tree.variable("t")
    changes = {time.digest: tree.operate("negative", time)} | {
        node.digest: tree.data(f"mirrored {node.digest}", _Mirrored(quantity.label, node.data, 1))
        for node in tree.data_in(quantity.node)
        if "t" in node.variables
    }
    node = tree.substituted(quantity.node, changes)
    scaled = tree.operate("multiply", tree.number(factor), node)
    return Formula(quantity.label, node if factor == 1 else scaled)
