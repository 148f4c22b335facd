"""What several test files share: ways to run the solver, and problems with exact solutions."""

import json
import sys
import warnings

import numpy as np

import hoc_petsc
from benchmarks.processes import ROOT, execute

RUN2D = ROOT / "scripts" / "run2d.py"


def command(*arguments, **options):
    return execute("hoc-petsc", *arguments, **options)


def summary_of(*arguments, **options):
    return json.loads(execute(sys.executable, RUN2D, *arguments, "--json", **options).stdout)


def refusal(*arguments, status=2, **options):
    """The one message with which a command fails."""
    errors = command(*arguments, status=status, **options).stderr
    messages = [line for line in errors.splitlines() if line.startswith("error: ")]
    assert len(messages) == 1 and "Traceback" not in errors, errors
    return messages[0]


def make_problem(example=None, **settings):
    return hoc_petsc.load(example, **settings) if example else hoc_petsc.Problem(**settings)


def solve(example=None, *, options=None, **settings):
    """Run in this process. The tests of warnings call run() themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hoc_petsc.RunWarning)
        return hoc_petsc.run(make_problem(example, **settings), progress=False, **options or {})


def report(example=None, **settings):
    """The summary of the field u."""
    return solve(example, **settings).summary["fields"]["u"]


def outcome(settings):
    """A run's summary and its whole fields."""
    result = solve(**settings)
    return result.summary, {name: result.gather(name) for name in result.summary["fields"]}


def orders(errors):
    """The observed orders of errors on grids that double."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def errors_on(grids, **settings):
    return [report(cells=cells, **settings)["error_max"] for cells in grids]


def assert_conserves(field, scale=1.0):
    """The ledger closes, and without clamping."""
    assert abs(field["mass_error"]) <= 1e-14 * scale
    assert field["clamped_mass"] <= 1e-14 * scale


def assert_within(field, lower, upper):
    assert lower <= field["run_min"] and field["run_max"] <= upper


def plane_wave(wavenumbers, *, nu, velocity=None, divergence=0):
    """u = 2 + sin(k.x - 3t) on the unit box, with a velocity or else Burgers' flux on each axis."""
    names = "xyz"[: len(wavenumbers)]
    diffusivities = np.broadcast_to(nu, len(names))
    decay = " + ".join(
        f"{value}*({k})**2" for value, k in zip(diffusivities, wavenumbers, strict=True)
    )
    phase = " + ".join(f"({k})*{name}" for k, name in zip(wavenumbers, names, strict=True))
    speeds = velocity or ["wave"] * len(names)
    drift = " + ".join(f"({k})*({speed})" for k, speed in zip(wavenumbers, speeds, strict=True))
    return {
        **dict.fromkeys(names, (0, 1)),
        **({"velocity": velocity} if velocity else {"flux": ["u**2/2"] * len(names)}),
        "parameters": {"phase": f"{phase} - 3*t", "wave": "2 + sin(phase)"},
        "diffusivity": nu,
        "exact": "wave",
        "source": f"({drift} - 3)*cos(phase) + ({decay})*sin(phase) + ({divergence})*wave",
    }
