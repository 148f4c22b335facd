"""What the package raises and warns."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The problem, an option or the installation is wrong. The command line exits with 2."""


class RunError(RuntimeError):
    """A run began and could not finish. The command line exits with 1."""


class RunWarning(UserWarning):
    """The run goes on, but its result may not be what the user wants."""


@contextmanager
def at(key: str) -> Iterator[None]:
    """Put a key or file name before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    spellings = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), spellings, n=1)
    if nearest:
        return f"did you mean '{spellings[nearest[0]]}'?"
    return "choose from " + ", ".join(spellings.values()) if spellings else "none is defined"
