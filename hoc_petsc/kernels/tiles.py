"""The search for the tiles that a step must work on. Arrays are [z, y, x]."""

import math

from hoc_petsc.arrays import LANES, Array
from hoc_petsc.kernels.compiler import FLAGS, GRID, INTEGER, PLANE, kernel


@kernel(GRID, FLAGS, INTEGER, PLANE)
def greatest_in_tiles(padded: Array, wanted: Array, ghosts: int, out: Array) -> None:
    """The greatest magnitude in each wanted tile, or infinity if it has a NaN."""
    depth, height, width = padded.shape
    for z in range(ghosts * (depth > 1), depth - ghosts * (depth > 1)):
        for y in range(height - 2 * ghosts):
            band, row = (
                min(y // LANES, len(out) - 1),
                padded[z, y + ghosts, ghosts : width - ghosts],
            )
            for tile in range(out.shape[1]):
                stop = (tile + 1) * LANES if tile < out.shape[1] - 1 else row.size
                for value in row[tile * LANES : stop * wanted[band, tile]]:
                    out[band, tile] = max(
                        out[band, tile], abs(value) if value == value else math.inf
                    )
