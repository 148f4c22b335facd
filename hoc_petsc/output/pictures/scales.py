"""How values become colours and heights."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError

LAND, SHORE, CLEAR = "#e4ddcb", "#7d7561", "#cfe6f3"
# From clear water upwards, ever darker, so that it also reads in grey.
SPILL = LinearSegmentedColormap.from_list(
    "spill", [CLEAR, "#8fd0cf", "#e9d45b", "#f08a36", "#cf3a4b", "#7a1a6c", "#240c46"]
)
# The earliest is the darkest. What was never reached is drawn as below the scale.
TIMES = colormaps["plasma"].with_extremes(under=CLEAR)
THRESHOLD: dict[str, Any] = {"color": "black", "linewidth": 0.9, "linestyle": "--"}
DECADES = 4


@dataclass(frozen=True)
class Scale:
    """`limits` are the user's, if any. With `whole`, a map is never cut down to its spill."""

    log: bool = False
    limits: tuple[float, float] | None = None
    whole: bool = False

    def __post_init__(self) -> None:
        if self.log and self.limits and self.limits[0] <= 0:
            raise InputError("--range: a logarithmic scale must begin above 0")

    def range_of(self, name: str, arrays: Iterable[Array]) -> tuple[float, float]:
        """A logarithmic scale shows only the top few decades: below them lies round-off."""
        if self.limits:
            return self.limits
        ends = [(np.fmin.reduce(each, None), np.fmax.reduce(each, None)) for each in arrays]
        low, high = float(np.fmin.reduce(ends, None)), float(np.fmax.reduce(ends, None))
        if self.log:
            if not high > 0:
                raise InputError(f"--log: {name} has no value above 0")
            low = max(low, high / 10**DECADES)
            return (low, high) if low < high else (high / 10, high)
        if not math.isfinite(high - low):
            return 0.0, 1.0
        # Matplotlib would centre the scale of a constant, and show zero as negative.
        return (low, high) if low < high else (low, low + (abs(low) or 1))

    def norm(self, low: float, high: float) -> Normalize:
        return LogNorm(low, high) if self.log else Normalize(low, high)

    def set_heights(self, axes: Any, low: float, high: float) -> None:
        if self.log:
            axes.set_yscale("log")
        margin = 0 if self.limits else 0.05
        if self.log:
            axes.set_ylim(low, high * (high / low) ** margin)
        else:
            axes.set_ylim(low - margin * (high - low), high + margin * (high - low))
