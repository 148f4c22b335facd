"""NEMO: a C-grid in layers at fixed depths, with a file for each kind of point."""

from collections.abc import Callable

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.variables import Variable
from hoc_petsc.data.models.components import ComponentChoice, VariablePair
from hoc_petsc.data.models.files import GRID_REMEDY, ModelFiles, ModelVariable, fixed_values
from hoc_petsc.data.models.flow_model import FlowModel
from hoc_petsc.data.models.generic import levels_along
from hoc_petsc.data.models.horizontal import HorizontalGrid, pair_reader, points_in_space
from hoc_petsc.data.models.layers import LayerChoice
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.data.models.vertical import FlatLevels, Levels
from hoc_petsc.errors import InputError

_VELOCITIES = (
    *[("uo", "vo"), ("vozocrtx", "vomecrty"), ("uoce", "voce"), ("un", "vn")],
    *[("uos", "vos"), ("sozocrtx", "somecrty"), ("ssu", "ssv")],
)


def read_nemo(files: ModelFiles, stated: ComponentChoice, choice: LayerChoice) -> FlowModel | None:
    pair = stated.among(files, *_VELOCITIES)
    if pair is None:
        for lone in filter(None, [files.first(*sum(_VELOCITIES, ()))]):
            if "nav_lon" in files:
                raise InputError(f"it is NEMO's, and has only {lone.name}: give the U and V files")
        return None
    if not _is_staggered(files, pair):
        return None
    velocity = [files.frames(each) for each in pair]
    shape = velocity[0].shape
    files.on_cells(shape, pair[1].name)
    grid = _grid(files, shape, pair[0])
    levels, notes = _levels(files, velocity[0], choice)
    mask = _mask(files, shape, len(levels.stored))
    notes += ["there is no tmask, so land is where nothing flows"] * (mask is None)
    return FlowModel(
        "NEMO", grid, levels, velocity, (-1, -1), mask=mask, zero_is_land=True, notes=notes
    )


def _is_staggered(files: ModelFiles, pair: VariablePair) -> bool:
    """Products that are made from NEMO keep its names, but have both components at one point."""
    if any(len(each.shape) < 2 for each in pair):
        return False
    if any(name.startswith("depthu") or name.endswith("grid_U") for name in pair[0].dimensions):
        return True
    u, v = (_own_places(files, each) for each in pair)
    if not (u and v):
        return "glamt" in files or "glamf" in files
    row = Patch(range(u[0].shape[-2] // 2, u[0].shape[-2] // 2 + 1), range(u[0].shape[-1]))
    return not np.array_equal(pair_reader(*u)(row), pair_reader(*v)(row), equal_nan=True)


def _own_places(files: ModelFiles, variable: Variable) -> VariablePair | None:
    home = files.beside(variable)
    for longitude in *variable.text("coordinates").split(), "nav_lon":
        latitude = longitude.replace("lon", "lat")
        if longitude.startswith("nav_lon") and longitude in home and latitude in home:
            return (home[longitude], home[latitude]) if len(home[longitude].shape) == 2 else None
    return None


def _grid(files: ModelFiles, shape: tuple[int, ...], u: Variable) -> HorizontalGrid:
    centres, corners, widths = (
        [found for name in names if (found := files.on_cells(shape, name))]
        for names in (("glamt", "gphit"), ("glamf", "gphif"), ("e1t", "e2t"))
    )
    faces = _own_places(files, u)
    if faces and not files.stays_put(faces[0], u):
        raise InputError(f"its files are not of one grid: {faces[0].name} differs among them")
    if len(centres) == 2:
        grid = HorizontalGrid(shape, pair_reader(*centres), True)
    elif len(corners) == 2:
        grid = _between(corners, [(0, 0), (-1, 0), (0, -1), (-1, -1)])
    elif faces:
        grid = _between(list(faces), [(0, 0), (-1, 0)])
    else:
        raise InputError(f"it is NEMO's, but has no glamt or nav_lon: {GRID_REMEDY}")
    if len(widths) == 2:
        grid.stated_widths = pair_reader(*widths)
    if faces:
        _check_places(grid, faces, bool(centres or corners))
    return grid


def _between(places: list[Variable], steps: list[tuple[int, int]]) -> HorizontalGrid:
    """Centres amid the points that lie those many columns and rows on."""
    read, shape = pair_reader(*places), places[0].shape[-2:]

    def centres(patch: Patch) -> Array:
        around = [patch.shifted(0, i, i).shifted(1, j, j) for i, j in steps]
        x, y, z = np.sum(
            [np.where(each.within(shape), points_in_space(read(each)), np.nan) for each in around],
            axis=0,
        )
        return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])

    return HorizontalGrid(shape, centres, True)


