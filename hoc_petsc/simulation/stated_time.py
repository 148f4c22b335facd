"""A backward run counts in -t. Its messages are to give the t that the user knows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from hoc_petsc.errors import InputError, RunError
from hoc_petsc.formulas.quantities import DataError
from hoc_petsc.problem.model import Model

_TIME = re.compile(r"\bt = (-?\d+\.?\d*(?:e[+-]?\d+)?)")


def in_stated_time(model: Model, message: str) -> str:
    if not model.forward:
        return message
    return _TIME.sub(lambda found: f"t = {model.stated_time(float(found[1])):.10g}", message)


@contextmanager
def errors_in_stated_time(model: Model) -> Iterator[None]:
    """Data are read in the stated time already."""
    try:
        yield
    except (InputError, RunError) as error:
        if not isinstance(error, DataError):
            error.args = (in_stated_time(model, str(error)),)
        raise
