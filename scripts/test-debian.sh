#!/usr/bin/env bash
# Runs the MPI tests on Debian's own PETSc and Open MPI, in an environment apart from .venv.
# Arguments go to pytest, in place of the usual folders.
#
#   --slurm   run the tests on a one-machine Slurm instead. This needs root.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

needs() {
    local package
    for package; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package") == installed ]] && continue
        # Not done here: an mpicc on PATH changes what scripts/setup.sh builds for other clones.
        echo "first run: apt-get install --no-install-recommends $*" >&2
        exit 1
    done
}

needs python3-venv python3-petsc4py python3-petsc4py-real python3-mpi4py openmpi-bin
export HOC_PETSC_VENV=${HOC_PETSC_VENV:-$PWD/build/debian}
# Without PETSc's development package, Debian's Python finds petsc4py only through PETSC_DIR.
PETSC_DIR=$(dpkg-query --search '/usr/lib/petscdir/*-real/*/petsc4py/__init__.py')
PETSC_DIR=${PETSC_DIR#*: }
export PETSC_DIR=${PETSC_DIR%%/lib/python3/*}
unset PETSC_ARCH
PATH=/usr/bin:/bin:/usr/sbin:/sbin
/usr/bin/python3 -c 'import petsc4py.PETSc' # Or the set-up would build another.
PYTHON=/usr/bin/python3 scripts/setup.sh
source scripts/environment.sh
if [[ $(python -c 'import petsc4py; print(petsc4py.__file__)') != "$PETSC_DIR"/* ]]; then
    echo "$HOC_PETSC_VENV has a PETSc other than Debian's: remove it, then run this again" >&2
    exit 1
fi

if [[ ${1:-} == --slurm ]]; then
    shift
    needs slurmctld slurmd slurm-client munge libpmix-dev iproute2
    # In namespaces of their own, the daemons reach no network and end with the tests. Slurm looks
    # up no address on a machine that has only a loopback, so there is also a bridge to nowhere.
    exec unshare --net --pid --kill-child --mount-proc bash -ec '
        ip link set lo up
        ip link add nowhere up type bridge
        ip address add 192.0.2.1/32 dev nowhere
        python -m pytest -m slurm "$@"
        exit' - "${@:-tests/engines/test_launchers.py}"
fi

(($#)) || set -- tests/engines tests/output tests/cli tests/simulation
python -m pytest "$@"
