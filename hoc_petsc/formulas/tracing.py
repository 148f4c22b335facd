"""Follows a formula through time, to find where it switches and how fast it varies.

Samples alone would miss a narrow pulse. But a pulse or a switch lies at a zero or an extreme of
some inner part of its formula, and the inner parts are smoother. So the parts are followed from
the inside out, and each adds the samples that the next one needs.
"""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.formulas.tree import Tree, in_order

COMPARISONS = frozenset(["less", "less_equal", "greater", "greater_equal", "equal", "not_equal"])
JUMPS = COMPARISONS | {"floor", "ceil", "mod", "sign", "arctan2"}
SWITCHES = JUMPS | {"absolute", "minimum", "maximum"}
WAVES = frozenset(["sin", "cos", "tan"])
ARITHMETIC = frozenset(["add", "subtract", "negative", "multiply", "square"])
_LOGIC = frozenset(["where", "logical_and", "logical_or", "logical_not"])
_ZERO_AT_ZERO = (ARITHMETIC - {"multiply"}) | {"where", "absolute", "minimum", "maximum", "sqrt"}
# These have no scale of their own: what matters is the relative change of an argument.
_SCALE_FREE = frozenset(["divide", "power", "sqrt", "cbrt", "hypot", "log", "log2", "log10"])

# A step may be as long as a chord that errs by this part of the range: 16 to a sine's period.
_CHORD_ERROR = 0.01
_MOST_HALVINGS = 48
_GOLDEN = (math.sqrt(5) - 1) / 2

# The values of something, given the numbers of places and the times.
Values = Callable[[Array, Array], Array]


class TooManySamples(Exception):
    """The formula varies too fast, for too long, to be followed."""


def is_polynomial(quantity: Quantity, names: frozenset[str]) -> bool:
    """Whether it is known to be one in these variables."""
    if not isinstance(quantity, Formula):
        return quantity.variables.isdisjoint(names)
    return all(
        part.operation in ARITHMETIC
        or (part.operation == "divide" and part.arguments[1].variables.isdisjoint(names))
        for part in in_order(quantity.node)
        if part.arguments and part.variables & names
    )


def jumps_with(quantity: Quantity, names: Iterable[str]) -> bool:
    """Whether it is known to jump as one of these variables changes."""
    parts = in_order(quantity.node) if isinstance(quantity, Formula) else ()
    return any(each.operation in JUMPS and not each.variables.isdisjoint(names) for each in parts)


def vanishes_with(quantity: Quantity, names: Iterable[str]) -> bool:
    """Whether it is known to be 0 wherever all these variables are."""
    if not isinstance(quantity, Formula):
        return False
    is_zero: dict[str, bool] = {}
    for part in in_order(quantity.node):
        zeros = [is_zero[each.digest] for each in part.arguments]
        if part.operation in _ZERO_AT_ZERO:
            is_zero[part.digest] = all(zeros[part.operation == "where" :])
        elif part.operation in ("multiply", "divide"):
            is_zero[part.digest] = any(zeros[: 1 if part.operation == "divide" else 2])
        elif part.operation == "power":
            is_zero[part.digest] = zeros[0] and part.arguments[1].value > 0
        else:
            is_named = part.operation == "variable" and not part.variables.isdisjoint(names)
            is_zero[part.digest] = is_named or part.value == 0
    return is_zero[quantity.node.digest]


