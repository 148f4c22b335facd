"""The files that a problem is read from, which nothing that a run writes may replace."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from hoc_petsc.errors import InputError
from hoc_petsc.problem.files.requests import read_request, stated_data
from hoc_petsc.problem.regions import Outline
from hoc_petsc.problem.statement import Problem


def input_files(problem: Problem) -> list[tuple[Path, str]]:
    """Each with its role, in words."""
    model, folder = problem._model, problem._source["folder"]
    stated = stated_data(model.tables, folder, _any_number)
    stores = [store for each in stated for store in each.request.stores]
    if "like" in model.tables.get("domain", {}):
        with suppress(InputError):  # A pattern's files may be gone by now.
            stores += read_request(model.tables["domain"]["like"], folder, _any_number).stores
    stores += model.flow_paths
    stores += [each.path for each in model.regions.values() if isinstance(each, Outline)]
    files = [(Path(name), "the run's data") for name in map(_file_behind, stores) if name]
    if model.origin:
        # A bundled example may be named without its folder and ending.
        origin = Path(model.origin)
        path = origin if origin.is_file() else folder / f"{model.name}.toml"
        files.append((path, "the problem file"))
    return files


def _any_number(formula: Any) -> float:
    """No request's numbers change which files it names."""
    return 1.0


def _file_behind(store: Any) -> Any:
    """xarray remembers where its values are from."""
    return store if isinstance(store, Path) else getattr(store, "encoding", {}).get("source")
