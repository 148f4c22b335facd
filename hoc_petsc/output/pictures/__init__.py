"""Draws a result file: its frames and maps side by side, an animation, or its series in time."""

from collections.abc import Sequence
from pathlib import Path

from hoc_petsc.errors import InputError, at
from hoc_petsc.output.drawing import PICTURE_SUFFIXES, check_picture_path, save
from hoc_petsc.output.pictures.curved import CurvedFrames
from hoc_petsc.output.pictures.figures import animate, spread_of, still
from hoc_petsc.output.pictures.frames import Cut, DrawnFrames
from hoc_petsc.output.pictures.scales import Scale
from hoc_petsc.output.pictures.series import SERIES
from hoc_petsc.output.pictures.time_axis import nearest_frame
from hoc_petsc.output.stored import open_stored
from hoc_petsc.problem.model import MAPS

SUFFIXES = (*PICTURE_SUFFIXES, ".gif")

__all__ = ["SUFFIXES", "check_picture_path", "plot_result"]


def plot_result(
    result: Path,
    picture: Path,
    *,
    field: str | None = None,
    time: float | str | None = None,
    cut: Cut | None = None,
    series: str | None = None,
    maps: Sequence[str] = (),
    log: bool = False,
    limits: tuple[float, float] | None = None,
    whole: bool = False,
) -> None:
    """A picture whose name ends in .gif is an animation. `series` is a key of SERIES.

    With `maps`, only those kinds are drawn, as far as the result has them.
    """
    check_picture_path(picture, PICTURE_SUFFIXES if series or maps else SUFFIXES)
    scale = Scale(log, limits, whole)
    with open_stored(result, None) as stored:
        fields = stored.chosen_fields(field)
        if series:
            if not stored.columns:
                raise InputError(f"{result}: has no history, as a restart was cut short")
            save(SERIES[series](stored, fields, scale), picture)
            return
        if not len(stored.times):
            raise InputError(f"{result}: has no frames yet")
        with at(str(result)):
            fields = stored.fields_with_map(fields, maps) if maps else fields
        frames = (CurvedFrames if stored.curved else DrawnFrames)(stored, fields, cut, bool(maps))
        if picture.suffix.lower() == ".gif":
            animate(frames, scale, picture)
        elif maps:
            save(still(frames, scale, (), maps), picture)
        elif time is None:
            save(still(frames, scale, spread_of(frames), MAPS), picture)
        else:
            save(still(frames, scale, [nearest_frame(stored, time)], ()), picture)
