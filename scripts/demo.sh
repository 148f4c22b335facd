#!/usr/bin/env bash
# Runs a spill on a tidal coast on two ranks, and leaves demo.png, demo.gif and demo.nc in the
# checkout. Arguments go to that run, which then draws only the picture.
# Until PETSc is set up, which takes minutes, the embedded engine draws the picture first.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
demo=(python scripts/run2d.py coastal-spill --matrix-free --plot demo.png --log)

if ! scripts/setup.sh --check; then
    scripts/setup.sh --serial
    echo "demo: running on the embedded engine (the first run also compiles its loops)"
    (source scripts/environment.sh && "${demo[@]}" --engine scipy)
    echo "demo: the picture is ready: $PWD/demo.png"
    echo "demo: next is PETSc, for parallel runs. Ctrl-C is safe: run this again to go on."
    scripts/setup.sh
fi

source scripts/environment.sh
if ! command -v mpiexec >/dev/null; then
    echo "demo: there is no mpiexec, so start this with your site's launcher: ${demo[*]}" >&2
    exit 1
fi
echo "demo: running on two ranks, with PETSc"
if (($#)); then
    mpiexec -n 2 "${demo[@]}" "$@"
else
    mpiexec -n 2 "${demo[@]}" --output demo.nc --overwrite
    echo "demo: drawing the animation"
    python -m hoc_petsc plot demo.nc --animate --log
    echo "demo: the animation is $PWD/demo.gif"
fi
echo "demo: the picture is $PWD/demo.png"
