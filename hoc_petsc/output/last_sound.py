"""Keeps a state to fall back on."""

from dataclasses import replace

import numpy as np

from hoc_petsc.output.observer import Report


class LastSound:
    """A copy of the last report.

    When one rank cannot read a data file, the others hear of it only at the next meeting, and by
    then the state is spoilt.
    """

    def __init__(self) -> None:
        self.report: Report | None = None

    def notice(self, report: Report) -> None:
        if report.is_last:
            return
        if self.report is None:
            copies = {name: values.copy() for name, values in report.fields.items()}
        else:
            copies = dict(self.report.fields)
            for name, values in report.fields.items():
                np.copyto(copies[name], values)
        maps = {name: each.copy() for name, each in report.maps.items()}
        self.report = replace(report, fields=copies, maps=maps)

    def close(self) -> None:
        self.report = None
