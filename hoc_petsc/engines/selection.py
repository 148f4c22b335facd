"""Chooses the engine and starts it."""

import importlib.util
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from hoc_petsc.engines import petsc_start
from hoc_petsc.engines.launcher import launched_size
from hoc_petsc.engines.partition import partition, ranks_that_fit
from hoc_petsc.engines.petsc_options import RunOptions
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError, RunWarning, suggest
from hoc_petsc.problem.model import Model

if TYPE_CHECKING:
    from hoc_petsc.engines.engine import Engine

ENGINES = ("petsc", "scipy")
_GET_PETSC = (
    "get PETSc with scripts/setup.sh, or with pip install '.[petsc]' (docs/start/install.md)"
)


def start_team(engine: str | None) -> tuple[str, Team]:
    """The engine's name, which by default is petsc wherever it imports, and the ranks it has."""
    if engine is not None and engine.lower() not in ENGINES:
        raise InputError(f"unknown engine '{engine}'; {suggest(engine, ENGINES)}")
    engine = engine and engine.lower()
    if engine != "scipy":
        try:
            return "petsc", petsc_start.start()
        except ImportError as error:
            if engine or launched_size() > 1:
                needs = "the petsc engine" if engine else f"a run on {launched_size()} ranks"
                raise InputError(f"{needs} needs PETSc ({error}): {_GET_PETSC}") from None
            if "petsc4py" in sys.modules or importlib.util.find_spec("petsc4py"):
                message = f"PETSc does not load ({error}), so the scipy engine runs"
                warnings.warn(message, RunWarning, stacklevel=2)
    if launched_size() > 1:
        raise InputError(
            f"the scipy engine is serial, but {launched_size()} ranks were started: "
            f"use the petsc engine; {_GET_PETSC}"
        )
    return "scipy", Team()


def _words(options: str | Sequence[str]) -> list[str]:
    return shlex.split(options) if isinstance(options, str) else [*map(str, options)]


def working_ranks(team: Team, model: Model, options: str | Sequence[str]) -> int:
    """How many ranks get a piece of the grid. A split that the user asks for is of them all."""
    if team.size == 1:
        return 1
    from petsc4py import PETSc

    # Idle ranks need this too: all ranks must join in what PETSc reports at exit, as -log_view.
    given = RunOptions(PETSc, _words(options))
    try:
        count = team.size if any(given.wanted_pieces()) else ranks_that_fit(model.axes, team.size)
    finally:
        given.restore()
    if count < team.size and team.is_root:
        cells = "x".join(str(axis.cells) for axis in model.axes)
        message = (
            f"a grid of {cells} cells is too small to split among {team.size} ranks, so it runs "
            f"on {count}, with {team.size - count} idle. Use fewer ranks or more cells"
        )
        warnings.warn(message, RunWarning, stacklevel=3)
    return count


def make_engine(
    name: str, team: Team, model: Model, *, matrix_free: bool, options: str | Sequence[str]
) -> "Engine":
    from hoc_petsc.engines.memory import check_memory

    options = _words(options)
    check_memory(team, model, matrix_free=matrix_free)
    engine = _make(name, team, model, matrix_free, options)
    engine.piece.grid = model.grid
    return engine


def _make(name: str, team: Team, model: Model, matrix_free: bool, options: list[str]) -> "Engine":
    if name == "petsc":
        from hoc_petsc.engines.petsc_engine import PetscEngine

        return PetscEngine(team, model, matrix_free=matrix_free, options=options)

    from hoc_petsc.engines.piece import Piece
    from hoc_petsc.engines.scipy_engine import ScipyEngine

    if options:
        message = f"the scipy engine ignores PETSc options: {' '.join(options)}"
        warnings.warn(message, RunWarning, stacklevel=2)
    return ScipyEngine(
        team, Piece(model.axes, partition(model.axes, 1), 0), matrix_free=matrix_free
    )
