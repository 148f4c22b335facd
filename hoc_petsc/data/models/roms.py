"""ROMS and CROCO: a C-grid in layers that follow the bed."""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.variables import Variable
from hoc_petsc.data.models.components import ComponentChoice, VariablePair, direction_of
from hoc_petsc.data.models.files import GRID_REMEDY, ModelFiles, ModelVariable, fixed_values
from hoc_petsc.data.models.flow_model import FlowModel
from hoc_petsc.data.models.horizontal import HorizontalGrid, pair_reader, points_in_space
from hoc_petsc.data.models.layers import LayerChoice, settled
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.data.models.vertical import Levels, TerrainLevels
from hoc_petsc.errors import InputError

_LAYERS = ("u", "v"), ("u_eastward", "v_northward")
_MEANS = ("ubar", "vbar"), ("ubar_eastward", "vbar_northward")
_SURFACES = ("u_sur", "v_sur"), ("u_sur_eastward", "v_sur_northward")


def read_roms(files: ModelFiles, stated: ComponentChoice, choice: LayerChoice) -> FlowModel | None:
    first = {"mean": _MEANS, "surface": _SURFACES}.get(choice.kind, ())
    pair = stated.among(files, *first, *_LAYERS, *_MEANS, *_SURFACES)
    if not pair or not all(each.dimensions[-1:] and "xi_" in each.dimensions[-1] for each in pair):
        return None
    u, v = velocity = [files.frames(each) for each in pair]
    shape = u.shape[0], v.shape[1]
    grid = _grid(files, shape, pair[0])
    levels, notes = _levels(files, u, shape, choice)
    has_means = not stated.names and not levels.is_whole and stated.among(files, *_MEANS)
    settled(choice, levels, ("mean",) if has_means else ())
    mask, tide = (files.on_cells(shape, name) for name in ("mask_rho", "wetdry_mask_rho"))
    model = FlowModel(
        "CROCO" if "CROCO" in str(files.attributes.get("type")) else "ROMS",
        grid,
        levels,
        velocity,
        mask=(lambda patch: fixed_values(mask, patch) > 0.5) if mask else None,
        wet_in_frames=files.frames(tide) if tide else None,
        margin=1,
        notes=notes,
    )
    if pair[0].dimensions[-2:] == pair[1].dimensions[-2:]:
        model.points_east = direction_of(pair, stated)
    else:
        model.face_offsets = [_face_offset(files, grid, pair, axis) for axis in (0, 1)]
    return model


def _grid(files: ModelFiles, shape: tuple[int, int], u: Variable) -> HorizontalGrid:
    for names in ("lon_rho", "lat_rho"), ("x_rho", "y_rho"):
        x, y = (files.on_cells(shape, name) for name in names)
        # A run on a plane may leave its longitudes at 0.
        if x and y and np.ptp(pair_reader(x, y)(Patch(range(2), range(2))), axis=(1, 2)).any():
            break
    else:
        raise InputError(f"it is ROMS's or CROCO's, but has no lon_rho or x_rho: {GRID_REMEDY}")
    if not files.stays_put(x, u):
        raise InputError(f"its files are not of one grid: {x.name} differs among them")
    grid = HorizontalGrid(shape, pair_reader(x, y), x.name == "lon_rho")
    pm, pn = (files.on_cells(shape, name) for name in ("pm", "pn"))
    if pm and pn:

        def widths(patch: Patch) -> Array:
            with np.errstate(divide="ignore"):
                return 1 / np.concatenate([fixed_values(each, patch) for each in (pm, pn)])

        grid.stated_widths = widths
    return grid


