"""Draws a result file: its frames side by side, an animation, or its series in time."""

from pathlib import Path

import numpy as np

from hoc_petsc.errors import InputError
from hoc_petsc.output.drawing import PICTURE_SUFFIXES, check_picture_path, save
from hoc_petsc.output.pictures.curved import CurvedFrames
from hoc_petsc.output.pictures.figures import animate, still
from hoc_petsc.output.pictures.frames import Cut, DrawnFrames
from hoc_petsc.output.pictures.scales import Scale
from hoc_petsc.output.pictures.series import SERIES
from hoc_petsc.output.pictures.time_axis import time_from
from hoc_petsc.output.stored import open_stored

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
    log: bool = False,
    limits: tuple[float, float] | None = None,
    whole: bool = False,
) -> None:
    """A picture whose name ends in .gif is an animation. `series` is a key of SERIES."""
    check_picture_path(picture, PICTURE_SUFFIXES if series else SUFFIXES)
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
        frames = (CurvedFrames if stored.curved else DrawnFrames)(stored, fields, cut)
        if picture.suffix.lower() == ".gif":
            animate(frames, scale, picture)
        elif time is None:
            save(still(frames, scale, None), picture)
        else:
            nearest = np.abs(stored.times - time_from(time, stored.epoch, stored.unit)).argmin()
            save(still(frames, scale, int(nearest)), picture)
