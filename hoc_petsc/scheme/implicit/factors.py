"""Keeps the solvers that were lately made."""

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from hoc_petsc.engines.engine import Poisson, Solver
from hoc_petsc.scheme.operator.stiff_flux import StiffFlux

# The usual step, and one that lands on a frame.
_SOLVERS_KEPT = 2

Kept = TypeVar("Kept", Solver, Poisson)


class RecentSolvers(Generic[Kept]):
    """A matrix is made again when the step changes, or any of the stiff fluxes that it is of."""

    def __init__(self, fluxes: Iterable[StiffFlux], make: Callable[[], Kept]):
        self._fluxes = list(fluxes)
        self._make: Callable[[], Kept] = make
        self._solvers: dict[tuple[object, ...], Kept] = {}

    def get(self, step: float) -> Kept:
        key = f"{step:.13g}", *(flux.version() for flux in self._fluxes)
        if key not in self._solvers and len(self._solvers) == _SOLVERS_KEPT:
            self._solvers.pop(next(iter(self._solvers))).close()
        self._solvers[key] = self._solvers.pop(key) if key in self._solvers else self._make()
        return self._solvers[key]

    def close(self) -> None:
        while self._solvers:
            self._solvers.popitem()[1].close()
