"""The terms of the equation, one to a file. A field has those of TERMS that are in its equation."""

from hoc_petsc.scheme.terms.advection import Advection
from hoc_petsc.scheme.terms.cross_diffusion import CrossDiffusion
from hoc_petsc.scheme.terms.damping import Damping
from hoc_petsc.scheme.terms.diffusion import Diffusion
from hoc_petsc.scheme.terms.dispersion import Dispersion
from hoc_petsc.scheme.terms.divergence import Divergence
from hoc_petsc.scheme.terms.general_flux import GeneralFlux
from hoc_petsc.scheme.terms.nonlinear_diffusion import NonlinearDiffusion
from hoc_petsc.scheme.terms.packages import PackageWater
from hoc_petsc.scheme.terms.releases import Discharges, Spills
from hoc_petsc.scheme.terms.side_flux import SideFlux
from hoc_petsc.scheme.terms.solid_surface import SolidSurface
from hoc_petsc.scheme.terms.source import Source
from hoc_petsc.scheme.terms.stored_water import AdjointStoredWater, StoredWater, WaterTable
from hoc_petsc.scheme.terms.term import Term
from hoc_petsc.scheme.terms.wells import Wells

TERMS: list[type[Term]] = [
    Advection,
    GeneralFlux,
    Damping,
    Diffusion,
    NonlinearDiffusion,
    CrossDiffusion,
    Dispersion,
    SideFlux,
    SolidSurface,
    Source,
    Discharges,
    Spills,
    Wells,
    PackageWater,
    StoredWater,
    AdjointStoredWater,
    WaterTable,
    Divergence,
]
