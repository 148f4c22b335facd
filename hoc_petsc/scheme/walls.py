"""Corrections to a velocity or a source next to a wall, which raise the half cell's order.

The half cell's errors in diffusion, in convection and in the source cancel one another when the
data are mirror-symmetric. What is left otherwise is of known shape: it comes from the slope,
across the wall, of the tangential velocity and of the source, and from the curvature of the
normal velocity. Correcting those data, not the operators, leaves the flux form and the convex
means as they are, and with them the mass and the bounds. docs/boundaries.md derives the shapes.
"""

import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, layers, oriented
from hoc_petsc.scheme import stencils
from hoc_petsc.scheme.space import Face

_REACH = 4
# The inverse of A falls off by this factor per node.
_DECAY = (math.sqrt(24) - 5) ** np.arange(_REACH)
_SLOPE_SHAPE = _DECAY / (2 * _DECAY.sum() - 1) / 6
_CURVATURE_SHAPE = -_DECAY / 24
# The slope at the wall to second order, with the wall's own node and without it.
_ROUGH_SLOPES = np.array([-3, 4, -1]) / 2, np.array([0, -5, 8, -3]) / 2


def _add(face: Face, values: Array, shape: Array, amount: Array) -> None:
    values[layers(face.axis, face.side, len(shape))] += oriented(shape, face.axis) * amount


def correct_for_slope(face: Face, values: Array, diffusivity: Sequence[float]) -> None:
    """For a tangential velocity or a source. A jump gets no correction, and signs are kept."""
    if diffusivity[face.axis] == 0:  # The error that this cancels is diffusion's.
        return
    first, second = (2 * face.one_sided(weights, values) for weights in _ROUGH_SLOPES)
    slope = face.one_sided(stencils.ONE_SIDED_FIRST, values)
    slope = slope.clip(np.maximum(first, second).clip(max=0), np.minimum(first, second).clip(min=0))
    nearest = values[layers(face.axis, face.side, _REACH)]
    lower = np.where(nearest.min(2 - face.axis, keepdims=True) >= 0, 0, -np.inf)
    upper = np.where(nearest.max(2 - face.axis, keepdims=True) <= 0, 0, np.inf)
    _add(face, values, _SLOPE_SHAPE, slope)
    nearest.clip(lower, upper, out=nearest)


def correct_for_curvature(face: Face, values: Array) -> None:
    """For the normal velocity."""
    _add(face, values, _CURVATURE_SHAPE, face.one_sided(stencils.ONE_SIDED_SECOND, values))


def correct_difference(face: Face, potential: Array, difference: Array) -> None:
    """Add D of a potential's curvature correction, so that its curl stays free of divergence."""
    shape = np.pad(_CURVATURE_SHAPE, (1, 2))
    change = (shape[2:] - shape[:-2]) / 2
    change[0] = shape[1] + shape[2]
    curvature = face.one_sided(stencils.ONE_SIDED_SECOND, potential)
    _add(face, difference, face.inward * change / face.spacing, curvature)
