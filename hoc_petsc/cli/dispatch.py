"""Picks the command, and turns errors into one message and an exit status."""

import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser
from hoc_petsc.engines.petsc_start import split_options
from hoc_petsc.errors import InputError, RunError, RunWarning, suggest
from hoc_petsc.version import VERSION

_COMMANDS = ("run", "examples", "inspect", "plot", "export", "convergence", "reproduce", "doctor")


def _command(name: str) -> Any:
    return importlib.import_module(f"hoc_petsc.cli.{name}_command")


def main(arguments: Sequence[str] | None = None) -> int:
    """hoc-petsc COMMAND [options]"""
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]

    def dispatch() -> int:
        if name in ("-h", "--help"):
            listing = (f"  {word:13}{_command(word).__doc__}" for word in _COMMANDS)
            console.say("\n".join(["usage: hoc-petsc COMMAND [--help] [options]\n", *listing]))
            return 0
        if name == "--version":
            console.say(f"hoc-petsc {VERSION}")
            return 0
        if name not in _COMMANDS:
            raise InputError(f"unknown command '{name}'; {suggest(name, _COMMANDS)}")
        return _execute(f"hoc-petsc {name}", _command(name), rest)

    return _reporting(dispatch)


def run2d() -> int:
    """hoc-petsc run, which with no problem draws an example."""
    command = _command("run")
    return _reporting(lambda: _execute("run2d.py", command, sys.argv[1:], needs_problem=False))


def _execute(program: str, command: Any, arguments: list[str], **configuration: Any) -> int:
    own, petsc = split_options(arguments)
    parser = Parser(prog=program, description=command.__doc__)
    command.configure(parser, **configuration)
    with contextlib.redirect_stdout(sys.stdout if console.is_first_rank() else io.StringIO()):
        options = parser.parse_all(own)
    if petsc and "engine" not in options:
        raise InputError(f"unknown option {petsc[0]}: this command takes no PETSc options")
    options.petsc = petsc
    return int(command.execute(options))


def _reporting(action: Callable[[], int]) -> int:
    said = set()
    # Else Python ends by searching all that was imported for garbage, a tenth of a small run.
    atexit.register(gc.freeze)

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            console.remark(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RunWarning)
            warnings.showwarning = show
            return action()
    except (InputError, RunError) as error:
        console.remark(f"error: {error}")
        if not console.is_first_rank():
            time.sleep(0.5)  # Some launchers kill every rank as one fails, the speaker included.
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("error: out of memory: use fewer cells, or --matrix-free", file=sys.stderr)
    except KeyboardInterrupt:
        console.remark("interrupted")
    except BrokenPipeError:  # Our reader, such as `head`, has gone.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    return 1
