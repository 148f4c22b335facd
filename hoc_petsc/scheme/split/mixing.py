"""What mixes a field in the split scheme, besides the limiters."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import oriented
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.kernels.expressions import ONE, known, of, product
from hoc_petsc.scheme.split.space import Space
from hoc_petsc.scheme.variance import MixingFaces, VarianceSums


def variance_sums(space: Space, field: Field, diffusivity: Sequence[float]) -> VarianceSums:
    piece, faces = space.piece, []
    for axis, (grid, part) in enumerate(zip(piece.axes, piece.ranges, strict=True)):
        nodes = oriented(np.arange(part.start - GHOSTS, part.stop + GHOSTS), axis)
        is_open = ONE if grid.periodic else known((nodes >= 0) & (nodes < grid.cells))
        inner = is_open.shifted(axis, -1) * is_open * is_open.shifted(axis)
        area = product(space.widths(other) for other in space.axes if other != axis)
        conductance = is_open * area * known(diffusivity[axis] / grid.spacing)
        faces.append(MixingFaces(is_open, inner, conductance))
    space.engine.halo.track(field.data)
    return VarianceSums(space.engine.plan(), of(field.data), space.volumes(), faces)
