"""Problems 2, 4, 5 and 9 of MT3DMS (Zheng and Wang, 1999), as MODFLOW 6's examples state them.

Problem 5 differs in one way: its well brings water of the value 1, and does not hold its cell at 1.
"""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.groundwater.site import Site, Well
from benchmarks.groundwater.solvers import (
    LACKS_MODFLOW,
    SCHEMES,
    Answer,
    Flow,
    has_modflow,
)
from hoc_petsc.arrays import Array
from hoc_petsc.cli.console import table

_COLUMN = Site(
    rows=1,
    columns=101,
    width=0.16,
    thickness=1,
    conductivity=lambda x, y: 0.01,
    heads=lambda x, y: 1,
    fixed_sides="E",
    porosity=0.37,
    dispersivity=(1, 1),
    periods=[160, 1340],
    steps=1500,
    frames=15,
    wells=[Well(0, 0, 0.1 * 0.37 * 0.16, [0.05, 0])],
)
_FREUNDLICH = replace(
    _COLUMN,
    storage="u + 1.587/0.37*0.3*u**0.7",
    sorption={"sorption": "freundlich", "bulk_density": 1.587, "distcoef": 0.3, "sp2": 0.7},
)
_LANGMUIR = replace(
    _COLUMN,
    storage="u + 1.587/0.37*0.003*100*u/(1 + 100*u)",
    sorption={"sorption": "langmuir", "bulk_density": 1.587, "distcoef": 100, "sp2": 0.003},
)
_DIAGONAL = Site(
    rows=100,
    columns=100,
    width=10,
    thickness=1,
    conductivity=lambda x, y: 1,
    heads=lambda x, y: 200 - 0.14 * (x + y) / 2**0.5,
    fixed_sides="WESN",
    porosity=0.14,
    dispersivity=(2, 0.2),
    periods=[1000],
    steps=100,
    wells=[Well(79, 20, 0.01, [1000])],
)
_RADIAL = Site(
    rows=31,
    columns=31,
    width=10,
    thickness=1,
    conductivity=lambda x, y: 1,
    heads=lambda x, y: 0,
    fixed_sides="WESN",
    porosity=0.3,
    dispersivity=(10, 10),
    periods=[27],
    steps=27,
    wells=[Well(15, 15, 100, [1])],
)
_HETEROGENEOUS = Site(
    rows=18,
    columns=14,
    width=100,
    thickness=10,
    conductivity=lambda x, y: np.where(
        (abs(x - 450) < 350) & (abs(y - 1150) < 150), 1.474e-7, 1.474e-4
    ),
    heads=lambda x, y: np.where(y > 900, 250, 20 + 0.025 * (x - 50)),
    fixed_sides="SN",
    porosity=0.3,
    dispersivity=(20, 4),
    periods=[365 * 86400] * 2,
    steps=730,
    frames=2,
    wells=[Well(3, 6, 0.001, [57.87, 0]), Well(10, 6, -0.0189, [0, 0])],
)
# With each, the cut on which it has converged, or None for the exact answer.
PROBLEMS = {
    "2, Freundlich": (_FREUNDLICH, 9),
    "2, Langmuir": (_LANGMUIR, 9),
    "4, diagonal flow": (_DIAGONAL, None),
    "5, radial flow": (_RADIAL, 7),
    "9, heterogeneous": (_HETEROGENEOUS, 11),
}
_FINER = 3


def _exact_plume(site: Site, cut: int = 8) -> Array:
    """The cell means in a flow of 1 to the north-east, by Fourier's method on twice the plane."""
    (well,), (along, across), (end,) = site.wells, site.dispersivity, site.periods
    count, spacing = 2 * site.columns * cut, site.width / cut
    east, north = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(count, spacing)] * 2)
    down, side = (east + north) / 2**0.5, (east - north) / 2**0.5
    decay = 1j * down + along * down**2 + across * side**2 + 1e-30
    # One mean over the well's cell, and one over the cell that is read.
    means = (np.sinc(east * site.width / 2 / np.pi) * np.sinc(north * site.width / 2 / np.pi)) ** 2
    rate = well.flow * well.values[0] / (site.porosity * site.thickness * spacing**2)
    plume = np.fft.ifft2(-rate * means * np.expm1(-decay * end) / decay).real[::cut, ::cut]
    plume = np.roll(plume, (site.rows - 1 - well.row, well.column), (0, 1))
    return plume[None, : site.rows, : site.columns][:, ::-1]


def _rows(name: str, site: Site, converged: int | None, folder: Path) -> Iterator[list[str]]:
    if converged:
        finest = Flow(site, folder / "finest", converged)
        reference = site.cell_means(finest.by_hoc_petsc("--matrix-free", is_timed=False).frames)
    else:
        reference = _exact_plume(site)
    counts = ~site.is_fixed(1)

    def error(answer: Answer) -> float:
        difference = np.abs(site.cell_means(answer.frames) - reference)
        return float(difference[:, counts].sum() / reference[:, counts].sum())

    def cells(answer: Answer) -> list[str]:
        return [f"{100 * error(answer):.2g}%", f"{answer.seconds:.3g}"]

    schemes: Sequence[str] = SCHEMES
    for cut in 1, _FINER:
        flow = Flow(site, folder / str(cut), cut)
        answers = {each: flow.by_modflow(each, site.steps * cut) for each in schemes}
        best = min(answers, key=lambda each: error(answers[each]))
        schemes = [best]  # For the finer cells, where each can take minutes.
        yield [name, str(cut), *cells(flow.by_hoc_petsc()), best, *cells(answers[best])]


def mt3dms_problems() -> Iterator[str]:
    """The error in L1, and a whole process's CPU time."""
    if not has_modflow():
        yield LACKS_MODFLOW
        return
    rows = []
    for name, problem in PROBLEMS.items():
        with tempfile.TemporaryDirectory() as folder:
            rows += _rows(name, *problem, Path(folder))
    figures = "error", "seconds"
    yield table(["problem", "cut", *(f"our {e}" for e in figures), "MODFLOW 6", *figures], rows)
