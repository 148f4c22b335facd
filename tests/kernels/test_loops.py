"""Expressions, compiled into loops, against NumPy."""

import math
import platform
import re

import numpy as np
import pytest

from hoc_petsc.axis import Axis
from hoc_petsc.engines.loops import Into, Loop
from hoc_petsc.engines.piece import Piece
from hoc_petsc.kernels import machine_code
from hoc_petsc.kernels.expressions import known, maximum, minimum, of, weights_on, where


def piece_of(*sizes):
    axes = [Axis(name, 0, 1, size, True) for name, size in zip("xyz", sizes, strict=False)]
    return Piece(axes, tuple((size,) for size in sizes), 0)


@pytest.mark.parametrize("sizes", [(2,), (19,), (8, 3), (13, 4, 5)])
def test_a_stencil_with_a_broadcast_factor_and_its_sums(sizes):
    piece, random = piece_of(*sizes), np.random.default_rng(0)
    padded, out = random.normal(size=piece.padded_shape), np.zeros(piece.shape)
    factor, last = random.normal(size=(*piece.shape[:2], 1)), len(sizes) - 1
    u, found = of(padded), np.array([1, math.inf, -math.inf])
    value = where(u > 0, u.shifted(0, 2) / of(factor), maximum(-u.shifted(last, -1), abs(u) - 1))
    sums = [(Into(found, n, kind), value) for n, kind in enumerate(["sum", "least", "greatest"])]
    Loop(piece, [(of(out), value), *sums]).run()
    here, ahead = padded[piece.owned], np.roll(padded, -2, 2)[piece.owned]
    behind = np.roll(padded, 1, 2 - last)[piece.owned]
    expected = np.where(here > 0, ahead / factor, np.maximum(-behind, np.abs(here) - 1))
    np.testing.assert_array_equal(out, expected)
    assert found == pytest.approx([1 + expected.sum(), expected.min(), expected.max()], rel=1e-14)


def test_values_that_share_a_test_are_right_wherever_it_holds():
    """It fails for whole vectors, for some of their lanes, and in the remainder."""
    values = np.where(np.arange(43) % 21 > 17, np.arange(43.0), -1).reshape(1, 1, -1)
    u, first, second = of(values), *np.zeros((2, *values.shape))
    pairs = [(of(first), where(u > 0, u * u, 7)), (of(second), where(u > 0, 1 / u, 0))]
    Loop(piece_of(43), pairs).run()
    np.testing.assert_array_equal(first, np.where(values > 0, values**2, 7))
    np.testing.assert_array_equal(second, np.where(values > 0, 1 / values, 0))


def test_a_long_sum_does_not_gather_round_off():
    values, found = np.full((1, 1, 10**6), 0.1), np.zeros(1)
    Loop(piece_of(10**6), [(Into(found, 0), of(values))]).run()
    assert found[0] == pytest.approx(math.fsum(values.ravel()), rel=4e-16)


def test_a_clamp_lets_a_nan_through():
    values = np.array([[[np.nan, -1, 2, 0.5, np.nan]]])
    Loop(piece_of(5), [(of(values), minimum(maximum(of(values), 0), 1))]).run()
    np.testing.assert_array_equal(values.ravel(), [np.nan, 0, 1, 0.5, np.nan])


def test_a_loop_may_not_leave_its_array():
    piece = piece_of(8)
    with pytest.raises(IndexError):
        Loop(piece, [(of(np.zeros(piece.shape)), of(np.zeros(piece.padded_shape)).shifted(0, 3))])


def test_what_a_problem_lacks_drops_out():
    u = of(np.zeros((1, 6, 6)))
    assert known(np.ones((1, 6, 6))) * u + known(np.zeros((1, 6, 6))) * u.shifted(0) is u
    assert known(np.tile(np.arange(6.0), (1, 6, 1))).array.shape == (1, 1, 6)


def test_a_branch_that_is_not_chosen_may_divide_by_a_known_zero():
    values, out = np.array([[[0.0, 1, 2]]]), np.zeros((1, 1, 3))
    u, lacking = of(values), known(np.zeros((1, 1, 3)))
    Loop(piece_of(3), [(of(out), where(lacking > u, u / lacking, 7) + lacking / lacking)]).run()
    np.testing.assert_array_equal(out, 7)


def test_the_weights_of_a_linear_expression():
    array = np.zeros((1, 1, 9))
    u = of(array)
    weights = weights_on(array, 3 * (u.shifted(0) - u) / 2 - u.shifted(0, -1))
    assert {at[0]: weight.number for at, weight in weights.items()} == {1: 1.5, 0: -1.5, -1: -1}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 instructions")
def test_loops_use_vector_instructions():
    piece = piece_of(16, 16)
    u = of(np.zeros(piece.padded_shape))
    loop = Loop(piece, [(of(np.zeros(piece.shape)), maximum(u * u.shifted(1), u.shifted(0)))])
    assert {"mulpd", "maxpd"} <= set(re.findall(r"m\w\wpd", machine_code.assembly(loop.text())))
