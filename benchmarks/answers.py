"""The cost of the maps and the regions."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks.timing import MODES, SCHEMES, in_turns, stepping
from hoc_petsc.cli.console import table
from hoc_petsc.problem.model import MAPS

_ANSWERS = {"maps": MAPS, "threshold": 0.05}
_ANSWERS |= {"regions": {"east": "x > 0.1", "disc": "hypot(x, y) < 0.3"}}


def cost_of_maps() -> Iterator[str]:
    """What all four maps and two regions add to a step. The two runs take turns."""
    cases = [
        ("rotating-gaussian", f"{scheme}, {cells}²", {"cells": cells, **settings})
        for (scheme, settings), cells in itertools.product(SCHEMES.items(), (128, 512, 2048))
    ]
    cases += [("square-wave", "split, 512²", {"cells": 512})]
    rows = []
    for example, words, settings in cases:
        row = [example, words]
        settings |= {"end": 100, "times": [100]}  # Neither run may end.
        for matrix_free in MODES.values():
            with ExitStack() as stack:
                steps = {
                    name: stack.enter_context(
                        stepping(example, matrix_free=matrix_free, **settings | more)
                    )
                    for name, more in {"with": _ANSWERS, "without": {}}.items()
                }
                seconds = in_turns(steps)
            row.append(f"{100 * (seconds['with'] / seconds['without'] - 1):.1f}%")
        rows.append(row)
    yield table(["example", "scheme and grid", *MODES], rows)
