"""Draws one field of one frame, with its land, releases and probes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hoc_petsc.arrays import Array
from hoc_petsc.output.pictures.frames import Frames
from hoc_petsc.output.pictures.scales import LAND, SHORE, SPILL, Scale

Update = Callable[[Array], None]

_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_MOST_NAMED = 12


def _degrees(positive: str, negative: str) -> FuncFormatter:
    def spell(value: float, place: Any) -> str:
        value = round(180 - (180 - value) % 360, 8)
        side = "" if value in (0, 180) else positive if value > 0 else negative
        return f"{abs(value):.8g}°{side}"

    return FuncFormatter(spell)


def _label_axes(axes: Any, frames: Frames) -> None:
    for name, axis in zip(frames.axes, (axes.xaxis, axes.yaxis), strict=False):
        if frames.in_degrees and name != "z":
            axis.set_major_formatter(_degrees(*("EW" if name == "x" else "NS")))
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        else:
            axis.set_label_text(name)


def _mark_places(axes: Any, frames: Frames, field: str) -> None:
    """On a curve they stand along the top."""
    is_curve = len(frames.axes) == 1
    system = axes.get_xaxis_transform() if is_curve else axes.transData
    common = {"transform": system, "zorder": 5, "scalex": False, "scaley": False, "clip_on": False}
    for place in frames.releases(field):
        axes.plot(*[*place, 1][:2], "*", ms=13, mfc="white", mec="black", mew=0.9, **common)
    probes, (left, right) = frames.probes(field), axes.get_xlim()
    for number, (name, shown) in enumerate(probes.items()):
        if shown is None:
            continue
        x, y = [*shown, 1][:2]
        axes.plot(x, y, "o", ms=7, mfc=f"C{number}", mec="white", mew=1.2, **common)
        if len(probes) <= _MOST_NAMED:
            leftwards = x > left + 0.75 * (right - left)
            downwards = is_curve or y > np.dot(axes.get_ylim(), (0.12, 0.88))
            axes.annotate(
                name, (x, y), (-6 if leftwards else 6, -5 if downwards else 4), system,
                "offset points", ha="right" if leftwards else "left",
                va="top" if downwards else "bottom", fontsize="small", path_effects=_HALO,
                parse_math=False, zorder=6, annotation_clip=False, in_layout=False,
            )  # fmt: skip


def draw_curve(axes: Any, frames: Frames, field: str, frame: int, colour: Any = "C0") -> Update:
    """Returns a function that replaces its values."""
    (line,) = frames.axes.values()
    values = frames.values(field, frame)
    return axes.plot(line, values, color=colour, label=frames.label(frame))[0].set_ydata


def dress_curves(axes: Any, frames: Frames, field: str) -> None:
    (line,) = frames.axes.values()
    left, right = frames.extent()
    edges = np.linspace(left, right, len(line) + 1)
    for start, stop in edges[np.diff(frames.land, prepend=False, append=False)].reshape(-1, 2):
        axes.axvspan(start, stop, facecolor=LAND, edgecolor=SHORE, linewidth=0.6)
    axes.set_xlim((line[0], line[-1]) if len(line) > 1 else (left, right))
    axes.set_ylabel(frames.stored.caption(field), parse_math=False)
    _label_axes(axes, frames)
    _mark_places(axes, frames, field)


def _draw_land(axes: Any, frames: Frames) -> None:
    """The shore runs halfway between fluid and solid nodes, where the closed faces are."""
    ends = np.reshape(frames.extent(), (2, 2))
    x, y = (np.r_[a, line, b] for line, (a, b) in zip(frames.axes.values(), ends, strict=True))
    land = np.pad(frames.land, 1, mode="edge").astype(float)
    axes.contourf(x, y, land, [0.5, 1.5], colors=[LAND], zorder=2)
    if not frames.land.all():
        axes.contour(x, y, land, [0.5], colors=[SHORE], linewidths=0.7, zorder=2.1)


def draw_plane(
    axes: Any, frames: Frames, field: str, frame: int, scale: Scale, ends: tuple[float, float]
) -> Update:
    """Returns a function that replaces its values."""
    nearest: Any = ...
    if frames.land.any() and not frames.land.all():
        from scipy.ndimage import distance_transform_edt

        # Under the land goes the nearest fluid's colour, so that no gap shows at the shore.
        nearest = tuple(distance_transform_edt(frames.land, None, False, True))

    def update(values: Array) -> None:
        image.set_data(np.clip(values[nearest], *ends))

    is_spill = frames.land.any() or "releases" in frames.stored.dataset[field].ncattrs()
    image = axes.imshow(
        np.full(frames.land.shape, ends[0]), origin="lower", extent=frames.extent(),
        aspect=frames.aspect() if frames.shape() else "auto", norm=scale.norm(*ends),
        cmap=SPILL if is_spill else "viridis", interpolation="bilinear" if is_spill else None,
        interpolation_stage="data",
    )  # fmt: skip
    update(frames.values(field, frame))
    if frames.land.any():
        _draw_land(axes, frames)
    _label_axes(axes, frames)
    _mark_places(axes, frames, field)
    axes.set_title(frames.label(frame), fontsize="medium")
    return update


def add_colour_bar(axes: Any, caption: str) -> None:
    """It has the height of the plane, and a width that does not depend on the plane's."""
    inches = axes.figure.get_figwidth() * axes.get_position().width
    place = axes.inset_axes((1 + 0.1 / inches, 0, 0.14 / inches, 1))
    axes.figure.colorbar(axes.images[0], cax=place).set_label(caption, parse_math=False)
