"""The small MODFLOW 6 models that scripts/make_aquifers.py made, and what is known of them."""

import flopy
import numpy as np

from benchmarks.processes import ROOT

MODELS = ROOT / "tests" / "fixtures" / "modflow"


def flow_of(name, **keys):
    return {"file": str(MODELS / f"{name}.cbc")} | keys


def flopy_grid(name):
    return flopy.mf6.utils.MfGrdFile(str(MODELS / f"{name}.dis.grb")).modelgrid


def valley_water():
    """The volume below the water table in each cell, at each step's end, in MODFLOW's order."""
    grid = flopy.mf6.utils.MfGrdFile(str(MODELS / "valley.dis.grb"))
    with flopy.utils.HeadFile(MODELS / "valley.hds") as file:
        heads = file.get_alldata()
    bottoms = grid.bot.reshape(3, 7, 9)
    tops = np.array([np.full((7, 9), 30), *bottoms[:2]])
    heads[:, 2] = np.inf
    thickness = (heads.clip(bottoms, tops) - bottoms) * (grid.idomain.reshape(3, 7, 9) > 0)
    return thickness * np.outer(grid.delc, grid.delr)


def package_volumes(name):
    """What each package brought, and what it took, over all the steps. By its own name."""
    volumes = {}
    with flopy.utils.CellBudgetFile(MODELS / f"{name}.cbc", precision="double") as file:
        for number, header in enumerate(file.recordarray):
            if header["imeth"] == 6:
                flows = file.get_record(number)["q"] * header["delt"]
                own = volumes.setdefault(header["paknam2"].decode().strip(), np.zeros(2))
                own += flows[flows > 0].sum(), -flows[flows < 0].sum()
    return volumes
