# Sourced by the other scripts: activates .venv.
# shellcheck shell=bash
source "$(dirname "${BASH_SOURCE[0]}")/../.venv/bin/activate"

# Open MPI refuses root (a container) and more ranks than cores unless told; MPICH ignores these.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
