"""Draws one frame or map of one field, with its land, releases and probes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hoc_petsc.arrays import Array
from hoc_petsc.output.pictures.frames import DrawnFrames, edges_of
from hoc_petsc.output.pictures.scales import LAND, SHORE, SPILL, THRESHOLD, TIMES, Scale
from hoc_petsc.output.stored import TIME_MAPS, Plane

Update = Callable[[Array], None]

_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_MOST_NAMED = 12
# Roughly half the width and height of a name, as parts of a panel.
_NAME_SIZE = np.array([0.08, 0.05])


class _Colouring(NamedTuple):
    colours: Colormap
    norm: Normalize
    interpolation: str | None


def _degrees(positive: str, negative: str) -> FuncFormatter:
    def spell(value: float, place: Any) -> str:
        value = round(180 - (180 - value) % 360, 8)
        side = "" if value in (0, 180) else positive if value > 0 else negative
        return f"{abs(value):.8g}°{side}"

    return FuncFormatter(spell)


def _label_axes(axes: Any, frames: DrawnFrames) -> None:
    for name, axis in zip(frames.axes, (axes.xaxis, axes.yaxis), strict=False):
        if frames.in_degrees and name != "z":
            axis.set_major_formatter(_degrees(*("EW" if name == "x" else "NS")))
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        else:
            axis.set_label_text(name)


def _mark_places(axes: Any, frames: DrawnFrames, field: str) -> None:
    """On a curve they stand along the top."""
    to_axes = axes.transScale + axes.transLimits

    def in_axes(place: list[float]) -> Array:
        x, y = to_axes.transform([*place, axes.get_ylim()[1]][:2])
        return np.array([x, y])

    common = {"transform": axes.transAxes, "zorder": 5, "clip_on": False}
    releases = [in_axes(place) for place in frames.releases(field)]
    probes = [
        (name, f"C{number}", in_axes(place))
        for number, (name, place) in enumerate(frames.probes(field).items())
        if place
    ]
    for place in releases:
        axes.plot(*place, "*", ms=13, mfc="white", mec="black", mew=0.9, **common)
    taken = [*releases, *(place for _, _, place in probes)]
    for name, colour, place in probes:
        axes.plot(*place, "o", ms=7, mfc=colour, mec="white", mew=1.2, **common)
        if len(probes) <= _MOST_NAMED:
            across, up = _freest_corner(place, taken)
            axes.annotate(
                name, place, (6 * across, 4 * up), "axes fraction", "offset points",
                ha="left" if across > 0 else "right", va="bottom" if up > 0 else "top",
                fontsize="small", path_effects=_HALO, parse_math=False, zorder=6, in_layout=False,
            )  # fmt: skip


def _freest_corner(place: Array, taken: list[Array]) -> tuple[int, int]:
    """The side of a mark with the most room for its name, which then joins what is `taken`."""
    others = [each for each in taken if each is not place]

    def room(corner: tuple[int, int]) -> float:
        middle = place + _NAME_SIZE * corner
        distances = [np.hypot(*(middle - each) / _NAME_SIZE) for each in others]
        return float(min(3, *distances, *(3 * np.minimum(middle, 1 - middle) / _NAME_SIZE)))

    corner = max([(1, 1), (1, -1), (-1, 1), (-1, -1)], key=room)
    taken.append(place + _NAME_SIZE * corner)
    return corner


def draw_curve(
    axes: Any, frames: DrawnFrames, field: str, frame: Plane, colour: Any = "C0"
) -> Update:
    """Returns a function that replaces its values."""
    (line,) = frames.axes.values()
    values = frames.values(field, frame)
    return axes.plot(line, values, color=colour, label=frames.label(frame))[0].set_ydata


def dress_curves(axes: Any, frames: DrawnFrames, field: str) -> None:
    (line,) = frames.axes.values()
    left, right = frames.extent()
    edges = edges_of(line)
    for start, stop in edges[np.diff(frames.land, prepend=False, append=False)].reshape(-1, 2):
        axes.axvspan(start, stop, facecolor=LAND, edgecolor=SHORE, linewidth=0.6)
    axes.set_xlim((line[0], line[-1]) if len(line) > 1 else (left, right))
    axes.set_ylabel(frames.stored.caption(field), parse_math=False)
    _label_axes(axes, frames)
    _mark_places(axes, frames, field)


def _draw_land(axes: Any, frames: DrawnFrames) -> None:
    """The shore runs halfway between fluid and solid nodes, where the closed faces are."""
    ends = np.reshape(frames.extent(), (2, 2))
    x, y = (np.r_[a, line, b] for line, (a, b) in zip(frames.axes.values(), ends, strict=True))
    land = np.pad(frames.land, 1, mode="edge").astype(float)
    axes.contourf(x, y, land, [0.5, 1.5], colors=[LAND], zorder=2)
    if not frames.land.all():
        axes.contour(x, y, land, [0.5], colors=[SHORE], linewidths=0.7, zorder=2.1)


def _even_cells(axes: Any, frames: DrawnFrames, colouring: _Colouring, log: bool) -> Update:
    nearest: Any = ...
    if frames.land.any() and not frames.land.all():
        from scipy.ndimage import distance_transform_edt

        # Under the land goes the nearest fluid's colour, so that no gap shows at the shore.
        nearest = tuple(distance_transform_edt(frames.land, None, False, True))

    colours, norm, interpolation = colouring
    image = axes.imshow(
        np.full(frames.land.shape, norm.vmin), origin="lower", extent=frames.extent(),
        aspect=frames.aspect() if frames.shape() else "auto", norm=norm, cmap=colours,
        interpolation=interpolation, interpolation_stage="rgba" if log else "data",
    )  # fmt: skip
    if frames.land.any():
        _draw_land(axes, frames)
    return lambda values: image.set_data(values[nearest])


def _true_cells(axes: Any, frames: DrawnFrames, colouring: _Colouring) -> Update:
    """Each within its own corners. The shore is the faces between water and land."""
    corners, land = frames.corners(), frames.land
    colours, norm = colouring.colours.with_extremes(bad=LAND), colouring.norm
    blank = np.full(land.shape, norm.vmin)
    mesh = axes.pcolormesh(*corners, blank, norm=norm, cmap=colours, rasterized=True)
    points = np.dstack(corners)
    across = np.stack([points[1:-1, :-1], points[1:-1, 1:]], 2)[land[1:] != land[:-1]]
    along = np.stack([points[:-1, 1:-1], points[1:, 1:-1]], 2)[land[:, 1:] != land[:, :-1]]
    axes.add_collection(LineCollection([*across, *along], colors=SHORE, linewidths=0.7))
    left, right, bottom, top = frames.extent()
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_aspect(frames.aspect() if frames.shape() else "auto")
    if "z" in frames.axes:  # Below the lowest layer is the bed.
        axes.set_facecolor(LAND)
    return mesh.set_array


def draw_threshold(axes: Any, frames: DrawnFrames, field: str, plane: Plane) -> Any:
    """Returns its contour, if it has one."""
    excess = frames.excess(field, plane)
    if excess is None or min(excess.shape) < 2 or not ((excess > 0).any() and (excess <= 0).any()):
        return None
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    style = {f"{key}s": [value] for key, value in THRESHOLD.items()}
    contour = axes.contour(*frames.axes.values(), excess, [0], zorder=1.5, **style)
    axes.set(**limits)
    return contour


def draw_plane(
    axes: Any,
    frames: DrawnFrames,
    field: str,
    frame: Plane,
    scale: Scale,
    ends: tuple[float, float],
) -> Update:
    """Returns a function that replaces its values."""
    colouring = _Colouring(colormaps["viridis"], scale.norm(*ends), None)
    if frame in TIME_MAPS:
        colouring = colouring._replace(colours=TIMES, interpolation="nearest")
    elif frames.is_spill:
        colouring = colouring._replace(colours=SPILL, interpolation="bilinear")
    if frames.is_even:
        show = _even_cells(axes, frames, colouring, scale.log)
    else:
        show = _true_cells(axes, frames, colouring)

    def update(values: Array) -> None:
        values = np.clip(values, *ends)
        if frame in TIME_MAPS:
            values[np.isnan(values) & ~frames.land] = 2 * ends[0] - ends[1]
        show(values)

    update(frames.values(field, frame))
    _label_axes(axes, frames)
    _mark_places(axes, frames, field)
    axes.set_title(frames.label(frame), fontsize="medium")
    return update


def add_colour_bar(axes: Any, caption: str) -> Any:
    """It has the height of the plane, and a width that does not depend on the plane's."""
    inches = axes.figure.get_figwidth() * axes.get_position().width
    place = axes.inset_axes((1 + 0.1 / inches, 0, 0.14 / inches, 1))
    coloured = [*axes.images, *axes.collections][0]
    bar = axes.figure.colorbar(coloured, cax=place)
    bar.set_label(caption, parse_math=False)
    return bar
