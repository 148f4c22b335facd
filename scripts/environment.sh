# Sourced by the other scripts, at the top of the clone: activates the environment.
# shellcheck shell=bash disable=SC1091
source "${HOC_PETSC_VENV:-$(dirname "${BASH_SOURCE[0]}")/../.venv}/bin/activate"

# Open MPI refuses root (a container) and more ranks than cores unless told; MPICH ignores these.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
