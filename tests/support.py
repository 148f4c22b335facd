"""What several test files share: ways to run the solver, and checks on what it reports."""

import json
import sys
import warnings

import numpy as np

import hoc_petsc
from benchmarks.processes import ROOT, execute

RUN2D = ROOT / "scripts" / "run2d.py"


def command(*arguments, **options):
    return execute("hoc-petsc", *arguments, **options)


def summary_of(*arguments, **options):
    return json.loads(execute(sys.executable, RUN2D, *arguments, "--json", **options).stdout)


def refusal(*arguments, status=2, **options):
    """The one message with which a command fails."""
    errors = command(*arguments, status=status, **options).stderr
    messages = [line for line in errors.splitlines() if line.startswith("error: ")]
    assert len(messages) == 1 and "Traceback" not in errors, errors
    return messages[0]


def make_problem(example=None, **settings):
    return hoc_petsc.load(example, **settings) if example else hoc_petsc.Problem(**settings)


def solve(example=None, *, options=None, **settings):
    """Run in this process. The tests of warnings call run() themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hoc_petsc.RunWarning)
        return hoc_petsc.run(make_problem(example, **settings), progress=False, **options or {})


def report(example=None, **settings):
    """The summary of the field u."""
    return solve(example, **settings).summary["fields"]["u"]


def outcome(settings):
    """A run's summary and its whole fields."""
    result = solve(**settings)
    return result.summary, {name: result.gather(name) for name in result.summary["fields"]}


def orders(errors):
    """The observed orders of errors on grids that double."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def errors_on(grids, **settings):
    return [report(cells=cells, **settings)["error_max"] for cells in grids]


def assert_conserves(field, scale=1.0):
    """The ledger closes, and without clamping."""
    assert abs(field["mass_error"]) <= 1e-14 * scale
    assert field["clamped_mass"] <= 1e-14 * scale


def assert_conserves_when_steady(summary):
    """A steady field of size 1 rounds its changes away, the same way in each step."""
    assert abs(summary["fields"]["u"]["mass_error"]) <= 1e-14 + summary["steps"] * 2.0**-51
    assert summary["fields"]["u"]["clamped_mass"] <= 1e-14


def assert_within(field, lower, upper):
    assert lower <= field["run_min"] and field["run_max"] <= upper
