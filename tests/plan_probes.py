"""Small plans that tests run on two ranks, which share a periodic line of 16 nodes."""

from contextlib import closing
from unittest import mock

import numpy as np
from support import make_problem

from hoc_petsc.engines.selection import make_engine, start_team
from hoc_petsc.kernels.expressions import ZERO, of

CELLS = 16
FIRST, SECOND = np.random.default_rng(0).normal(size=(2, CELLS))


def no_ghosts(plan, a, b, out):
    plan.loop([(out, a + b)])


def one_side(plan, a, b, out):
    plan.loop([(out, a.shifted(0, 1) + b)])


def read_twice(plan, a, b, out):
    plan.loop([(b, a.shifted(0, 1))])
    plan.loop([(out, a.shifted(0, 2) + b)])


def written_between(plan, a, b, out):
    plan.loop([(b, a.shifted(0, 1))])
    plan.loop([(a, 2 * a)])
    plan.loop([(out, a.shifted(0, 1) + b)])


def written_by_a_call(plan, a, b, out):
    plan.loop([(b, a.shifted(0, 1))])
    own = a.array[plan.piece.owned]
    plan.call(lambda: np.multiply(own, 2, out=own), writes=[a])
    plan.loop([(out, a.shifted(0, 1) + b)])


def two_arrays(plan, a, b, out):
    plan.loop([(out, a.shifted(0, 1))])
    plan.loop([(out, out + b.shifted(0, 1))])


def dropped_on_the_first_rank(plan, a, b, out):
    plan.loop([(out, ZERO if plan.piece.rank == 0 else a.shifted(0, -1))])


def carried_out(add_entries):
    """The whole of `out`, and for each exchange the size of each message that rank 0 sends."""
    model = make_problem(x=(0, 1), cells=CELLS, initial=0, end=1)._model
    name, team = start_team(None)
    with closing(make_engine(name, team, model, matrix_free=True, options=())) as engine:
        engine.compile_kernels()
        piece = engine.piece
        # A ghost that is read without being filled spoils the answer.
        arrays = [np.full(piece.padded_shape, np.nan) for _ in range(3)]
        for array, values in zip(arrays, (FIRST, SECOND, np.zeros(CELLS)), strict=True):
            array[piece.owned] = values[piece.ranges[0]]
            engine.halo.track(array)
        plan = engine.plan()
        add_entries(plan, *map(of, arrays))
        carry_out = plan.finish()
        with mock.patch.object(team, "exchange", wraps=team.exchange) as exchange:
            carry_out()
        sizes = [[message[0].size for message in call.args[0]] for call in exchange.call_args_list]
        whole = np.zeros(CELLS)
        whole[piece.ranges[0]] = arrays[2][piece.owned].ravel()
        return team.total(whole), sizes
