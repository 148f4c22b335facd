"""What mixes a field in the unsplit scheme, besides the limiter."""

from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, total
from hoc_petsc.scheme.operator.field import FieldOperator
from hoc_petsc.scheme.terms.cross_diffusion import CrossDiffusion
from hoc_petsc.scheme.terms.damping import Damping
from hoc_petsc.scheme.terms.dispersion import Dispersion
from hoc_petsc.scheme.terms.term import StageState
from hoc_petsc.scheme.variance import MixingFaces, VarianceSums


def _faces(plan: Plan, field: FieldOperator, axis: int) -> MixingFaces:
    geometry, state = field.geometry, field.context.state
    stage, part = StageState(1, state, state), geometry.face_part(axis)
    dampers = [t for t in field.flux_terms if isinstance(t, Damping) and axis in t.axes]
    tensors = [t for t in field.flux_terms if isinstance(t, CrossDiffusion | Dispersion)]
    stiff = field.stiff_fluxes.get(axis)
    return MixingFaces(
        geometry.open[axis],
        geometry.inner[axis],
        part * stiff.conductance if stiff else ZERO,
        part * total(term.face_flux(plan, axis, stage) for term in dampers),
        part * total(term.nodal_flux(plan, axis, stage) for term in tensors if term.nodal_axes),
    )


def variance_sums(field: FieldOperator) -> VarianceSums:
    """A node counts by what it stores, which is exact for a storage that is linear."""
    geometry, context = field.geometry, field.context
    plan, volume = geometry.engine.plan(), geometry.volume * context.storage.mean_slope
    faces = (_faces(plan, field, axis) for axis in geometry.axes)
    return VarianceSums(plan, field.values(context.state), volume, faces)
