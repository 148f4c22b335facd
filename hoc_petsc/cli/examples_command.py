"""List the bundled examples, or copy one out to edit, with its data."""

import argparse
import filecmp
import re
from pathlib import Path

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser
from hoc_petsc.errors import InputError, RunError
from hoc_petsc.output.paths import check_writable
from hoc_petsc.problem.statement import example_names, example_path, load


def configure(parser: Parser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example to copy")
    parser.add_argument("file", metavar="FILE", nargs="?", type=Path, help="default: NAME.toml")
    parser.add_argument("--overwrite", action="store_true", help="allow replacing the file")


def _listed(name: str) -> str:
    try:
        model = load(example_path(name))._model
    except InputError:  # Running it says which.
        return f"{name:25}(needs an extra)"
    return f"{name:21}{len(model.axes)}D  {model.title}"


def execute(options: argparse.Namespace) -> int:
    if options.name is None:
        console.say("\n".join(map(_listed, example_names())))
    elif console.is_first_rank():
        source, target = example_path(options.name), options.file or Path()
        target = target / source.name if target.is_dir() else target
        copies = {target: source}
        for name in re.findall(r'file = "([^"]+)"', source.read_text()):
            # MODFLOW's grid file lies beside the one that is named.
            for data in sorted(set(source.parent.glob(f"{Path(name).stem}.*")) - {source}):
                copy = target.with_name(data.name)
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
