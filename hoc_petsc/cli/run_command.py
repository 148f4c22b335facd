"""Solve a problem file or a bundled example."""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser, add_engine, add_settings, engine_options, load_problem
from hoc_petsc.engines.selection import start_team
from hoc_petsc.output.paths import unused_name
from hoc_petsc.simulation.running import run

DEMONSTRATION = "vortex", 160


def configure(parser: Parser, *, needs_problem: bool = True) -> None:
    parser.add_argument(
        "problem",
        metavar="PROBLEM",
        nargs=None if needs_problem else "?",
        help="a problem file, or the name of a bundled example",
    )
    parser.add_argument("--cells", metavar="N|NXxNY", help="the grid size")
    add_settings(parser)
    parser.add_argument("--output", metavar="FILE", type=Path, help="the NetCDF result file")
    parser.add_argument("--overwrite", action="store_true", help="allow replacing existing files")
    parser.add_argument("--plot", metavar="FILE", type=Path, help="draw the result (.png, .gif)")
    parser.add_argument("--checkpoint", metavar="FILE", type=Path, help="save the state here")
    parser.add_argument("--checkpoint-every", metavar="STEPS", type=int, help="and this often")
    parser.add_argument("--restart", metavar="FILE", type=Path, help="go on from a checkpoint")
    add_engine(parser)


def execute(options: argparse.Namespace) -> int:
    print_json = options.json and console.reserve_for_json()
    team = start_team(options.engine)[1]
    if options.problem is None:
        options.problem, cells = DEMONSTRATION
        options.cells = options.cells or cells
        options.plot = options.plot or team.broadcast(unused_name(options.problem, ".png"))
    problem = load_problem(options, cells=options.cells)
    output = options.output or problem._model.output_path
    with ExitStack() as cleanup:
        if options.plot:
            with team.together():
                if team.is_root:
                    from hoc_petsc.output import pictures

                    pictures.check_picture_path(options.plot, pictures.SUFFIXES)
                    if output is None:
                        output = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "u.nc")
            output = team.broadcast(output)
        result = run(
            problem,
            output=output,
            overwrite=options.overwrite,
            checkpoint=options.checkpoint,
            checkpoint_every=options.checkpoint_every,
            restart=options.restart,
            **engine_options(options),
        )
        if print_json:
            print_json(result.summary)
        else:
            console.say(_describe(problem._model.title, result.summary))
        if saved := options.output or problem._model.output_path:
            console.remark(f"wrote {saved}")
        if options.plot and output and team.is_root:
            pictures.plot_result(output, options.plot)
            console.remark(f"wrote {options.plot}")
    return 0


def _describe(title: str, summary: dict[str, Any]) -> str:
    step = f" of {summary['step']:.4g}" if summary["step"] else ""
    lines = [
        title,
        f"  {'x'.join(map(str, summary['cells']))} cells, {summary['ranks']} rank(s), "
        f"{summary['engine']} engine",
        f"  t = {summary['time']:g} after {summary['steps']} steps{step}, "
        f"in {summary['seconds']:.3g} s",
    ]
    for name, field in summary["fields"].items():
        lower, upper = (
            absent if end is None else f"{end:.10g}"
            for end, absent in zip(field["bounds"], ("-inf", "inf"), strict=True)
        )
        enforced = "none" if field["bounds"] == [None, None] else f"[{lower}, {upper}]"
        lines += [
            f"{name}",
            f"  bounds  {enforced} enforced",
            f"  range   [{field['min']:.6g}, {field['max']:.6g}] now, "
            f"[{field['run_min']:.6g}, {field['run_max']:.6g}] over all steps",
            f"  mass    {field['mass']:.10g}, error {field['mass_error']:.1e}, "
            f"clamped {field['clamped_mass']:.1e}",
        ]
        if "error_max" in field:
            lines.append(f"  error   max {field['error_max']:.4e}, L2 {field['error_l2']:.4e}")
    return "\n".join(lines)
