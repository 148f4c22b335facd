"""The imports run one way, and each type has its own name, as docs/architecture.md says."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import hoc_petsc

# The modules at the top come first, and each part may use only those before it.
LAYERS = [
    "version",
    "errors",
    "arrays",
    "axis",
    "formulas",
    "data",
    "problem",
    "kernels",
    "engines",
    "scheme",
    "output",
    "simulation",
    "studies",
    "cli",
    "__main__",
    "__init__",
]
PACKAGE = Path(hoc_petsc.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imported_by(path):
    """Also within functions, and for types alone."""
    for node in ast.walk(ast.parse(path.read_text())):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        assert not getattr(node, "level", 0), f"{path} has a relative import"
        for alias in node.names:
            name = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            owner = name.rpartition(".")[0]
            candidates = name, f"{name}.__init__", owner, f"{owner}.__init__"
            yield from [each for each in candidates if each in MODULES][:1]


def test_imports_follow_the_layers_and_form_no_circle():
    imports = {name: set(imported_by(path)) for name, path in MODULES.items()}
    assert "hoc_petsc.problem.statement" in imports["hoc_petsc.__init__"]
    layer = {name: LAYERS.index(name.split(".")[1]) for name in MODULES}
    upward = [(a, b) for a, used in imports.items() for b in used if layer[b] > layer[a]]
    assert not upward
    graphlib.TopologicalSorter(imports).prepare()


def types_defined_in(path):
    """Classes, aliases and type variables. A leading underscore does not make a name another."""
    tree = ast.parse(path.read_text())
    names = [node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    for node in tree.body:
        targets = [node.target] if isinstance(node, ast.AnnAssign) else getattr(node, "targets", [])
        names += [each.id for each in targets if isinstance(each, ast.Name)]
    names = [name.lstrip("_") for name in names]
    return [name for name in names if name[:1].isupper() and not name.isupper()]


def test_each_type_has_a_name_of_its_own():
    counts = Counter(name for path in MODULES.values() for name in types_defined_in(path))
    assert counts["Problem"] == counts["Array"] == 1
    assert not [name for name, count in counts.items() if count > 1]
