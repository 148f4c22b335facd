#!/usr/bin/env bash
# Runs every test. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/setup.sh
source scripts/environment.sh
python -m pytest "$@"
