"""List the bundled examples, or copy one out to edit, with its data."""

import argparse
import filecmp
import re
from pathlib import Path

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser
from hoc_petsc.errors import RunError
from hoc_petsc.output.paths import check_writable
from hoc_petsc.problem.statement import example_names, example_path, load


def configure(parser: Parser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example to copy")
    parser.add_argument("file", metavar="FILE", nargs="?", type=Path, help="default: NAME.toml")
    parser.add_argument("--overwrite", action="store_true", help="allow replacing the file")


def execute(options: argparse.Namespace) -> int:
    if options.name is None:
        models = [load(example_path(name))._model for name in example_names()]
        console.say("\n".join(f"{m.name:21}{len(m.axes)}D  {m.title}" for m in models))
    elif console.is_first_rank():
        source, target = example_path(options.name), options.file or Path()
        target = target / source.name if target.is_dir() else target
        copies = {target: source}
        for name in re.findall(r'file = "([^"]+)"', source.read_text()):
            data, copy = source.with_name(name), target.with_name(name)
            if not (copy.is_file() and filecmp.cmp(copy, data, shallow=False)):
                copies[copy] = data
        for copy in copies:
            check_writable(copy, may_replace=options.overwrite)
        for copy, original in copies.items():
            try:
                copy.write_bytes(original.read_bytes())
            except OSError as error:
                raise RunError(f"{copy}: cannot be written: {error.strerror}") from None
            console.remark(f"wrote {copy}")
    return 0
