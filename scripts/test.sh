#!/usr/bin/env bash
# Runs every test, a file to a core at a time. Arguments go to pytest: -n 0 keeps to one process.
#
#   --quick   as the first argument: only a test or two of each file
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/setup.sh
source scripts/environment.sh
[[ ${1:-} != --quick ]] || set -- -m 'quick and not slurm' "${@:2}"
python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder "$@"
