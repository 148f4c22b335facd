"""Parcels 3, whose kernels are compiled, on the C-grid. It saves where the particles end."""

import sys

import netCDF4
import numpy as np
import parcels

from benchmarks.rivals import ocean_case as case


def _corners(centres: np.ndarray) -> np.ndarray:
    """Parcels places a C-grid by them, and the file's own are blank."""
    return (centres[1:, 1:] + centres[1:, :-1] + centres[:-1, 1:] + centres[:-1, :-1]) / 4


def main(flow: str, result: str, count: str, step: str) -> None:
    with netCDF4.Dataset(flow) as file:
        file.set_auto_mask(False)
        wet, times = file["mask_rho"][:] > 0.5, file["ocean_time"][:]
        # The file has no fill value on land.
        u = file["u"][:, -1, :-1, :-1] * (wet[:-1, 1:] & wet[:-1, :-1])
        v = file["v"][:, -1, :-1, :-1] * (wet[1:, :-1] & wet[:-1, :-1])
        grid = {name: _corners(file[f"{name}_rho"][:]) for name in ("lon", "lat")}
    fields = parcels.FieldSet.from_data(
        {"U": u, "V": v}, grid | {"time": times - times[0]}, interp_method="cgrid_velocity"
    )
    for name in "Kh_zonal", "Kh_meridional":
        fields.add_constant_field(name, case.DIFFUSIVITY, mesh="spherical")
    share = (np.arange(int(count)) + 0.5) / int(count)
    longitude, latitude = (np.full(len(share), each) for each in case.PLACE)
    particles = parcels.ParticleSet(
        fields, parcels.JITParticle, longitude, latitude, time=case.SPILL_SECONDS * share
    )
    particles.populate_indices()
    particles.execute(
        [parcels.AdvectionEE, parcels.DiffusionUniformKh],
        endtime=case.END_SECONDS,
        dt=float(step),
        verbose_progress=False,
    )
    np.save(result, [particles.lon, particles.lat])


if __name__ == "__main__":
    main(*sys.argv[1:])
