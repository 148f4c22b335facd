"""Which axis a coordinate lies along: by the attributes of CF's chapter 4, and then by its name."""

import re

from hoc_petsc.data.cf.variables import Variable

_STANDARD_NAMES = {
    "x": r"(grid_)?longitude|projection_x_(angular_)?coordinate",
    "y": r"(grid_)?latitude|projection_y_(angular_)?coordinate",
    "z": r"depth.*|height.*|altitude|air_pressure|model_level_number"
    r"|(ocean|atmosphere).*coordinate",
    "t": r"time",
}
_UNITS = {"x": r"degrees?_?(e|east)", "y": r"degrees?_?(n|north)", "t": r"\w+ +(since|after) .*"}
# Models add a letter or a word for the place in a cell: lon_u, xt_ocean, depthw, XC.
_PLACE = (
    r"(\d*|[_ ]?[cfghqtuvw]|[_ ](rho|psi|stag|centers?|centres?|faces?|edges?|\d+)|p1)(_ocean)?"
)
_LONGITUDE = rf"(nav_|geo|grid_|[rxtuv]|g)?(lon|long|lng|longitude){_PLACE}|glam[tuvf]"
_LATITUDE = rf"(nav_|geo|grid_|[rxtuv]|g)?(lat|latitude){_PLACE}|gphi[tuvf]"
_NAMES = {
    "x": rf"{_LONGITUDE}|(grid_|n|pos_?|position |points:)?(x|xi|easting|west_east){_PLACE}"
    r"|x[-_ ]?(coord|coordinate|pos|position|dim)|points:0",
    "y": rf"{_LATITUDE}|(grid_|n|pos_?|position )?(y|northing|south_north){_PLACE}"
    r"|eta_(rho|u|v|psi)|y[-_ ]?(coord|coordinate|pos|position|dim)|points:1",
    "z": rf"(nav_|n|pos_?|position )?(z|depth|height|altitude|level|lev|plev|bottom_top){_PLACE}"
    r"|s_(rho|w)|st_ocean|pressure_level|z[-_ ]?(coord|coordinate|pos|position|dim)|points:2",
    "t": r"t|x?times?\d*|(ocean|valid|elapsed)[_ ]time|time_(counter|centered|instant)|date|datum"
    r"|date[-_/ ]*time|time[_ ]?stamp|zeit|(date|time|datetime)[_ ](utc|gmt)",
}
# In a table these are as likely to be what was measured.
MEASURED_TOO = r"z|depth|height|altitude|level"


def axis_by_name(name: str) -> str | None:
    name = name.strip().lower().rpartition("/")[2] if "/t" not in name.lower() else name.lower()
    return next((axis for axis, names in _NAMES.items() if re.fullmatch(names, name)), None)


def axis_by_attributes(coordinate: Variable) -> str | None:
    if (axis := coordinate.text("axis").lower()) in _NAMES:
        return axis
    for text, patterns in (
        (coordinate.text("standard_name"), _STANDARD_NAMES),
        (coordinate.units, _UNITS),
    ):
        for axis, pattern in patterns.items():
            if re.fullmatch(pattern, text.lower()):
                return axis
    if getattr(coordinate.dtype, "kind", "") in ("M", "m"):
        return "t"
    return "z" if coordinate.text("positive").lower() in ("up", "down") else None


def axis_of(coordinate: Variable) -> str | None:
    return axis_by_attributes(coordinate) or axis_by_name(coordinate.name)


def is_air_pressure(coordinate: Variable) -> bool:
    """Or another of the atmosphere's coordinates that are greatest at the ground."""
    standard_name, name = coordinate.text("standard_name"), coordinate.name.lower()
    if standard_name.startswith(("sea_", "ocean_")):
        return False
    return bool(
        re.fullmatch(r"air_pressure|atmosphere_(hybrid_)?sigma.*", standard_name)
        or re.fullmatch(r"[hk]?pa|pascals?|mb|(m|milli)bars?", coordinate.units.lower())
        or re.fullmatch(r"plev\d*|isobaric.*|pressure_level|hybrid\d*", name)
    )


def is_a_models(dimension: str) -> bool:
    """Whether ROMS, CROCO, WRF or NEMO names a dimension so."""
    return bool(re.match(r"xi_|west_east|depth[uv]$", dimension))


def is_rotated(coordinate: Variable) -> bool:
    """Whether it is a longitude or a latitude about another pole than the Earth's."""
    return coordinate.text("standard_name") in ("grid_longitude", "grid_latitude") or bool(
        re.fullmatch(r"rlon|rlat", coordinate.name.lower())
        and not re.fullmatch(r"longitude|latitude", coordinate.text("standard_name"))
    )


def is_geographic(coordinate: Variable) -> bool:
    """Whether it says that it is a longitude or a latitude."""
    return bool(
        re.fullmatch(r"(grid_)?(longitude|latitude)", coordinate.text("standard_name"))
        or re.fullmatch(f"{_UNITS['x']}|{_UNITS['y']}", coordinate.units.lower())
        or re.fullmatch(f"{_LONGITUDE}|{_LATITUDE}", coordinate.name.lower())
    )
