"""The search for the tiles that a step must work on. Arrays are [z, y, x]."""

import math

from hoc_petsc.arrays import LANES, Array
from hoc_petsc.kernels.compiler import FLAGS, GRID, PLANE, kernel


@kernel(GRID, FLAGS, PLANE)
def greatest_in_tiles(values: Array, wanted: Array, out: Array) -> None:
    """The greatest magnitude in each wanted tile, or infinity if it has a NaN."""
    depth, height, width = values.shape
    for z in range(depth):
        for y in range(height):
            band = min(y // LANES, len(out) - 1)
            for tile in range(out.shape[1]):
                stop = (tile + 1) * LANES if tile < out.shape[1] - 1 else width
                for value in values[z, y, tile * LANES : stop * wanted[band, tile]]:
                    size = abs(value) if value == value else math.inf
                    out[band, tile] = max(out[band, tile], size)
