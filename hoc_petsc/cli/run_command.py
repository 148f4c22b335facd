"""Solve a problem file or a bundled example."""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

from hoc_petsc.cli import console
from hoc_petsc.cli.describing import describe
from hoc_petsc.cli.options import Parser, add_engine, add_settings, engine_options, load_problem
from hoc_petsc.engines.selection import start_team
from hoc_petsc.errors import InputError
from hoc_petsc.output.paths import check_distinct, unused_names
from hoc_petsc.simulation.inputs import input_files
from hoc_petsc.simulation.running import run

DEMONSTRATION = "coastal-spill"


def configure(parser: Parser, *, needs_problem: bool = True) -> None:
    parser.add_argument(
        "problem",
        metavar="PROBLEM",
        nargs=None if needs_problem else "?",
        help="a problem file, or the name of a bundled example",
    )
    parser.add_argument("--cells", metavar="N|NXxNY", help="the grid size")
    parser.add_argument("--refine", metavar="N", help="cut a flow model's cells N times each way")
    parser.add_argument(
        "--estimate-error", action="store_true", help="solve on a second grid too, and compare"
    )
    add_settings(parser)
    parser.add_argument("--output", metavar="FILE", type=Path, help="the NetCDF result file")
    parser.add_argument("--overwrite", action="store_true", help="allow replacing existing files")
    parser.add_argument("--plot", metavar="FILE", type=Path, help="draw the result (.png, .gif)")
    parser.add_argument("--log", action="store_true", help="draw it on a logarithmic scale")
    parser.add_argument("--checkpoint", metavar="FILE", type=Path, help="save the state here")
    parser.add_argument("--checkpoint-every", metavar="STEPS", type=int, help="and this often")
    parser.add_argument("--restart", metavar="FILE", type=Path, help="go on from a checkpoint")
    add_engine(parser)


def execute(options: argparse.Namespace) -> int:
    print_json = options.json and console.reserve_for_json()
    team = start_team(options.engine)[1]
    if options.problem is None:
        options.problem, options.log = DEMONSTRATION, True
        options.plot = options.plot or team.broadcast(next(unused_names(options.problem, ".png")))
    if options.log and not options.plot:
        raise InputError("--log needs --plot")
    problem = load_problem(options, cells=options.cells, refine=options.refine)
    output = options.output or problem._model.output_path
    with ExitStack() as cleanup:
        if options.plot:
            with team.together():
                if team.is_root:
                    from hoc_petsc.output import pictures

                    others = [(output, "the result"), *input_files(problem)]
                    others += [(p, "a checkpoint") for p in (options.checkpoint, options.restart)]
                    check_distinct(options.plot, "the picture", others)
                    pictures.check_picture_path(options.plot, pictures.SUFFIXES)
                    if output is None:  # Beside the picture, which all ranks are likely to see.
                        folder = tempfile.TemporaryDirectory(prefix=".", dir=options.plot.parent)
                        output = Path(cleanup.enter_context(folder), "u.nc")
            output = team.broadcast(output)
        result = run(
            problem,
            output=output,
            overwrite=options.overwrite,
            checkpoint=options.checkpoint,
            checkpoint_every=options.checkpoint_every,
            restart=options.restart,
            estimate_error=options.estimate_error,
            **engine_options(options),
        )
        if print_json:
            print_json(result.summary)
        else:
            console.say(describe(problem._model, result.summary))
        if saved := options.output or problem._model.output_path:
            console.remark(f"wrote {saved}")
        if options.plot and output and team.is_root:
            pictures.plot_result(output, options.plot, log=options.log)
            console.remark(f"wrote {options.plot}")
    return 0