def _face_offset(files: ModelFiles, grid: HorizontalGrid, pair: VariablePair, axis: int) -> int:
    """ROMS writes one face fewer than cells. A subset may have a spare one, at either end."""
    spare = pair[axis].shape[-1 - axis] - grid.shape[1 - axis] + 1
    if spare not in (0, 1, 2):
        raise InputError(
            f"{pair[axis].name} has the shape {pair[axis].shape}, which does not fit the faces of "
            f"{grid.shape[0]} rows and {grid.shape[1]} columns: cut all the variables alike"
        )
    names = ("lon", "lat") if grid.is_geographic else ("x", "y")
    x, y = (files.first(f"{name}_{'uv'[axis]}") for name in names)
    if spare != 1 or not (x and y and x.shape[-2:] == pair[axis].shape[-2:]):
        return 0 if spare == 2 else -1
    rows, columns = (range(size // 2, size // 2 + 1) for size in grid.shape)
    middle = Patch(rows, columns)
    points = [grid.positions(middle.shifted(axis, step, step)) for step in (0, -1)]
    points.append(pair_reader(x, y)(middle))
    cell, before, face = map(points_in_space, points) if grid.is_geographic else points
    is_before = np.linalg.norm(face - (cell + before) / 2) < np.linalg.norm(cell - before) / 4
    return 0 if is_before else -1


def _levels(
    files: ModelFiles, u: ModelVariable, shape: tuple[int, int], choice: LayerChoice
) -> tuple[Levels, list[str]]:
    depth, zeta = (files.on_cells(shape, name) for name in ("h", "zeta"))
    is_mean = not u.level and "bar" in u.name
    has_thickness = is_mean or choice.kind in ("mean", "all")
    if depth is None and (has_thickness or choice.kind == "depth"):
        raise InputError(f"it lacks h, the depth of the bed: {GRID_REMEDY}")
    sea_level = files.frames(zeta) if zeta and has_thickness else None
    notes = ["there is no zeta, so the sea stays at rest"] * (has_thickness and not zeta)

    def bed(patch: Patch) -> Array:
        assert depth
        return fixed_values(depth, patch)

    if not u.level:
        return TerrainLevels.one_layer(bed, sea_level) if is_mean else Levels(), notes
    count = u.level.size
    if u.level.name not in ("s_rho", "s_r", "sc_r", "N"):
        return Levels(tuple(range(count)), None), notes
    s, s_w = files.numbers("s_rho", "sc_r"), files.numbers("s_w", "sc_w")
    curve, curve_w = files.numbers("Cs_r", "Cs_rho"), files.numbers("Cs_w")
    if s is None or s.max() > 0:
        total = count if curve is None else len(curve)
        s = (np.arange(total) + 0.5) / total - 1
    if len(s) != count:
        return Levels(tuple(range(count)), None), notes
    if s_w is None or len(s_w) < 2 or s_w.max() > 1e-3:
        # The top layer's centre is half a layer down.
        total = max(round(1 / (s[-1] - s[-2])), 1) if count > 1 else 10
        s_w = np.linspace(-1, 0, total + 1)
    has_top = s[-1] > s_w[-2] and s_w[-1] > -1e-3
    is_whole = has_top and len(s_w) == count + 1 and s_w[0] < -1 + 1e-3
    critical_depth = files.numbers("hc")
    if not (is_whole and depth) or curve is None or critical_depth is None or len(curve) != count:
        return Levels(tuple(range(count)), count - 1 if has_top else None), notes
    if curve_w is None or len(curve_w) != count + 1:
        curve_w = np.interp(s_w, s, curve)
    centres, interfaces = np.array([s, curve]), np.array([s_w, curve_w])
    # Packing moves the bed and the surface a little.
    interfaces[:, 0], interfaces[:, -1] = -1, 0
    transform = _transform(files)
    if choice.kind in ("mean", "all", "depth"):
        notes.append(f"the layers' depths are by Vtransform = {transform}")
    return TerrainLevels(bed, sea_level, centres, interfaces, critical_depth[0], transform), notes


def _transform(files: ModelFiles) -> int:
    if (stated := files.numbers("Vtransform")) is not None:
        if stated[0] not in (1, 2):
            raise InputError(f"its Vtransform is {stated[0]:g}, and only 1 and 2 are known")
        return int(stated[0])
    standard_name = files["s_rho"].text("standard_name") if "s_rho" in files else ""
    # Files from before there was a choice do not say.
    is_old = str(files.attributes.get("vertcoordtype", "OLD")).strip().upper() == "OLD"
    return 1 if is_old and not standard_name.endswith("g2") else 2
