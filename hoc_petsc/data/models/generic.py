"""Any file that follows CF: velocities at the centres or on a C-grid, at fixed depths or not."""

import re

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import is_air_pressure
from hoc_petsc.data.cf.dimensions import Dimension, plane_of
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.variables import Variable, as_decimals
from hoc_petsc.data.models.components import ComponentChoice, chosen_vector, direction_of
from hoc_petsc.data.models.files import ModelFiles, ModelVariable, fixed_values
from hoc_petsc.data.models.flow_model import FlowModel
from hoc_petsc.data.models.layers import LayerChoice
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.data.models.placing import agree, line_of, placed_grid
from hoc_petsc.data.models.vertical import FlatLevels, Levels, TerrainLevels
from hoc_petsc.errors import InputError


def read_generic(files: ModelFiles, stated: ComponentChoice, choice: LayerChoice) -> FlowModel:
    pair = chosen_vector(files, stated)
    views = [files.seen_from(each) for each in pair]
    planes = [plane_of(view, each) for view, each in zip(views, pair, strict=True)]
    names = [[each.name for each in plane] for plane in planes]
    velocity = [files.frames(each, own) for each, own in zip(pair, names, strict=True)]
    # On a C-grid, u lies on the cells' rows, and v on their columns.
    centres = planes[0][0], planes[1][1]
    placed = placed_grid(views[0], pair[0], centres)
    for coordinate, own in zip((each.coordinate for each in centres), pair, strict=True):
        if coordinate and not files.stays_put(coordinate, own):
            raise InputError(f"its files are not of one grid: {coordinate.name} differs among them")
    levels, notes = _levels(files, velocity[0], [each.name for each in centres], choice)
    model = FlowModel(
        "CF",
        placed.grid,
        levels,
        velocity,
        is_aligned=placed.is_aligned,
        signs=placed.signs,
        notes=[*placed.notes, *notes],
    )
    if not all(map(_are_alike, *planes)):
        model.face_offsets = [_face_offset(centres[1 - a], planes[a][1 - a], a) for a in (0, 1)]
    elif not placed.is_aligned:
        if not agree(placed.grid, placed_grid(views[1], pair[1], centres).grid):
            raise InputError(
                f"{pair[0].name} and {pair[1].name} lie at different points, and the files do not "
                "say on which faces of a cell: only NEMO's, ROMS's and WRF's are known"
            )
        model.points_east = direction_of(pair, stated)
    return model


def levels_along(files: ModelFiles, level: Dimension | None) -> Levels:
    """What a vertical coordinate alone tells."""
    if level is None:
        return Levels()
    coordinate, count = level.coordinate, level.size
    if not (coordinate and coordinate.is_numeric and level.axis == "z") or level.values is None:
        return Levels(tuple(range(count)), 0 if count == 1 else None)
    values, measure = as_decimals(level.values), measure_of(coordinate.units)
    words = f"{coordinate.name} {coordinate.text('standard_name')}".lower()
    sense = coordinate.text("positive").lower()
    is_depth = sense == "down" or "depth" in words or (values <= 0).all()
    if is_depth and (measure.kind == "length" or ("depth" in words and measure.kind == "none")):
        bounds = files.numbers(coordinate.text("bounds"))
        interfaces = None if bounds is None else np.unique(np.abs(bounds).round(4))
        if interfaces is not None and len(interfaces) == count + 1:
            return FlatLevels(np.abs(values) * measure.factor, interfaces * measure.factor)
        return FlatLevels(np.abs(values) * measure.factor)
    order = np.argsort(values)[:: -1 if sense == "down" or is_air_pressure(coordinate) else 1]
    surface = None
    if is_air_pressure(coordinate) or re.search("height|altitude|atmosphere", words):
        surface = 0
    elif "ocean" in words or "sigma" in words:
        surface = int(np.abs(values[order]).argmin())
    labels = [
        f"{coordinate.name} = {each:.6g} {coordinate.units}".strip() for each in values[order]
    ]
    return Levels(tuple(order.tolist()), 0 if count == 1 else surface, labels=tuple(labels))


def _levels(
    files: ModelFiles, u: ModelVariable, plane: list[str], choice: LayerChoice
) -> tuple[Levels, list[str]]:
    levels = levels_along(files, u.level)
    if choice.kind not in ("mean", "all"):
        return levels, []
    height, floor = (
        _by_standard_name(files, name, plane)
        for name in ("sea_surface_(height|elevation)(_above.*)?", "(model_)?sea_floor_depth.*")
    )
    sea_level = files.frames(height, plane) if height else None
    is_mean = re.search("bar|depth.?(av|mean)", u.name + files[u.name].text("standard_name"))
    if floor and is_mean and not u.level:

        def bed(patch: Patch) -> Array:
            return fixed_values(floor, patch) * measure_of(floor.units).factor

        levels = TerrainLevels.one_layer(bed, sea_level)
    levels.sea_level = sea_level
    return levels, ["there is no sea_surface_height, so the sea stays at rest"] * (not height)


def _by_standard_name(files: ModelFiles, pattern: str, plane: list[str]) -> Variable | None:
    found = (each for each in files.values() if re.fullmatch(pattern, each.text("standard_name")))
    return next((each for each in found if list(each.dimensions[-2:]) == plane), None)


def _are_alike(own: Dimension, other: Dimension) -> bool:
    if own.values is None or other.values is None or own.size != other.size:
        return own.size == other.size and own.name == other.name
    return bool(np.abs(own.values - other.values).max() <= 0.01 * np.abs(np.diff(own.values)).min())


def _face_offset(cells: Dimension, faces: Dimension, axis: int) -> int:
    centres, places = line_of(cells, "xy"[axis]), line_of(faces, "xy"[axis])
    if centres is not None and places is not None:
        ahead = (places[0] - centres[0]) / (centres[1] - centres[0])
        if 0.1 < abs(ahead) < 0.9:
            return -1 if ahead > 0 else 0
    elif abs(faces.size - cells.size) == 1:
        return -1 if faces.size < cells.size else 0
    raise InputError(
        f"the components lie neither at the same points nor on the faces of a C-grid: one is along "
        f"{cells.name}, and the other along {faces.name}"
    )
