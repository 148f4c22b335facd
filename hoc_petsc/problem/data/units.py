"""What kind of thing a unit measures, and how lengths and speeds become metres and seconds."""

import functools
import re
from typing import Any, NamedTuple

_FACTOR = re.compile(r"(/?)\s*([^\W\d_]+(?:_[^\W\d_]+)*)\s*(?:\^|\*\*)?\(?([-+]?\d)?\)?[\s.*·]*")
_SUPERSCRIPTS = str.maketrans("⁻¹²³−", "-123-")
# Pint knows thousands of units, among them c, the speed of light, and AU. Only these are meant.
_LENGTHS = {"meter", "foot", "inch", "yard", "mile", "nautical_mile", "fathom"}
_SPEEDS = {"knot", "mile_per_hour", "kilometer_per_hour", "meter_per_second"}
_TIMES = {"second", "minute", "hour", "day", "week", "year"}
_PREFIXES = {"", "kilo", "deci", "centi", "milli", "micro"}
_SPELLINGS = {"kts": "knot", "kn": "knot", "kmh": "kph", "hrs": "hour", "a": "year", "y": "year"}
_NO_UNITS = r"|1|-|none|unitless|(non-?dimensional|dimensionless).*"


class Measure(NamedTuple):
    """`kind` is length, speed, time, diffusivity, degrees, grid (as pixels), none or other."""

    kind: str
    factor: float = 1.0


_KINDS = {(1, 0): "length", (1, -1): "speed", (0, 1): "time", (2, -1): "diffusivity"}
_COMMON = {
    "m": Measure("length"),
    "s": Measure("time"),
    **dict.fromkeys(["m/s", "m s-1", "m s**-1"], Measure("speed")),
}


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.cache
def measure_of(units: str) -> Measure:
    """Reads the spellings of UDUNITS, which CF follows, and those of people."""
    text = units.strip().translate(_SUPERSCRIPTS)
    # In "mM" the capital matters. In "CM/S" or "Meters" it does not.
    if not re.search(r"[a-zµμ][A-Z]", text):
        text = text.lower()
    if text in _COMMON:
        return _COMMON[text]
    if re.fullmatch(_NO_UNITS, text):
        return Measure("none")
    if re.fullmatch(r"(decimal[_ ])?(°|deg|degs|degrees?)[_ ]?(e|n|east|north)?", text):
        return Measure("degrees")
    if re.match(
        r"(px|pix|pixels?|cells?|grid\w*|(°|deg|degrees?)\s*(/|per|s-1|s\*\*-1))(\b|$)", text
    ):
        return Measure("grid")
    # Nobody measures per millisecond: "ms-1" lacks a space.
    text = re.sub(r"^([ckm]?m)(s|h)(?=(\^|\*\*)?-1$)", r"\1 \2", text).replace(" per ", "/")
    if len(text) > 60 or _FACTOR.sub("", text):
        return Measure("other")
    lengths = times = 0
    factor = 1.0
    for slash, word, exponent in _FACTOR.findall(text):
        power = int(exponent or 1) * (-1 if slash else 1)
        if (unit := _unit(word)) is None:
            return Measure("other")
        lengths, times = lengths + power * unit[0], times + power * unit[1]
        factor *= unit[2] ** power
    kind = _KINDS.get((lengths, times), "other")
    return Measure(kind, 1.0 if kind == "other" else float(f"{factor:.15g}"))


def _unit(word: str) -> tuple[int, int, float] | None:
    """Its powers of length and of time, and its size in metres and seconds."""
    registry = _registry()
    for prefix, name, _ in registry.parse_unit_name(_SPELLINGS.get(word, word))[:1]:
        if prefix in _PREFIXES and name in _LENGTHS | _SPEEDS | _TIMES:
            size = registry.Quantity(1.0, prefix + name).to_base_units().magnitude
            return int(name not in _TIMES), (name in _TIMES) - (name in _SPEEDS), float(size)
    return None