class Trace:
    """A formula of t at some places. Samples are ordered by place, and then by time.

    `switches` has each switching part, with the places and times at which it switches.
    """

    def __init__(self, root: Tree, places: Mapping[str, Array], seeds: Array, most: int):
        """`seeds` are the first samples' times, from the start to the end."""
        count = max(map(len, places.values()), default=1)
        self._root = root
        self._coordinates = places
        self._most = most
        self._finest = 2 * float(np.spacing(np.abs(seeds).max()))
        self.places = np.repeat(np.arange(count), len(seeds))
        self.times = np.tile(seeds, count)
        self.switches: list[tuple[Tree, Array, Array]] = []
        for node in in_order(root):
            if "t" in node.variables and node.arguments:
                self._follow(node)

    @staticmethod
    def seeds(start: float, end: float, count: int) -> Array:
        """Uneven times, which keep time with no rhythm."""
        inner = (np.arange(count) + 0.25 + np.arange(count) * _GOLDEN % 1 / 2) / count
        return np.unique(np.r_[start, start + (end - start) * inner, end])

    def _values_of(self, node: Tree) -> Values:
        formula = Formula("", node)

        def values(places: Array, times: Array) -> Array:
            where = {name: line[places] for name, line in self._coordinates.items()}
            return np.broadcast_to(formula.evaluate(**where, t=times), times.shape).clip(
                -1e300, 1e300
            )

        return values

    def _follow(self, node: Tree) -> None:
        operation = node.operation
        if operation in ARITHMETIC or operation in _LOGIC:
            return
        if operation in SWITCHES:
            self._follow_switch(node)
            return
        for argument in node.arguments[operation == "divide" :]:
            if "t" not in argument.variables:
                continue
            if operation in WAVES:
                self._refine(self._values_of(argument), lambda v: np.abs(self._changes(v)) > 1)
            elif operation in _SCALE_FREE:
                self._refine(self._values_of(argument), lambda v: self._unresolved(v, 0.0, 0.05))
            else:
                self._refine(self._values_of(argument), lambda v: self._unresolved(v, 0.2, 0.05))

    def _follow_switch(self, node: Tree) -> None:
        operation = node.operation
        first, second = (self._values_of(each) for each in (node.arguments[0], node.arguments[-1]))
        counts = operation in ("floor", "ceil", "mod")

        def margin(places: Array, times: Array) -> Array:
            if len(node.arguments) == 1 or operation == "arctan2":
                return first(places, times)
            combine = np.divide if operation == "mod" else np.subtract
            return combine(first(places, times), second(places, times))

        def branch(places: Array, times: Array) -> Array:
            values = margin(places, times)
            return np.nan_to_num(np.floor(values) if counts else np.sign(values))

        least, part = (1e-3, 0.0) if counts else (0.0, 0.25)
        self._refine(margin, lambda values: self._unresolved(values, least, part))
        self.switches.append((node, *self._bracket(branch)))

    def _is_open(self) -> Array:
        """Which gaps between samples can be halved. The others are switches, or join two places."""
        return (np.diff(self.times) > self._finest) & (np.diff(self.places) == 0)

    def _changes(self, values: Array) -> Array:
        return np.where(self._is_open(), np.nan_to_num(np.diff(values)), 0.0)

    def _unresolved(self, values: Array, least: float, part: float) -> Array:
        """The gaps at an extreme, or given `least` at a zero, across which much changes."""
        changes = np.pad(self._changes(values), 1)
        before, after = changes[:-1], changes[1:]
        largest = np.maximum(np.abs(before), np.abs(after))
        extreme = (np.sign(before) != np.sign(after)) & (largest > least + part * np.abs(values))
        unresolved = extreme[:-1] | extreme[1:]
        if least and part:
            unresolved |= (np.diff(np.sign(values)) != 0) & (np.abs(changes[1:-1]) > least)
        return unresolved

    def _refine(self, values_of: Values, is_coarse: Callable[[Array], Array]) -> Array:
        """Halve the gaps that are too coarse, until none is. Returns the values."""
        values = values_of(self.places, self.times)
        for _ in range(_MOST_HALVINGS):
            gaps = np.flatnonzero(is_coarse(values) & self._is_open())
            if not gaps.size:
                break
            self._check_room(gaps.size)
            places, times = self.places[gaps], (self.times[gaps] + self.times[gaps + 1]) / 2
            values = np.insert(values, gaps + 1, values_of(places, times))
            self.places = np.insert(self.places, gaps + 1, places)
            self.times = np.insert(self.times, gaps + 1, times)
        return values

    def _check_room(self, more: int) -> None:
        if self.times.size + more > self._most:
            raise TooManySamples

    def _bracket(self, branch: Values) -> tuple[Array, Array]:
        """Put a sample on either side of each change of branch. Returns the places and times."""
        labels = branch(self.places, self.times)
        gaps = np.flatnonzero((np.diff(labels) != 0) & (np.diff(self.places) == 0))
        # A column for each gap: its place, its two ends and their branches.
        found = np.array(
            [self.places[gaps], *self.times[[gaps, gaps + 1]], *labels[[gaps, gaps + 1]]], float
        )
        while (wide := found[2] - found[1] > self._finest).any():
            self._check_room(2 * found.shape[1])
            lower, upper = found[:, wide], found[:, wide]
            lower[2] = upper[1] = (lower[1] + upper[2]) / 2
            lower[4] = upper[3] = branch(lower[0].astype(int), lower[2])
            found = np.hstack([found[:, ~wide], lower, upper])
            found = found[:, found[3] != found[4]]
        places = found[0].astype(int)
        all_places, all_times = np.r_[self.places, places, places], np.r_[self.times, *found[1:3]]
        order = np.lexsort((all_times, all_places))
        all_places, all_times = all_places[order], all_times[order]
        fresh = np.r_[True, (np.diff(all_times) != 0) | (np.diff(all_places) != 0)]
        self.places, self.times = all_places[fresh], all_times[fresh]
        return places, found[2]

    def time_scales(self) -> tuple[Array, Array, list[float]]:
        """Times, the longest step that follows the formula at each, and when it is extreme.

        The extreme that is further from zero comes first.
        """

        def is_coarse(values: Array) -> Array:
            longest = self._longest_steps(values)
            return 1.5 * np.diff(self.times) > np.minimum(longest[:-1], longest[1:])

        values = self._refine(self._values_of(self._root), is_coarse)
        known = np.nan_to_num(values)
        extremes = sorted([known.argmin(), known.argmax()], key=lambda at: -abs(known[at]))
        return self.times, self._longest_steps(values), self.times[extremes].tolist()

    def _longest_steps(self, values: Array) -> Array:
        values = np.where(np.abs(values) < 1e300, values, np.nan)
        firsts = np.flatnonzero(np.diff(self.places, prepend=-1))
        ranges = np.nan_to_num(np.fmax.reduceat(values, firsts) - np.fmin.reduceat(values, firsts))
        spread = np.maximum(ranges, 1e-3 * ranges.max())[self.places[1:-1]]
        widths = np.where(self._is_open(), np.diff(self.times), np.nan)
        before, after = widths[:-1], widths[1:]
        round_off = (1e-5 * spread + 1e-13 * np.abs(values[1:-1])) / np.minimum(before, after)
        curvature = np.abs(np.diff(np.diff(values) / widths)) - round_off
        longest = np.sqrt(4 * _CHORD_ERROR * spread / curvature * (before + after))
        return np.pad(np.where(curvature > 0, longest, np.inf), 1, constant_values=np.inf)
