"""Corrections to a velocity or a source next to a wall, which raise the half cell's order.

The half cell's errors in diffusion, in convection and in the source cancel one another when the
data are mirror-symmetric. What is left otherwise is of known shape: it comes from the slope,
across the wall, of the tangential velocity and of the source, and from the curvature of the
normal velocity. Correcting those data, not the operators, leaves the flux form and the convex
means as they are, and with them the mass and the bounds. The shapes are derived in
docs/reference/boundaries.md.
"""

import functools
import math

import numpy as np

from hoc_petsc.arrays import Array, layers, oriented
from hoc_petsc.problem.model import Equation, Kind
from hoc_petsc.scheme.split import stencils
from hoc_petsc.scheme.split.space import Face, Space

# The inverse of A falls off by this factor per node.
_RATIO = math.sqrt(24) - 5
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])


@functools.cache
def _decay(width: int) -> Array:
    """Its difference fits in `width` nodes. The last node also takes all that lies beyond it."""
    decay = _RATIO ** np.arange(width - 1)
    decay[-1] /= 1 - _RATIO
    return decay


def _add(face: Face, values: Array, shape: Array, amount: Array) -> None:
    values[layers(face.axis, face.side, len(shape))] += oriented(shape, face.axis) * amount


def with_diffusion(space: Space, equation: Equation) -> list[Face]:
    """The walls that need slope corrections: the error that those cancel is diffusion's."""
    return [
        face for face in space.faces_of(None, Kind.WALL) if equation.uniform_diffusivity[face.axis]
    ]


def add_slope_correction(face: Face, values: Array, weight: Array | float = 1.0) -> None:
    slope = face.one_sided(stencils.ONE_SIDED_FIRST, values)
    _add(face, values, _decay(face.width) / math.sqrt(24), weight * slope)


def correct_for_slope(face: Face, values: Array) -> None:
    """For a tangential velocity or a source. Signs are kept, and a jump gets no correction."""
    nearest = values[layers(face.axis, face.side, face.width)]
    low, high = nearest.min(2 - face.axis, keepdims=True), nearest.max(2 - face.axis, keepdims=True)
    # This is 1 or more at a jump, and falls at least as h^2 where the values are smooth.
    roughness = np.abs(face.one_sided(_FOURTH_DIFFERENCE, values)) / np.maximum(high - low, 1e-300)
    add_slope_correction(face, values, (2 - 4 * roughness).clip(0, 1))
    nearest.clip(np.where(low >= 0, 0, -np.inf), np.where(high <= 0, 0, np.inf), out=nearest)


def correct_for_curvature(face: Face, values: Array) -> None:
    """For the normal velocity."""
    _add(face, values, -_decay(face.width) / 24, face.one_sided(stencils.ONE_SIDED_SECOND, values))


def correct_difference(face: Face, potential: Array, difference: Array) -> None:
    """Add D of a potential's curvature correction, so that its curl stays free of divergence."""
    shape = np.pad(-_decay(face.width) / 24, (1, 2))
    change = (shape[2:] - shape[:-2]) / 2
    change[0] = shape[1] + shape[2]
    curvature = face.one_sided(stencils.ONE_SIDED_SECOND, potential)
    _add(face, difference, face.inward * change / face.spacing, curvature)
