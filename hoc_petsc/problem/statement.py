"""The public Problem, made in Python or loaded from a file."""

from __future__ import annotations

import os
import re
import tomllib
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from hoc_petsc.data.readers.formats import holding_open
from hoc_petsc.data.readers.headers import keeping_headers
from hoc_petsc.data.readers.text import read_text
from hoc_petsc.errors import InputError, at, suggest
from hoc_petsc.problem.reader import read_model
from hoc_petsc.problem.tables import Table, changed, normalised

MAXIMUM_FILE_SIZE = 1_000_000
EXAMPLES = Path(__file__).parent.parent / "examples"


class Problem:
    """The transport of a field u, or of several, on a box with one to three axes:

        (θ m(u))_t + div(θ F) = div(θ D ∇u) + θ S + wells

    θ is the `capacity`, m the `storage`, D the `diffusivity` and S the `source`. F is the `flux`,
    or c u for a `velocity` c. Bad settings raise InputError.

    Arguments:
        settings: The keys of a problem file, without their tables. For `output.path`, give
            run() an `output`.

    Settings:
        x, y, z: The box's ends along each axis, as `(lower, upper)`, or `{"nodes": [...]}`.
        cells: One count for all axes, or one for each.
        like: A data file that gives the box and the cells.
        coordinates: `"cartesian"`, `"lonlat"` for degrees, `"cylindrical"` or `"spherical"`.
        fluid, coast: Where `fluid` is 0 is solid. Its coast is `"cut"` or `"stepped"`.
        flow: A dictionary that names a flow model's output, in place of a box and a velocity.
        file, grid, layers, refine, window: That dictionary's keys, which may be given alone.
        carried: False if that flow does not carry the field.
        velocity, flux, stream_function, vector_potential: One of these ways to give F, or none.
        diffusivity: D: one value, one for each axis, or a symmetric matrix. It is 0 unless given.
        dispersivity: Lengths along the flow and across it. They add Scheidegger's tensor to D.
        capacity, storage, source: θ, m and S. They are 1, u and 0 unless given.
        form, project: What to do about a velocity's divergence.
        initial, exact: u at the start; and a known solution, to measure the error against.
        bounds, units: The range that u must keep, and a label for its units.
        boundary: A dictionary of sides, such as `{"x": "wall"}`. They are periodic unless named.
        releases: A list of dictionaries, one for each point source.
        wells: A list of dictionaries, each with the place, the flow and the value of a well.
        fields: For a system, a dictionary with the settings of each field's equation.
        parameters: A dictionary of values that formulas use by name.
        start, end, calendar: The run's span, in numbers, durations or dates. `end` may be
            `"steady"`.
        direction: `"backward"` solves the adjoint problem, from the end back to the start.
        unit: That of t, and so of speeds and rates, such as `"days"`. The default is seconds.
        step, tolerance, max_step, breaks: A fixed step, or what guides the automatic one.
        scheme, order, limiter, integrator, tvb: The method.
        together: The names of fields that share one limiter, so that their sum is carried exactly.
        times, every, probes, precision, stride: What goes into the result.
        maps, threshold: Which maps to keep over all steps, and the value that marks an arrival.
        regions: Formulas, callables, GeoJSON files or shapely polygons whose mass is followed.
        title: For summaries and pictures.

    A NumPy callable can stand for any formula of position, time or the fields. The names of its
    arguments say what it depends on, and one without `t` or a field is not called during the
    steps. It gets `t` as a number and the rest as read-only arrays of one shape. It must work
    point by point, since it sees only some of the points at a time. For a velocity or a flux,
    give a list of callables, or one that returns all the components.

    An array or an `xarray.DataArray` can stand wherever a file can.
    """

    def __init__(self, **settings: Any):
        self._read({}, settings, name="problem", origin="", folder=Path())

    def replace(self, **settings: Any) -> Problem:
        """A copy with some settings changed.

        Arguments:
            settings: As for Problem. None removes one.
        """
        problem = Problem.__new__(Problem)
        problem._read(self._model.tables, settings, **self._source)
        return problem

    def _without_output(self, **settings: Any) -> Problem:
        """A study's runs keep no frames, so output times must not shorten their steps either.

        Arrays stay on this problem's grid, whatever the study's is.
        """
        problem = Problem.__new__(Problem)
        tables = self._model.tables | {"output": None}
        problem._read(tables, settings, **self._source | {"home": self._model.axes})
        return problem

    def _on_grid(self, **settings: Any) -> Problem:
        """As replace(), but arrays stay on this problem's grid."""
        problem = Problem.__new__(Problem)
        problem._read(self._model.tables, settings, **{"home": self._model.axes} | self._source)
        return problem

    @holding_open()
    def _read(self, document: Table, settings: Table, **source: Any) -> None:
        self._source = source
        with at(source["origin"]) if source["origin"] else nullcontext(), keeping_headers():
            tables = normalised(document)
            if source["origin"] and isinstance(settings.get("parameters"), dict):
                _check_known(settings["parameters"], tables.get("parameters", {}))
            self._model = read_model(changed(tables, settings), **source)


def load(problem: str | os.PathLike[str], **settings: Any) -> Problem:
    """Read a Problem from a TOML file. A bad file raises InputError.

    Arguments:
        problem: The file's path, or the name of a bundled example.
        settings: Changes to it, as for Problem. None removes a setting, and `parameters` may
            name only those that the file has.
    """
    path, origin = Path(problem), str(problem)
    if not path.exists() or path.is_dir():
        if origin.lower() not in example_names():
            hint = suggest(path.stem, example_names())
            raise InputError(f"{origin}: no such problem file; of the bundled examples, {hint}")
        path = example_path(origin.lower())
    text = read_text(path, MAXIMUM_FILE_SIZE)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{origin}: not valid TOML: {error}{_explain(error, text)}") from None
    if not document and not settings:
        raise InputError(
            f"{origin}: the file is empty, or has only comments; "
            "`hoc-petsc examples` lists problems to start from"
        )
    loaded = Problem.__new__(Problem)
    loaded._read(document, settings, name=path.stem, origin=origin, folder=path.parent)
    return loaded


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    if name not in example_names():
        raise InputError(f"unknown example '{name}'; {suggest(name, example_names())}")
    return EXAMPLES / f"{name}.toml"


def _check_known(changes: Table, parameters: Table) -> None:
    """A file's formulas can use only its own parameters, so any other name is a slip."""
    for name in changes:
        if name not in parameters:
            raise InputError(f"parameters: unknown name '{name}'; {suggest(name, parameters)}")


def _explain(error: ValueError, text: str) -> str:
    """The line that TOML refused, and the usual reason."""
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()[:120]
    if re.search("[“”‘’]", line):
        return f": {line} (use straight quotes)"
    if re.search(r"=\s*-?\d+,\d", line):
        return f": {line} (write decimals with a point)"
    if re.search(r"=\s*\[?\s*-?\d[\d.eE+-]* +[^\W\d]", line):
        return f': {line} (numbers take no units; a duration goes in quotes, as "3 h")'
    if re.search(r"=\s*\[?\s*[^\s\"'\[{]", line) and "overwrite" not in str(error):
        return f": {line} (formulas and words go in quotes; write 0.5, not .5)"
    return f": {line}" if line else ""
