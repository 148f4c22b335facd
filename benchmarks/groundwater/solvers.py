"""Runs MODFLOW 6's flow model on a site, and then either transport solver on its files."""

import itertools
import resource
import shutil
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.groundwater.site import Site
from benchmarks.processes import execute
from hoc_petsc.arrays import Array
from hoc_petsc.problem.tables import as_toml

LACKS_MODFLOW = "Skipped: it needs mf6 on the PATH, which conda-forge has as modflow6."
SCHEMES = "upstream", "central", "tvd", "utvd"
# For a second try. Without it MODFLOW cannot start a front on Freundlich's isotherm on fine cells.
_RELAXED = {
    "under_relaxation": "dbd",
    "under_relaxation_theta": 0.7,
    "under_relaxation_kappa": 0.1,
}


class Answer(NamedTuple):
    """A whole process's CPU time, and its frames with the rows from the north."""

    seconds: float
    frames: Array


def has_modflow() -> bool:
    return shutil.which("mf6") is not None


def _seconds_of(*command: Any, folder: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    execute(*command, cwd=folder, time_out=None)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


class Flow:
    """The flow files of a site whose cells are each `cut` in so many, each way."""

    def __init__(self, site: Site, folder: Path, cut: int = 1):
        from flopy import mf6

        self.site, self._folder, self._cut = site, folder, cut
        x, y = site.centres(cut)
        rows, columns = site.parts(cut)
        self._cells = {"nrow": x.shape[0], "ncol": x.shape[1], "top": site.thickness, "botm": 0}
        self._cells |= {"delr": site.width / columns, "delc": site.width / rows}
        simulation = self._simulation(folder, [1] * len(site.periods))
        closure = {"inner_dvclose": 1e-11, "outer_dvclose": 1e-10, "inner_maximum": 2000}
        mf6.ModflowIms(simulation, relaxation_factor=0.97, **closure)
        model = mf6.ModflowGwf(simulation, modelname="flow", save_flows=True)
        mf6.ModflowGwfdis(model, **self._cells)
        conductivity, heads = (each(x, y) + 0 * x for each in (site.conductivity, site.heads))
        saved = {"save_specific_discharge": True, "save_saturation": True}
        mf6.ModflowGwfnpf(model, k=conductivity[None], **saved)
        mf6.ModflowGwfic(model, strt=heads[None])
        fixed = [((0, j, i), heads[j, i]) for j, i in np.argwhere(site.is_fixed(cut)).tolist()]
        mf6.ModflowGwfchd(model, stress_period_data=fixed)
        if site.wells:
            wells = {period: self._wells(period) for period in range(len(site.periods))}
            mf6.ModflowGwfwel(model, pname="WEL", auxiliary="C", stress_period_data=wells)
        files = {"budget_filerecord": "flow.cbc", "head_filerecord": "flow.hds"}
        mf6.ModflowGwfoc(model, saverecord=[("BUDGET", "ALL"), ("HEAD", "ALL")], **files)
        simulation.write_simulation(silent=True)
        _seconds_of("mf6", folder=folder)

    def _simulation(self, folder: Path, steps: list[int]) -> Any:
        from flopy import mf6

        simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
        periods = [(*each, 1) for each in zip(self.site.periods, steps, strict=True)]
        mf6.ModflowTdis(simulation, nper=len(periods), perioddata=periods)
        return simulation

    def _wells(self, period: int) -> list[tuple[Any, ...]]:
        """A well is spread over the parts of its cell."""
        rows, columns = self.site.parts(self._cut)
        return [
            ((0, rows * row + j, columns * column + i), flow / rows / columns, values[period])
            for row, column, flow, values in self.site.wells
            for j, i in itertools.product(range(rows), range(columns))
        ]

    def _patch(self) -> tuple[float, ...]:
        """The height, x, y and variance of a Gaussian that has its cell means, to fourth order."""
        east, north, spread = self.site.patch or (0, 0, 1)
        variance = spread**2 + (self.site.width / self._cut) ** 2 / 12
        return spread**2 / variance, east, north, variance

    def by_modflow(self, scheme: str, steps: int, closure: float = 1e-6, **solver: Any) -> Answer:
        """`closure` is its solver's, as a part of the largest value that is put in."""
        import flopy
        from flopy import mf6

        site, folder = self.site, self._folder / "transport"
        counts = [round(steps * length / sum(site.periods)) for length in site.periods]
        simulation = self._simulation(folder, counts)
        change = closure * max((max(well.values) for well in site.wells), default=1)
        limits = {"outer_maximum": 200, "inner_maximum": 300, "linear_acceleration": "bicgstab"}
        # One outer iteration solves a linear step. A second would only confirm it.
        is_linear = scheme in ("upstream", "central") and not site.sorption
        outer = 1e30 if is_linear else 10 * change
        mf6.ModflowIms(simulation, outer_dvclose=outer, inner_dvclose=change, **limits, **solver)
        model = mf6.ModflowGwt(simulation, modelname="plume")
        mf6.ModflowGwtdis(model, nogrb=True, **self._cells)
        x, y = site.centres(self._cut)
        height, east, north, variance = self._patch()
        patch = height * np.exp(-((x - east) ** 2 + (y - north) ** 2) / (2 * variance))
        mf6.ModflowGwtic(model, strt=patch[None] * (patch > 1e-30) if site.patch else 0)
        mf6.ModflowGwtmst(model, porosity=site.porosity, **site.sorption)
        mf6.ModflowGwtadv(model, scheme=scheme)
        # XT3D gives the tensor's cross terms, which equal dispersivities lack.
        along, across = site.dispersivity
        mf6.ModflowGwtdsp(model, alh=along, ath1=across, xt3d_off=along == across)
        mf6.ModflowGwtssm(model, sources=[("WEL", "AUX", "C")] if site.wells else None)
        files = [("GWFHEAD", "../flow.hds"), ("GWFBUDGET", "../flow.cbc")]
        mf6.ModflowGwtfmi(model, packagedata=files)
        wanted = np.arange(1, site.frames + 1) * sum(counts) // site.frames
        saved = {}
        for period, (count, end) in enumerate(zip(counts, np.cumsum(counts), strict=True)):
            own = [int(each) for each in wanted - (end - count) if 0 < each <= count]
            saved[period] = [("CONCENTRATION", "STEPS", *own)] if own else []
        mf6.ModflowGwtoc(model, concentration_filerecord="plume.ucn", saverecord=saved)
        simulation.write_simulation(silent=True)
        try:
            seconds = _seconds_of("mf6", "--silent", folder=folder)
        except RuntimeError:
            if solver or "convergence failure" not in (folder / "mfsim.lst").read_text():
                raise
            return self.by_modflow(scheme, steps, closure, **_RELAXED)
        with flopy.utils.HeadFile(folder / "plume.ucn", text="CONCENTRATION") as file:
            return Answer(seconds, file.get_alldata()[:, 0])

    def by_hoc_petsc(self, *options: str, is_timed: bool = True) -> Answer:
        """With default settings. A timed run is the second, which finds its loops compiled."""
        import xarray

        site, end = self.site, sum(self.site.periods)
        patch = "{}*exp(-((x - {})**2 + (y - {})**2)/(2*{}))"
        problem = {
            "flow": {"file": "flow.cbc", "inflow": {"WEL": "C"} if site.wells else None},
            "equation": {
                "capacity": site.porosity,
                "dispersivity": list(site.dispersivity),
                "storage": site.storage,
                "initial": patch.format(*self._patch()) if site.patch else 0,
            },
            "time": {"end": end},
            "output": {"every": end / site.frames},
        }
        (self._folder / "plume.toml").write_text(as_toml(problem))
        words = "-m", "hoc_petsc", "run", "plume.toml", "--output", "plume.nc", "--overwrite"
        for _ in range(1 + is_timed):
            seconds = _seconds_of(sys.executable, *words, *options, folder=self._folder)
        with xarray.open_dataset(self._folder / "plume.nc", decode_times=False) as result:
            return Answer(seconds, result["u"].values[1:, ::-1])
