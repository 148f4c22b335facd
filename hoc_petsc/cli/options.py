"""The options that several commands share."""

import argparse
from typing import Any, NoReturn

from hoc_petsc.engines.selection import start_team
from hoc_petsc.errors import InputError, suggest
from hoc_petsc.problem.statement import Problem, load

_SETTINGS = (
    "end",
    "step",
    "tolerance",
    "max_step",
    "scheme",
    "order",
    "limiter",
    "integrator",
    "tvb",
)


class Parser(argparse.ArgumentParser):
    """Its errors are ordinary input errors, so that they are printed once."""

    def __init__(self, prog: str, description: str):
        super().__init__(prog=prog, description=description, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def parse_all(self, arguments: list[str]) -> argparse.Namespace:
        options, unknown = self.parse_known_intermixed_args(arguments)
        for word in unknown:
            if word.startswith("--"):
                flags = [flag for action in self._actions for flag in action.option_strings]
                raise InputError(f"unknown option {word}; {suggest(word.partition('=')[0], flags)}")
        if unknown:
            self.error(f"unexpected argument {unknown[0]}")
        return options


def add_settings(parser: Parser) -> None:
    parser.add_argument("--end", metavar="T", help="the end: a number, a duration or a date")
    parser.add_argument("--step", metavar="FORMULA", help="auto, a number, or a formula of h")
    parser.add_argument("--tolerance", metavar="E", help="the automatic step's accuracy in time")
    parser.add_argument("--max-step", metavar="T", help="a cap on the step")
    parser.add_argument("--scheme", help="auto, split or unsplit")
    parser.add_argument("--order", help="4 or 6")
    parser.add_argument("--limiter", help="local or paper (split), monotone or bounds, or none")
    parser.add_argument("--integrator", help="ssprk104 or ssprk2")
    parser.add_argument("--tvb", metavar="P", help="the TVB constant, or none")
    parser.add_argument(
        "--set", metavar="NAME=VALUE", action="append", default=[], help="change a parameter"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object, and no more")


def add_engine(parser: Parser) -> None:
    parser.add_argument("--engine", help="petsc (the default where it imports) or scipy")
    parser.add_argument(
        "--matrix-free", action="store_true", help="store no matrices: faster, in less memory"
    )
    parser.epilog = "Options with one dash, such as -ksp_type cg or -log_view, go to PETSc."


def engine_options(options: argparse.Namespace) -> dict[str, Any]:
    """Keywords for run()."""
    return {
        "engine": options.engine,
        "matrix_free": options.matrix_free,
        "petsc_options": options.petsc,
    }


def load_problem(options: argparse.Namespace, **settings: Any) -> Problem:
    """The problem with the command line's changes. It fails on all ranks or none."""
    for name in _SETTINGS:
        settings[name] = getattr(options, name)
    for assignment in options.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not '{assignment}'")
        settings.setdefault("parameters", {})[name.strip()] = value
    with start_team(options.engine)[1].together(in_step=True):
        return load(options.problem, **{k: v for k, v in settings.items() if v is not None})
