#!/usr/bin/env bash
# Runs the paper's rotating Gaussian on two ranks, and leaves demo.png in the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/setup.sh
source scripts/environment.sh
mpiexec -n 2 python scripts/run2d.py rotating-gaussian --cells 200 --plot demo.png "$@"
