#!/usr/bin/env bash
# Runs the benchmarks that are named, or all of them. Keep the machine otherwise idle.
# With --peers first, it installs the peers into .venv-peers, where the races then find them.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/setup.sh
source scripts/environment.sh

if [[ ${1:-} == --peers ]]; then
    shift
    if ! command -v gfortran >/dev/null; then
        echo "Clawpack needs a Fortran compiler: install gfortran, then run this again" >&2
        exit 1
    fi
    echo "installing the peers into .venv-peers (a few minutes, once)" >&2
    [[ -d .venv-peers ]] || python -m venv .venv-peers
    .venv-peers/bin/pip install --quiet --requirement benchmarks/rivals/requirements.txt
fi

# Every solver gets one core for each of its processes.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_NUM_THREADS=1
python -m benchmarks "$@"
