"""Draw a result file as a picture or an animation."""

import argparse
import math
from pathlib import Path

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser
from hoc_petsc.errors import InputError
from hoc_petsc.problem.model import MAPS

_SERIES = {
    "history": "draw range and mass against time",
    "probes": "draw the probes' values against time",
    "regions": "draw the mass in each region against time",
    "budget": "draw the budget against time",
}


def _cut(text: str) -> tuple[str, float]:
    name, _, position = text.partition("=")
    try:
        return name.strip().lower(), float(position)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write it as z=0.5, not '{text}'") from None


def _limits(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write it as 0.01,5, not '{text}'") from None
    if not -math.inf < low < high < math.inf:
        raise argparse.ArgumentTypeError(f"'{text}' must be two finite numbers, the lower first")
    return low, high


def configure(parser: Parser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="a result file")
    parser.add_argument("--output", metavar="FILE", type=Path, help="a .gif is an animation")
    parser.add_argument("--field", help="draw only this field")
    cut = parser.add_mutually_exclusive_group()
    cut.add_argument("--slice", metavar="AXIS=VALUE", type=_cut, help="where to cut the grid")
    cut.add_argument("--layer", metavar="N", type=int, help="0 is the lowest, and -1 the top")
    parser.add_argument("--log", action="store_true", help="use a logarithmic scale")
    parser.add_argument("--range", metavar="LOW,HIGH", type=_limits, help="the ends of the scale")
    parser.add_argument("--whole", action="store_true", help="draw the whole box of a small spill")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--animate", action="store_true", help="draw every frame, to RESULT.gif")
    kind.add_argument("--time", metavar="T", help="draw only the frame nearest a time or date")
    kind.add_argument("--maps", action="store_true", help="draw only the maps")
    kind.add_argument("--map", choices=MAPS, help="draw only this map")
    for name, words in _SERIES.items():
        kind.add_argument(f"--{name}", dest="series", action="store_const", const=name, help=words)


def execute(options: argparse.Namespace) -> int:
    from hoc_petsc.output.pictures import check_picture_path, plot_result

    if options.series in ("history", "budget") and (options.log or options.range):
        raise InputError(f"--log and --range do not apply to --{options.series}")
    if console.is_first_rank():
        part = "maps" if options.maps else options.map or options.series
        ending = ".gif" if options.animate else f"-{part}.png" if part else ".png"
        picture = options.output or options.result.parent / (options.result.stem + ending)
        if options.animate:
            check_picture_path(picture, [".gif"])
        plot_result(
            options.result,
            picture,
            field=options.field,
            time=options.time,
            cut=options.slice if options.layer is None else ("layer", options.layer),
            series=options.series,
            maps=MAPS if options.maps else [options.map] if options.map else (),
            log=options.log,
            limits=options.range,
            whole=options.whole,
        )
        console.remark(f"wrote {picture}")
    return 0
