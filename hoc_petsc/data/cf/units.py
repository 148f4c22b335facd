"""What kind of thing a unit measures, and how it becomes metres and seconds."""

import functools
import re
from typing import Any, NamedTuple

from hoc_petsc.data.cf.dates import UNSTATED, TimeUnit
from hoc_petsc.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?"
# One factor of a product, such as "m2", "s-1", "/day" or "100 km".
_FACTOR = re.compile(
    rf"(?P<slash>/?)[\s(]*(?P<scale>{_NUMBER})?[\s*]*(?P<word>[^\W\d_]+(?:_[^\W\d_]+)*)"
    r"(?:\s*(?:\^|\*\*)?[({]?(?P<exponent>[-+]?\d)(?!\d))?[\s.*·)}]*"
)
_SUPERSCRIPTS = str.maketrans("⁻¹²³−–", "-123--")
# Pint knows thousands of units, among them c, the speed of light, and AU. Only these are meant.
_LENGTHS = {"meter", "foot", "survey_foot", "inch", "yard", "mile", "nautical_mile", "fathom"}
_SPEEDS = {"knot", "mile_per_hour", "kilometer_per_hour", "meter_per_second"}
_TIMES = {"second", "minute", "hour", "day", "week", "month", "year"}
_PREFIXES = {"", "kilo", "deci", "centi", "milli", "micro"}
_SPELLINGS = {
    r"kts|kn": "knot",
    r"kmh": "kph",
    r"hrs": "hour",
    r"tag": "day",
    r"chl\w*[- ]a": "chlorophyll",
    r"y|annum|jahr": "year",
    r"mo|mon": "month",
    r"(us[-_ ]?)?survey[-_ ]?f(oo|ee)?t|us[-_ ]?f(oo|ee)?t|f(oo|ee)?t[-_ ]?us": "survey_foot",
    r"international[_ ]f(oo|ee)t": "foot",
    r"cfs": "ft3/s",
    r"gpd|mgd|mld": "volume/day",
}
_NO_UNITS = r"|1|-+|none|n/?a|unitless|a\.u\.|(non-?dim|dimensionless|normali[sz]ed|arb).*"
_DEGREES = r"(dec\w*\.?[_ ])?(°|º|\ufffd|dd|degs?\.?|degrees?)[_ ]?(e|n|east|north)?|wgs ?84"
_COUNTS = r"(px|pix|pixels?|cells?|grid\w*|ind(ex|ices)|(time ?)?steps?|frames?|iterations?)\b"
_ANGULAR_SPEED = r"(°|deg|degrees?)\s*(/|\w+(\^|\*\*)?-1$)"
# Where a length is measured from, as in "m above sea level" and "ft NAVD88".
_DATUM = re.compile(
    r"(?<=[a-z])[ _,]+\(?(above|below|from|relative|east|north|down|up|utm|[ab]\.?[sg]\.?l"
    r"|a?msl|a?od|ahd|navd|ngvd|nap|nh?n)(?![a-z]).*|(?<=^m)(a|b)(sl|gl|od)$"
)
_VERTICAL = r"[hk]?pa|pascals?|(m|d|milli|deci)?bars?|mb|k|(\w+[_ ])?(levels?|layers?)|sigma.*"


class Measure(NamedTuple):
    """`factor` turns it into metres and seconds. Of a rate such as kg/day, only the time changes.

    `kind` is length, time, speed, diffusivity, rate (anything else per unit of time), degrees,
    grid (as pixels), none or other. It is divided by the time `per_time` times.
    """

    kind: str
    factor: float = 1.0
    per_time: int = 0


_KINDS = {(1, 0): "length", (1, -1): "speed", (0, 1): "time", (2, -1): "diffusivity"}
_COMMON = {
    "m": Measure("length"),
    "s": Measure("time"),
    **dict.fromkeys(["m/s", "m s-1", "m s**-1"], Measure("speed", per_time=1)),
}


class _Product(NamedTuple):
    """Powers of length and of time. `size` is in metres and seconds, and `time_size` is the part
    of it that "per day" or the like gives, with the power `per_time`. `is_whole` is whether
    there is nothing else in it.
    """

    lengths: int = 0
    times: int = 0
    size: float = 1.0
    time_size: float = 1.0
    is_whole: bool = True
    per_time: int = 0


@functools.cache
def measure_of(units: str) -> Measure:
    """Reads the spellings of UDUNITS, which CF follows, and those of people."""
    text = _DATUM.sub("", _respelled(units))
    if text in _COMMON:
        return _COMMON[text]
    if re.fullmatch(_NO_UNITS, text):
        return Measure("none")
    if re.fullmatch(_DEGREES, text):
        return Measure("degrees")
    product = _product(text)
    rate_factor = _rounded(product.time_size)
    if re.match(f"{_COUNTS}|{_ANGULAR_SPEED}", text):
        return Measure("grid", rate_factor, product.per_time)
    kind = _KINDS.get((product.lengths, product.times), "rate" if product.times < 0 else None)
    if kind and product.is_whole:
        return Measure(kind, _rounded(product.size), max(-product.times, 0))
    is_rate = product.times < 0 or (rate_factor != 1 and not product.is_whole)
    return Measure("rate", rate_factor, product.per_time) if is_rate else Measure("other")


