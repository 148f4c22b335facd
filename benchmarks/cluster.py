"""Measures weak and strong scaling on a cluster. Start it once, inside a job's allocation:

python benchmarks/cluster.py --launcher "srun -n" --ranks 1,4,16,64,256 --matrix-free
"""

import argparse
import json
import math
import shlex
import subprocess
import sys

from hoc_petsc.cli.console import table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to each run.")
    parser.add_argument("--launcher", default="mpiexec -n", help="the words before the rank count")
    parser.add_argument("--ranks", default="1,2", help="rank counts, smallest first")
    parser.add_argument("--piece", type=int, default=512, help="weak: cells on a rank's side")
    parser.add_argument("--cells", type=int, default=2048, help="strong: cells on the grid's side")
    parser.add_argument("--steps", type=int, default=100)
    options, passed_on = parser.parse_known_args()

    def seconds_a_step(ranks: int, cells: int) -> float:
        step = (2 / cells) ** 2
        command = [*shlex.split(options.launcher), ranks, sys.executable, "-m", "hoc_petsc", "run"]
        command += ["rotating-gaussian", "--cells", cells, "--end", options.steps * step, "--json"]
        output = subprocess.check_output([*map(str, command), *passed_on], stdin=subprocess.DEVNULL)
        summary = json.loads(output)
        return summary["seconds"] / summary["steps"]

    rows = []
    for scaling in "weak", "strong":
        costs = []
        for ranks in map(int, options.ranks.split(",")):
            cells = round(options.piece * math.sqrt(ranks)) if scaling == "weak" else options.cells
            seconds = seconds_a_step(ranks, cells)
            costs.append(seconds * ranks / cells**2)
            rows.append(
                [scaling, ranks, cells, f"{1e3 * seconds:.3g}", f"{costs[0] / costs[-1]:.0%}"]
            )
    print(table(["scaling", "ranks", "cells", "ms a step", "efficiency"], rows))


if __name__ == "__main__":
    main()
