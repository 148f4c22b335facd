"""Describe data files, and print a problem file that uses them."""

import argparse
from collections.abc import Iterable

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser
from hoc_petsc.problem.tables import as_toml


def configure(parser: Parser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="NetCDF, GRIB, Zarr, GeoTIFF, MODFLOW 6, a table, or .npy",
    )
    parser.epilog = "The description is in comments, so all that is printed is a problem file."


def execute(options: argparse.Namespace) -> int:
    from hoc_petsc.data.readers.formats import holding_open

    with holding_open():
        _inspect(options.files)
    return 0


def _inspect(files: list[str]) -> None:
    from hoc_petsc.data.description import described, variables_in
    from hoc_petsc.data.models.modflow_files import kind_of_file
    from hoc_petsc.problem.files.aquifer_suggestion import inspected_aquifer
    from hoc_petsc.problem.files.suggestion import expanded, suggested_problem

    paths = expanded(files)
    if any(map(kind_of_file, paths)):
        lines, problem = inspected_aquifer(paths)
        _comment(lines)
    else:
        variables = variables_in(paths)
        for variable in variables:
            _comment(described(variable))
        problem = suggested_problem(variables)
    console.say(f"# A problem to start from:\n\n{as_toml(problem).rstrip()}")


def _comment(lines: Iterable[str]) -> None:
    # A file's own texts may hold line ends, which would end a comment.
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    console.say("".join(f"# {line}\n" for line in lines) + "#")