def value_factor(units: str, knows_unit: bool, unit: TimeUnit = UNSTATED) -> float:
    """What a variable's values are multiplied by, in a run that may know its `unit` of time."""
    kind, factor, per_time = measure_of(units)
    factor = _rounded(factor * unit.seconds**per_time, 14) if unit.seconds != 1 else factor
    if kind == "length":
        # The "10 m" of "Wind (10 m)" is where it was measured.
        return factor if re.fullmatch(r"\D+", units) else 1.0
    return factor if kind == "speed" or (knows_unit and kind != "time") else 1.0


def converted_units(units: str, unit: TimeUnit = UNSTATED) -> str:
    """What the values are in after that, for messages."""
    word = unit.word.removesuffix("s")
    per = "s" if unit.seconds == 1 else word
    names = {"length": "m", "speed": f"m/{per}", "diffusivity": f"m2/{per}"}
    if (kind := measure_of(units).kind) in names:
        return names[kind]
    product = _product(_respelled(units))
    if not product.is_whole:
        return f"the same per {word}"
    metres = {0: "1", 1: "m"}.get(product.lengths, f"m{product.lengths}")
    return f"{metres}/{per}{-product.times if product.times < -1 else ''}"


def depends_on_time_unit(units: str) -> bool:
    """Whether a problem that leaves its unit of time unsaid may mean these values otherwise."""
    kind, factor, _ = measure_of(units)
    if kind == "speed":
        return factor != 1 and _product(_respelled(units)).time_size != 1
    return kind not in ("length", "time") and factor != 1


def check_coordinate_units(name: str, units: str, axis: str) -> None:
    """Positions in an unknown unit would be taken for metres, and times for seconds."""
    if measure_of(units).kind not in ("other", "rate"):
        return
    if axis == "z" and re.fullmatch(_VERTICAL, units.lower()):
        return
    usual = "s, h or days" if axis == "t" else "m, km, ft or degrees_east"
    raise InputError(
        f"the coordinate {name} has the unknown unit '{units}': in the file, give it one such as "
        f"{usual}, or none to have its numbers taken as they are"
    )


def _rounded(factor: float, digits: int = 15) -> float:
    return float(f"{factor:.{digits}g}")


def _respelled(units: str) -> str:
    text = units.strip()[:100].translate(_SUPERSCRIPTS)
    # In "mM" the capital matters. In "CM/S" or "Meters" it does not.
    text = re.sub(r"\b[a-zµμ]M\b", "molar", text).lower()
    text = re.sub(r"(^|[ _])per[ _]", "/", text)
    text = re.sub(r"^1\s*/", "/", re.sub(r"^10(\^|\*\*)", "1e", text))
    # Nobody measures per millisecond: "ms-1" lacks a space.
    return re.sub(r"^([ckm]?m|k?g)(s|h|d)(?=(\^|\*\*)?-1$)", r"\1 \2", text)


def _product(text: str) -> _Product:
    for spellings, name in _SPELLINGS.items():
        text = re.sub(rf"\b({spellings})\b", name, text)
    factors = list(_FACTOR.finditer(text))
    lengths = times = per_time = 0
    size = time_size = 1.0
    is_whole = not _FACTOR.sub("", text)
    for factor in factors:
        power = int(factor["exponent"] or 1)
        in_brackets = re.search(r"/\s*\([^)]*$", text[: factor.start()])
        # People mean "g/m2 day" as "g/(m2 day)".
        trails = factor is factors[-1] and "/" in text and power > 0
        if factor["slash"] or in_brackets or trails:
            power = -power
        scale = float(factor["scale"] or 1)
        if (unit := _unit(factor["word"])) is None or not scale:
            is_whole = False
            continue
        lengths, times = lengths + power * unit.lengths, times + power * unit.times
        part = unit.size**power * scale ** (1 if power > 0 else -1)
        size *= part
        # The S of "kg S/yr" is no second.
        if power < 0 and not unit.lengths:
            time_size, per_time = time_size * part, per_time - power
    return _Product(lengths, times, size, time_size, is_whole, per_time)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


# Starting Pint takes as long as a whole small run, so it is not asked for the usual words.
_USUAL_WORDS: dict[str, _Product | None] = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], _Product(lengths=1)),
    **dict.fromkeys(["km", "kilometer", "kilometers"], _Product(lengths=1, size=1000.0)),
    "cm": _Product(lengths=1, size=0.01),
    **dict.fromkeys(["s", "sec", "second", "seconds"], _Product(times=1)),
    **dict.fromkeys(["min", "minute", "minutes"], _Product(times=1, size=60.0)),
    **dict.fromkeys(["h", "hour", "hours"], _Product(times=1, size=3600.0)),
    **dict.fromkeys(["d", "day", "days"], _Product(times=1, size=86400.0)),
    **dict.fromkeys(["since", "kg", "g", "mg", "l", "mol", "mmol", "kilogram", "pa", "k"]),
}


def _unit(word: str) -> _Product | None:
    return _USUAL_WORDS[word] if word in _USUAL_WORDS else _unit_from_pint(word)


def _unit_from_pint(word: str) -> _Product | None:
    registry = _registry()
    for prefix, name, _ in registry.parse_unit_name(word)[:1]:
        if prefix in _PREFIXES and name in _LENGTHS | _SPEEDS | _TIMES:
            size = registry.Quantity(1.0, prefix + name).to_base_units().magnitude
            return _Product(
                int(name not in _TIMES), (name in _TIMES) - (name in _SPEEDS), float(size)
            )
    return None
