"""Writes docs/reference/python.md from the public docstrings. Run it after changing one.

A docstring is Markdown, but for paragraphs that start with a line such as `Arguments:`. Their
indented entries, `name: meaning`, become a table.
"""

import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import hoc_petsc

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference" / "python.md"
_HEAD = """# The Python interface

<!-- Written by scripts/write_reference.py. Edit the docstrings, not this page. -->

These names of `hoc_petsc`, and its `__version__`, are public. Everything else may change.
[Running](../tasks/running.md#from-python) has an example, and [problem files](problem-files.md)
the values and the default of each setting."""


def public_parts() -> Iterator[tuple[str, Any]]:
    """The classes and functions in the order of their use, each class before its methods."""
    first = ["Problem", "load", "run", "Result"]
    for name in first + [name for name in hoc_petsc.__all__ if name not in first]:
        if callable(part := getattr(hoc_petsc, name)):
            yield name, part
            for member, method in vars(part).items():
                if inspect.isfunction(method) and not member.startswith("_"):
                    yield f"{name}.{member}", method


def arguments_of(part: Callable[..., Any]) -> list[inspect.Parameter] | None:
    """None for a class that users do not call."""
    if inspect.isclass(part) and part is not hoc_petsc.Problem:
        return None
    stated = inspect.signature(part).parameters.values()
    return [each.replace(annotation=each.empty) for each in stated if each.name != "self"]


def _markdown(paragraph: str) -> str:
    title, _, body = paragraph.partition(":\n    ")
    if not title.isalpha():
        return paragraph
    rows = [f"| {title} | Meaning |", "|---|---|"]
    for entry in re.split(r"\n {4}(?! )", body):
        names, meaning = " ".join(entry.split()).split(": ", 1)
        rows.append(f"| {', '.join(f'`{name}`' for name in names.split(', '))} | {meaning} |")
    return "\n".join(rows)


def reference() -> str:
    paragraphs = [_HEAD]
    for name, part in public_parts():
        paragraphs.append(f"{'###' if '.' in name else '##'} {name}")
        if (arguments := arguments_of(part)) is not None:
            paragraphs.append(f"`{name}{inspect.Signature(arguments)}`")
        elif issubclass(part, Exception):
            paragraphs.append(f"A kind of `{part.__base__.__name__}`.")
        paragraphs += map(_markdown, inspect.cleandoc(part.__doc__).split("\n\n"))
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
