"""Measure errors and orders over a series of grids."""

import argparse
import functools
from pathlib import Path

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser, add_engine, add_settings, engine_options, load_problem
from hoc_petsc.engines.selection import start_team
from hoc_petsc.errors import InputError
from hoc_petsc.output.paths import check_distinct
from hoc_petsc.simulation.inputs import input_files
from hoc_petsc.simulation.running import run
from hoc_petsc.studies.convergence import NORMS, ConvergenceRow, convergence


def configure(parser: Parser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file or a bundled example")
    grids = parser.add_mutually_exclusive_group(required=True)
    grids.add_argument("--cells", metavar="N,N,...", help="cells along x, or NXxNY, for each grid")
    grids.add_argument("--refine", metavar="N,N,...", help="for [flow]: each grid's refine")
    add_settings(parser)
    parser.add_argument("--plot", metavar="FILE", type=Path, help="default: NAME-convergence.png")
    add_engine(parser)


def execute(options: argparse.Namespace) -> int:
    from hoc_petsc.output import drawing

    print_json = options.json and console.reserve_for_json()
    problem = load_problem(options)
    model = problem._model
    if model.grid.is_curved != (options.refine is not None):
        raise InputError(
            "--cells: [flow] gives the cells. Cut them finer, as with --refine 1,2,4"
            if model.grid.is_curved
            else "--refine: is for a problem with [flow]. Give a box's cells, as --cells 50,100,200"
        )
    picture = options.plot or Path(f"{model.name}-convergence.png")
    team = start_team(options.engine)[1]
    with team.together():
        if team.is_root:
            check_distinct(picture, "the picture", input_files(problem))
            drawing.check_picture_path(picture)
    solve = functools.partial(run, **engine_options(options))
    rows = convergence(problem, (options.cells or options.refine or "").split(","), solve)
    if not team.is_root:
        return 0
    reference = "exact" if all(each.exact for each in model.equations) else "next grid"
    if print_json:
        print_json({"reference": reference, "rows": rows})
    else:
        console.say(
            f"{model.title}: errors against the {reference.replace('exact', 'exact solution')}"
        )
        console.say(console.table(_HEADING, [_cells(row) for row in rows]))
    figure = drawing.new_figure(model.title, 1, 1, height=4)
    figure.set_figwidth(6)
    errors = {
        f"{name}, {norm}": [row[f"error_{norm}"] for row in rows if row["field"] == name]
        for name in model.field_names
        for norm in NORMS
    }
    drawing.draw_orders(figure.subplots(), sorted({row["cells"][0] for row in rows}), errors)
    drawing.save(figure, picture)
    console.remark(f"wrote {picture}")
    return 0


_HEADING = ("field", "cells", "max error", "order", "L2 error", "order")


def _cells(row: ConvergenceRow) -> list[str]:
    cells = [row["field"], "x".join(map(str, row["cells"]))]
    for norm in NORMS:
        order = row[f"order_{norm}"]
        cells += [f"{row[f'error_{norm}']:.4e}", "" if order is None else f"{order:.2f}"]
    return cells
