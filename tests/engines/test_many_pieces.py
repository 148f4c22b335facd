"""The line solver on more ranks than a test can launch. Threads stand in for them."""

import queue
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from support import make_problem

from hoc_petsc.engines.line_solver import LineSolver
from hoc_petsc.engines.partition import split_axis
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.team import Team
from hoc_petsc.kernels.compiler import compile_kernels
from hoc_petsc.scheme.split import stencils

B = 1 / 6

compile_kernels()


class ThreadTeam(Team):
    def __init__(self, rank, post):
        super().__init__()
        self.rank, self._post = rank, post

    def _box(self, *address):
        return self._post.setdefault(address, queue.SimpleQueue())

    def exchange(self, sends, receives):
        for values, other, tag in sends:
            self._box(self.rank, other, tag).put(values.copy())
            self.traffic.update(messages=1, bytes=values.nbytes)
        for values, other, tag in receives:
            sent = self._box(other, self.rank, tag).get(timeout=20)
            assert sent.shape == values.shape and values.flags.c_contiguous
            values[...] = sent


def line(nodes, side, neighbour):
    cells = nodes - (side != "periodic")
    model = make_problem(x=(0, 1), cells=cells, boundary={"x": side}, initial=0, end=1)._model
    kinds = tuple(each.kind for each in model.equations[0].sides[0])
    return model.axes, stencils.symmetric(stencils.mean(model.axes[0], kinds, neighbour), kinds)


def solve_in_pieces(axes, table, sizes):
    """The error against a direct solve, and each rank's traffic."""
    given, post = np.random.default_rng(0).normal(size=len(table)), {}
    teams = [ThreadTeam(rank, post) for rank in range(len(sizes))]
    pieces = [Piece(axes, (sizes,), team.rank) for team in teams]
    works = [given[piece.ranges[0]].reshape(piece.shape).copy() for piece in pieces]
    solvers = [
        LineSolver(*each[:2], 0, table, each[2]) for each in zip(teams, pieces, works, strict=True)
    ]
    with ThreadPoolExecutor(len(sizes)) as threads:
        list(threads.map(LineSolver.solve, solvers))
    assert all(box.empty() for box in post.values())
    diagonals = [table[-1:, 2], table[1:, 0], table[:, 1], table[:-1, 2], table[:1, 0]]
    offsets = [1 - len(table), -1, 0, 1, len(table) - 1]
    expected = scipy.sparse.linalg.spsolve(
        scipy.sparse.diags(diagonals, offsets, format="csc"), given
    )
    error = np.abs(np.concatenate(works, axis=None) - expected).max() / np.abs(expected).max()
    return error, [team.traffic for team in teams]


@pytest.mark.parametrize("side", ["periodic", "wall", {"dirichlet": 0}], ids=str)
@pytest.mark.parametrize("neighbour", [B, 1 / 12, 0, -1 / 3, -25, -1e4])
def test_any_cut_agrees_with_a_direct_solve(side, neighbour):
    random = np.random.default_rng(1)
    for count, widest in (2, 9), (3, 50), (5, 4), (6, 40), (11, 70), (16, 12), (66, 4):
        sizes = tuple(random.integers(2, widest + 1, count).tolist())
        error, _ = solve_in_pieces(*line(sum(sizes), side, neighbour), sizes)
        assert error < 1e-15 * max(3, 1 - 4 * neighbour), sizes


def test_rows_may_differ_and_need_not_be_symmetric():
    axes, table = line(240, "periodic", B)
    table[:, ::2] = np.random.default_rng(2).uniform(-0.3, 0.3, (240, 2))
    for count in 2, 4, 24:
        assert solve_in_pieces(axes, table, (240 // count,) * count)[0] < 1e-14


@pytest.mark.parametrize(
    ("count", "nodes", "messages", "values"),
    [(2, 30, 1, 2), (3, 30, 2, 2), (40, 30, 2, 2), (40, 10, 4, 12), (40, 2, 8, 60)],
)
def test_what_a_rank_sends_for_a_line(count, nodes, messages, values):
    """B's coupling, 0.268 a node, is below round-off after 30 nodes."""
    error, traffic = solve_in_pieces(*line(count * nodes, "periodic", B), (nodes,) * count)
    assert error < 3e-15
    assert all(each == {"messages": messages, "bytes": 8 * values} for each in traffic)


@pytest.mark.parametrize("side", ["periodic", "wall"])
@pytest.mark.parametrize("neighbour", [B, -1e9], ids=["near pieces matter", "all pieces matter"])
def test_the_memory_of_the_set_up_is_at_most_linear_in_the_ranks(side, neighbour):
    def peak(ranks):
        axes, table = line(4 * ranks, side, neighbour)
        piece = Piece(axes, (split_axis(axes[0], ranks),), ranks // 3)
        tracemalloc.start()
        solver = LineSolver(Team(), piece, 0, table, np.zeros(piece.shape))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (solver.hops >= ranks // 2) == (neighbour != B)
        return size

    # A dense reduced matrix would take 320,000 bytes a rank.
    assert peak(10_000) < 10_000 * (200 if neighbour == B else 2000)
