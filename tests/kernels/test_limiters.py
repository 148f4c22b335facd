"""Properties of both limiters, on lines whose means are in range."""

import numpy as np
import pytest
import scipy.linalg

from hoc_petsc.kernels.compiler import compile_kernels
from hoc_petsc.scheme.split.kernels.limiter import limit
from hoc_petsc.scheme.split.kernels.sawtooth import limit_lines

compile_kernels()


def lines_with_means_in_range(centre, nodes, seed):
    random = np.random.default_rng(seed)
    means = np.vstack(
        [
            random.random((500, nodes)),
            random.integers(0, 2, (1500, nodes)),
            random.normal(0.5, 1, (500, nodes)).clip(0, 1),
            (np.arange(nodes) + random.integers(0, 2, (500, 1)))
            % 2
            * (random.random((500, nodes)) < 0.9),
        ]
    )
    column = np.zeros(nodes)
    column[[-1, 0, 1]] = np.array([1, centre, 1]) / (centre + 2)
    return np.ascontiguousarray(scipy.linalg.solve_circulant(column, means.T).T)


def local(lines, lower, upper, axis=0):
    """The limited lines, laid along any axis, and the mass that the last clamp moved."""
    grid = np.moveaxis(lines.reshape(2, -1, lines.shape[1]), 2, 2 - axis)
    padded = np.ascontiguousarray(np.pad(grid, 2, mode="wrap"))
    weights = [np.pad(np.ones(size), 2) for size in grid.shape]
    flags = ((grid < lower) | (grid > upper)).any(axis=2)
    clamped = limit(
        padded, axis, lower, upper, np.ascontiguousarray(flags), *weights,
        np.zeros(grid.shape), 0.0, np.zeros((5, padded.shape[2])),
    )  # fmt: skip
    return np.moveaxis(padded[2:-2, 2:-2, 2:-2], 2 - axis, 2).reshape(lines.shape), clamped


def paper(lines, lower, upper):
    limited = lines.copy()
    limit_lines(limited, lower, upper, np.empty(lines.shape[1]))
    return limited, np.abs(limited - limited.clip(lower, upper)).sum()


def local_rule(u, lower, upper):
    """The rule as docs/method/split.md states it."""

    def moved(excess, room):
        beside = np.roll(room, 1, 1) + np.roll(room, -1, 1)
        fraction = np.divide(excess, beside, out=np.zeros_like(u), where=beside > 0)
        return room * (np.roll(fraction, 1, 1) + np.roll(fraction, -1, 1))

    above, below = (u - lower).clip(0), (upper - u).clip(0)
    return (
        u.clip(lower, upper) - moved((lower - u).clip(0), above) + moved((u - upper).clip(0), below)
    )


@pytest.mark.parametrize("limiter", [local, paper])
@pytest.mark.parametrize("bounds", [(0.0, 1.0), (0.0, 1e300), (-1e300, 1.0)])
@pytest.mark.parametrize("centre", [4, 4.5, 10, 100])
@pytest.mark.parametrize("nodes", [4, 7, 24])
def test_bounds_and_sum_are_kept(limiter, bounds, centre, nodes):
    lines = lines_with_means_in_range(centre, nodes, seed=nodes)
    assert lines.min() < -1e-3 and lines.max() > 1 + 1e-3
    limited, clamped = limiter(lines, *bounds)
    assert bounds[0] - 1e-15 <= limited.min() and limited.max() <= bounds[1] + 1e-15
    assert clamped < 1e-15 * lines.size
    assert np.abs(limited.sum(axis=1) - lines.sum(axis=1)).max() < 1e-15 * nodes


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_local_kernel_is_the_stated_rule_on_every_axis(axis):
    lines = lines_with_means_in_range(4, 13, seed=1)
    np.testing.assert_allclose(local(lines, 0.0, 1.0, axis)[0], local_rule(lines, 0, 1), atol=1e-15)


def test_the_limiters_agree_where_there_is_no_sawtooth():
    lines = lines_with_means_in_range(4, 16, seed=2)
    np.testing.assert_allclose(local(lines, 0.0, 1e300)[0], paper(lines, 0.0, 1e300)[0], atol=1e-15)


def test_a_sawtooth_set_across_the_seam():
    """Clamping adds 0.1 to the set (0.5, -0.3, 1.2, 0.5), whose room above 0 is then 2."""
    limited = paper(np.array([[1.2, 0.5, 0.7, 0.7, 0.5, -0.3]]), 0.0, 1.0)[0]
    np.testing.assert_allclose(limited, [[0.95, 0.475, 0.7, 0.7, 0.475, 0]], atol=1e-15)


@pytest.mark.parametrize("limiter", [local, paper])
def test_values_in_range_are_untouched_and_a_nan_survives(limiter):
    lines = np.random.default_rng(3).random((6, 9))
    np.testing.assert_array_equal(limiter(lines, 0.0, 1.0)[0], lines)
    lines[2, 4:6] = np.nan, -0.1
    assert np.isnan(limiter(lines, 0.0, 1.0)[0][2, 4])


def test_what_has_no_room_is_counted_as_clamped():
    limited, clamped = local(np.array([[0, 0.1, -0.5, 0.1, 0], [0.5] * 5]), 0.0, 1.0)
    assert limited.min() == 0 and clamped == pytest.approx(0.3)
