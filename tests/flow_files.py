"""Small files of flow models, for the tests of results and pictures."""

from pathlib import Path

import numpy as np
import xarray

from hoc_petsc.problem.statement import EXAMPLES

LAYERS = 4
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [60.0, 65.0],
    "longitude_of_central_meridian": 15,
    "latitude_of_projection_origin": 63.0,
    "earth_radius": 6371000.0,
}


def bay(name="bay.nc", speed=1.0, **settings):
    """A problem on 22 by 24 cells of the bundled tide, round its island, with layers added."""
    cut = {"xi_rho": slice(16, 40), "xi_v": slice(16, 40), "xi_u": slice(16, 39)}
    tide = xarray.load_dataset(EXAMPLES / "estuary-tide.nc").isel(cut | {"ocean_time": slice(4)})
    centres, interfaces = (np.arange(LAYERS) + 0.5) / LAYERS - 1, np.linspace(-1, 0, LAYERS + 1)
    for mean in "ubar", "vbar":
        tide[mean].values *= speed
        tide[mean[0]] = tide[mean].expand_dims({"s_rho": centres}, 1)
    tide = tide.assign(Cs_r=("s_rho", centres), Cs_w=("s_w", interfaces), hc=0.0, Vtransform=2)
    tide.assign_coords(s_w=interfaces).drop_encoding().to_netcdf(name)
    problem = {"file": str(Path(name).resolve()), "layers": "mean", "start": "2026-03-01"}
    patch = "exp(-((x + 19.83)/0.01)**2 - ((y - 55)/0.005)**2)"
    return problem | {"initial": patch, "end": "2 h", "every": "30 min"} | settings


def lambert(name="wind.nc", **settings):
    """A problem in a steady wind on a map of 12 by 10 cells of 2 km, far from its meridian."""
    axes = {"x": -500e3 + 2e3 * np.arange(12), "y": 2e3 * np.arange(10)}
    about = {"units": "m s-1", "grid_mapping": "lambert"}
    winds = {
        f"{axis}_wind": (("y", "x"), np.ones((10, 12)), about | {"standard_name": f"{axis}_wind"})
        for axis in axes
    }
    lines = {
        axis: (axis, line, {"standard_name": f"projection_{axis}_coordinate", "units": "m"})
        for axis, line in axes.items()
    }
    xarray.Dataset(winds | {"lambert": ((), 0, LAMBERT)}, lines).to_netcdf(name)
    return {"file": str(Path(name).resolve()), "initial": "x + 2*y", "end": 0} | settings
