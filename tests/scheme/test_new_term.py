"""Takes the worked example from docs/architecture.md, and runs it."""

import math
import re
from pathlib import Path

import pytest
from support import assert_conserves, orders, report

import hoc_petsc
from benchmarks.processes import ROOT
from hoc_petsc.scheme.operator import operator

PAGE = (ROOT / "docs" / "architecture.md").read_text()
# Of the page's problem.
LOSS_RATE, END, START_MASS = 2, 1, 1


def block(name):
    return re.search(rf"^```\w+\n(# {name}\n.*?)^```$", PAGE, re.M | re.S)[1]


@pytest.fixture(autouse=True)
def with_the_term(in_empty_folder, monkeypatch):
    module = {}
    exec(block("hoc_petsc/scheme/terms/bed_loss.py"), module)
    monkeypatch.setattr(operator, "TERMS", [*operator.TERMS, module["BedLoss"]])
    Path("bed.toml").write_text(block("bed.toml"))


def test_the_budget_has_what_the_bed_took():
    field = report("bed.toml")
    assert field["error_max"] < 1e-3  # The default tolerance.
    lost = START_MASS * (1 - math.exp(-LOSS_RATE * END))
    assert field["budget"]["source"] == pytest.approx(-lost, rel=1e-6)
    assert field["bounds"] == [0, None]
    assert_conserves(field)


def test_it_is_fourth_order():
    errors = [report("bed.toml", cells=cells, step="h/2")["error_max"] for cells in (32, 64)]
    assert orders(errors) == pytest.approx(4, abs=0.2)


def test_it_limits_the_step():
    """The Courant number and the step times the reaction rate may add up to 0.9."""
    problem = hoc_petsc.load("bed.toml", cells=50, parameters={"loss_rate": 250}, end=0.04)
    with pytest.warns(hoc_petsc.RunWarning) as said:
        hoc_petsc.run(problem.replace(step=0.004), progress=False)
    assert any(f"limit of {0.9 / (50 + 250):.4g}. " in str(each.message) for each in said)
