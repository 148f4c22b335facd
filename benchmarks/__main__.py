"""Runs benchmarks by name, and prints their results as Markdown."""

import argparse
import warnings

from benchmarks import (
    accuracy,
    answers,
    calibration,
    changing_velocity,
    control,
    earlier,
    flow_scaling,
    frames,
    memory,
    ocean,
    orders,
    ranks,
    real_steps,
    start_up,
    steps,
    traffic,
)
from benchmarks.groundwater import mt3dms, race
from hoc_petsc import RunWarning

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        # First, while this process is small: a child starts with its parent's peak memory.
        memory.memory,
        start_up.start_up,
        ranks.two_ranks,
        steps.step_cost,
        steps.other_problems,
        real_steps.flow_step,
        real_steps.work_follows_the_plume,
        earlier.first_release,
        changing_velocity.changing_velocity,
        frames.frame_cost,
        answers.cost_of_maps,
        answers.steady_states,
        calibration.cost_of_grid_checks,
        calibration.grid_errors,
        steps.implicit_step,
        steps.solvers,
        steps.subnormals,
        traffic.scaling_model,
        flow_scaling.flow_scaling_model,
        orders.boundary_orders,
        orders.side_orders,
        control.cost_of_control,
        control.cost_of_a_small_step,
        accuracy.slower_peers,
        accuracy.smooth_race,
        accuracy.against_fourier,
        accuracy.sharp_race,
        accuracy.aquifer_race,
        accuracy.island_race,
        ocean.ocean_race,
        mt3dms.mt3dms_problems,
        race.modflow_race,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="benchmarks/run.sh", description=__doc__)
    parser.add_argument("names", metavar="NAME", nargs="*", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark {', '.join(unknown)}: choose from {', '.join(BENCHMARKS)}")
    warnings.simplefilter("ignore", RunWarning)
    for name, benchmark in BENCHMARKS.items():
        if not names or name in names:
            print(f"## {name}\n\n{benchmark.__doc__}\n", flush=True)
            for text in benchmark():
                print(f"{text}\n", flush=True)


if __name__ == "__main__":
    main()
