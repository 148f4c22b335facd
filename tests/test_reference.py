"""What is written from the code, or repeats it, is up to date."""

import re

import hoc_petsc
from benchmarks.processes import ROOT
from scripts.write_reference import PAGE, arguments_of, public_parts, reference


def test_the_python_reference_is_up_to_date():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run python scripts/write_reference.py"


def test_docstrings_explain_each_argument():
    for name, part in public_parts():
        for argument in arguments_of(part) or ():
            assert re.search(rf"^ +{argument.name}: \S", part.__doc__, re.M), (name, argument.name)


def test_the_citation_and_the_changelog_have_this_version():
    assert f'\nversion: "{hoc_petsc.__version__}"\n' in (ROOT / "CITATION.cff").read_text()
    latest = re.search(r"^## (\S+)", (ROOT / "docs" / "changelog.md").read_text(), re.M)[1]
    assert f"{hoc_petsc.__version__}.".startswith(f"{latest}.")
