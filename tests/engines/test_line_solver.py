import itertools

import pytest
from rank_probes import line_solver_error, varying_solver_error

from benchmarks.processes import on_ranks

B = 1 / 6
H1 = [1 / 12 - number / 4 for number in (0, 0.1, 1 / 3, 1, 5 / 3, 10, 100)]
SIDES = ["periodic", "wall", {"dirichlet": 0}]


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_it_agrees_with_a_direct_solve(ranks):
    grids = [(15,), (500,), (37, 83), (13, 10, 15)] + [(4,), (300, 400)] * (ranks == 1)
    cases = list(itertools.product(grids, SIDES, [B, *H1]))
    errors = on_ranks(ranks, line_solver_error, cases)
    for (_, _, neighbour), error in zip(cases, errors, strict=True):
        condition = max(3, 1 - 4 * neighbour)
        assert error < 1e-15 * condition


@pytest.mark.parametrize("side", ["periodic", "wall"])
def test_varying_rows_pass_along_all_ranks_only_if_they_must(side):
    weak, strong = on_ranks(4, varying_solver_error, [(240, side, 0.5), (240, side, 50)])
    assert weak[0] < 2e-15 and strong[0] < 2e-13
    assert (weak[1], strong[1]) == (1, 3)
