"""Refuses a problem that can have no steady state, or asks a steady run for a history."""

from hoc_petsc.errors import InputError
from hoc_petsc.problem.model import Model


def check_steady(model: Model) -> None:
    def refuse(label: str, cause: str) -> InputError:
        key = label.removeprefix(f"{model.origin}: ")
        return InputError(f"{key}: {cause}, so there is no steady state. Give time.end a time")

    for equation in model.equations:
        for quantity in (each for each in equation.drivers() if "t" in each.variables):
            raise refuse(quantity.label, "it changes in time")
        for release in (each for each in equation.releases if not each.rate):
            raise refuse(release.label, "it has a mass that comes once, and not a rate")
    if len(model.grid.frame_times) > 1:
        raise refuse("flow.file", "it has several frames")
    if model.maps:
        raise InputError("output.maps: a steady run has no history to map. Leave them out")
