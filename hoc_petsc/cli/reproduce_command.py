"""Recompute the paper's tables beside its values, and draw its figures."""

import argparse
import functools
from pathlib import Path
from typing import TYPE_CHECKING

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser, add_engine, engine_options
from hoc_petsc.engines.selection import start_team
from hoc_petsc.errors import InputError, RunError
from hoc_petsc.output.paths import check_writable
from hoc_petsc.output.progress import ProgressBar
from hoc_petsc.simulation.running import run

if TYPE_CHECKING:
    from hoc_petsc.studies.reproduction import Comparison

_HEADING = ("cells", "limiter", "max error", "paper", "L2 error", "paper", "min", "paper", "off by")


def configure(parser: Parser) -> None:
    parser.add_argument("example", metavar="EXAMPLE", nargs="?", help="default: all of them")
    parser.add_argument("--quick", action="store_true", help="coarse grids only")
    parser.add_argument(
        "--output", metavar="FOLDER", type=Path, default="reproduction", help="for the figures"
    )
    add_engine(parser)


def execute(options: argparse.Namespace) -> int:
    from hoc_petsc.output.drawing import check_picture_path
    from hoc_petsc.studies.reproduction import Reproduction

    team = start_team(options.engine)[1]
    reproduction = Reproduction(options.example, options.quick)
    with team.together():
        if team.is_root:
            _make_folder(options.output)
    bar, off = ProgressBar(), []
    solve = functools.partial(run, progress=False, **engine_options(options))
    for name in reproduction.compute(solve, bar.advance if team.is_root else lambda *_: None):
        bar.close()
        if rows := list(reproduction.comparisons(name)):
            console.say(f"\n{name}\n\n{console.table(_HEADING, [_cells(row) for row in rows])}")
            if not all(comparison.row.published for comparison in rows):
                console.say("\n* From an independent statement of the method, not the paper.")
            off += [name] * any(not comparison.agrees for comparison in rows)
        with team.together():
            if team.is_root:
                check_picture_path(picture := options.output / f"{name}.png")
                reproduction.draw(name, picture)
    console.say(f"\nThe figures are in {options.output}")
    if off:
        raise RunError(f"these tables are off: {', '.join(off)}")
    return 0


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    check_writable(folder / "figure.png", may_replace=True)


def _cells(comparison: "Comparison") -> list[str]:
    row, computed, difference, agrees = comparison
    mark = "" if row.published else "*"
    return [
        str(row.cells),
        row.limiter,
        f"{computed['error_max']:.4e}",
        f"{row.error_max:.4e}{mark}",
        f"{computed['error_l2']:.4e}",
        f"{row.error_l2:.4e}{mark}",
        f"{computed['min']:.2e}",
        "" if row.minimum is None else f"{row.minimum:.2e}",
        f"{difference:.2%}" + ("" if agrees else " OFF"),
    ]
