"""The TVB limiter, as a correction to the central flux between two nodes."""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import FLAG, GRID, INTEGER, REAL, helper, kernel


@helper
def _cut(value: float, first: float, second: float, threshold: float) -> float:
    """What the modified minmod takes off `value`."""
    if not abs(value) > threshold:
        return 0.0
    if value > 0:
        return value - max(min(value, first, second), 0.0)
    return value - min(max(value, first, second), 0.0)


@kernel(GRID, GRID, GRID, GRID, GRID, FLAG, REAL, REAL, INTEGER, INTEGER)
def correct_fluxes(
    out: Array,
    values: Array,
    means: Array,
    fluxes: Array,
    reference: Array,
    linear: bool,
    speed: float,
    threshold: float,
    first: int,
    stop: int,
) -> None:
    """out[i] is the correction between nodes i and i + 1, for i from `first` to before `stop`.

    Arrays are [outer, node, inner], with two filled ghost layers. `reference` is the flux of the
    means or, if the flux is `linear`, the velocity. Then the velocity between the two nodes
    serves for all four means, so that a constant gets no correction.
    """
    for outer in range(out.shape[0]):
        for i in range(first, stop):
            for inner in range(out.shape[2]):
                m0, m1 = means[outer, i - 1, inner], means[outer, i, inner]
                m2, m3 = means[outer, i + 1, inner], means[outer, i + 2, inner]
                f0, f1 = reference[outer, i - 1, inner], reference[outer, i, inner]
                f2, f3 = reference[outer, i + 1, inner], reference[outer, i + 2, inner]
                if linear:
                    velocity = (f1 + f2) / 2
                    f0, f1, f2, f3 = velocity * m0, velocity * m1, velocity * m2, velocity * m3
                flux = (fluxes[outer, i, inner] + fluxes[outer, i + 1, inner]) / 2
                value = (values[outer, i, inner] + values[outer, i + 1, inner]) / 2
                rightward = _cut(
                    (flux - f1 + speed * (value - m1)) / 2,
                    (f2 - f1 + speed * (m2 - m1)) / 2,
                    (f1 - f0 + speed * (m1 - m0)) / 2,
                    threshold,
                )
                leftward = _cut(
                    (f2 - flux - speed * (m2 - value)) / 2,
                    (f2 - f1 - speed * (m2 - m1)) / 2,
                    (f3 - f2 - speed * (m3 - m2)) / 2,
                    threshold,
                )
                out[outer, i, inner] = leftward - rightward