def _check_places(grid: HorizontalGrid, faces: VariablePair, has_mesh: bool) -> None:
    """A mesh that was cut elsewhere than the flow would put all in the wrong place."""
    middle = grid.shape[0] // 2
    row = Patch(range(middle, middle + 1), range(1, grid.shape[1]))
    own = pair_reader(*faces)(row)
    # Where a whole subdomain was land, NEMO writes 0 or -1.
    is_blank = own[0] == own[1]
    if not has_mesh:
        if (is_blank[:, 1:] & is_blank[:, :-1]).any():
            raise InputError(f"{faces[0].name} is blank over land: {GRID_REMEDY}")
        return
    face, centre = (points_in_space(each, grid.radii) for each in (own, grid.positions(row)))
    far = np.linalg.norm(face - centre, axis=0) > np.hypot(*grid.widths(row))
    if (far & ~is_blank).any():
        raise InputError(
            f"the grid's cells are not where {faces[0].name} puts the flow: "
            "the files must be of one grid, and cut alike"
        )


def _levels(files: ModelFiles, u: ModelVariable, choice: LayerChoice) -> tuple[Levels, list[str]]:
    levels = levels_along(files, u.level)
    if not (u.level and isinstance(levels, FlatLevels)) or choice.kind in ("surface", "index", ""):
        return levels, []
    count, shape = u.level.size, u.shape
    rest = files.first("e3t_0", "e3t_1d")
    moving = files.on_cells(shape, "e3t", "thkcello")
    if moving and "e3t_1d" not in files and "tmask" in files.beside(moving):
        # In old meshes, e3t is the one at rest.
        rest, moving = moving, None
    if rest:
        levels.at_rest = _thickness_reader(files, rest, shape, count)
    if choice.kind == "depth":
        return levels, []
    if moving:
        found = [moving, *(files.on_cells(shape, name) for name in ("e3u", "e3v"))]
        levels.in_frames = [files.frames(each) if each else None for each in found]
        for each in filter(None, levels.in_frames):
            each.check_times_match(u)
            if not each.level or each.level.size != count:
                raise InputError(f"{each.name} and {u.name} do not have the same layers")
        return levels, [f"the layers' thickness is {moving.name}"]
    if height := files.on_cells(shape, "zos", "ssh", "sossheig", "sshn"):
        levels.sea_level = files.frames(height)
    source = rest.name if rest else f"taken from {u.level.name}, as there is no e3t"
    motion = f"stretches with {height.name}" if height else "does not change"
    return levels, [f"the layers' thickness is {source}, and {motion}"]


def _thickness_reader(
    files: ModelFiles, thickness: Variable, shape: tuple[int, ...], count: int
) -> Callable[[Patch], Array]:
    if sum(size > 1 for size in thickness.shape) > 1:
        files.on_cells(shape, thickness.name)
        _check_levels(thickness, thickness.shape[-3], count)
        return lambda patch: fixed_values(thickness, patch, layered=True)
    line = np.ravel(thickness.whole()).astype(float)
    _check_levels(thickness, len(line), count)
    return lambda patch: line[:, None, None]


def _check_levels(variable: Variable, own: int, count: int) -> None:
    if own < count:
        raise InputError(f"{variable.name} has {own} layers, but the flow has {count}")


def _mask(files: ModelFiles, shape: tuple[int, ...], count: int) -> Callable[[Patch], Array] | None:
    if (mask := files.on_cells(shape, "tmask")) and len(mask.shape) > 2:
        _check_levels(mask, mask.shape[-3], count)
        return lambda patch: fixed_values(mask, patch, layered=True) > 0.5
    if bottom := files.on_cells(shape, "bottom_level", "mbathy"):
        return lambda patch: np.arange(count)[:, None, None] < fixed_values(bottom, patch)
    return None
