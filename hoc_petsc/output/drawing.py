"""Matplotlib without a display, and the pictures that several commands share."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError, RunError
from hoc_petsc.output.paths import check_writable

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
DOTS_PER_INCH = 100
_PICTURE_STARTS = (b"\x89PNG", b"%PDF", b"<?xml", b"<svg", b"\xff\xd8", b"GIF8")
_NETCDF_STARTS = (b"CDF", b"\x89HDF")


def check_picture_path(path: Path, suffixes: Sequence[str] = PICTURE_SUFFIXES) -> None:
    """A picture may replace another: it can always be drawn again."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: a picture's name must end in {', '.join(suffixes)}")
    check_writable(path, may_replace=True)
    start = b""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(8)
    if start.startswith(_NETCDF_STARTS):
        raise InputError(f"{path}: is a NetCDF file, which a picture must not replace")
    is_link = start and (path.is_symlink() or path.stat().st_nlink > 1)
    if is_link and not start.startswith(_PICTURE_STARTS):
        raise InputError(f"{path}: is a link to a file that a picture must not replace")


def new_figure(title: str, rows: int, columns: int, height: float = 3.4) -> Figure:
    figure = Figure(figsize=(4.3 * columns, height * rows + 0.4), layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure


def save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=DOTS_PER_INCH)
    except OSError as error:
        raise RunError(f"{path}: cannot be written: {error.strerror}") from None


def draw_orders(axes: Any, cells: Sequence[int], errors: Mapping[str, Sequence[float]]) -> None:
    """Errors against cells on log-log axes, beside a line of fourth order."""
    shown = {label: values for label, values in errors.items() if min(values) > 0}
    for label, values in shown.items():
        axes.loglog(cells, values, "o-", label=label)
    start = min((values[0] for values in shown.values()), default=1.0) / 2
    slope: Array = start * (cells[0] / np.array(cells)) ** 4
    axes.loglog(cells, slope, "k--", linewidth=1, label="fourth order")
    axes.set_xticks(cells, labels=map(str, cells))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="cells", ylabel="error")
    axes.legend(fontsize="small")
