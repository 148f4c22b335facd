"""Draw a result file as a picture or an animation."""

import argparse
from pathlib import Path

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser


def _cut(text: str) -> tuple[str, float]:
    name, _, position = text.partition("=")
    try:
        return name.strip().lower(), float(position)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write it as z=0.5, not '{text}'") from None


def configure(parser: Parser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="a result file")
    parser.add_argument("--output", metavar="FILE", type=Path, help="a .gif is an animation")
    parser.add_argument("--field", help="draw only this field")
    parser.add_argument("--slice", metavar="AXIS=VALUE", type=_cut, help="where to cut the box")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--animate", action="store_true", help="draw every frame, to RESULT.gif")
    kind.add_argument("--time", metavar="T", type=float, help="draw only the nearest frame")
    kind.add_argument("--history", action="store_true", help="draw range and mass against time")


def execute(options: argparse.Namespace) -> int:
    from hoc_petsc.output.pictures import check_picture_path, plot_result

    if console.is_first_rank():
        ending = ".gif" if options.animate else "-history.png" if options.history else ".png"
        picture = options.output or options.result.parent / (options.result.stem + ending)
        if options.animate:
            check_picture_path(picture, [".gif"])
        plot_result(
            options.result,
            picture,
            field=options.field,
            time=options.time,
            cut=options.slice,
            history=options.history,
        )
        console.remark(f"wrote {picture}")
    return 0
