"""Chooses the scheme for a problem."""

from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.split.stepper import Stepper


def make_scheme(model: Model, engine: Engine) -> Stepper:
    return Stepper(model, engine)
