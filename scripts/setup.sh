#!/usr/bin/env bash
# Makes .venv with hoc-petsc, PETSc and MPI. Safe to run again: it does only what is missing.
#
# It prefers what the machine has: a petsc4py that $PYTHON imports, then a PETSc at $PETSC_DIR,
# then an MPI whose mpicc is on PATH (or is $MPICC). The rest is downloaded or built.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

PETSC_SERIES=3.26
MPICH_SERIES=5.0
venv=$PWD/.venv
cache=${HOC_PETSC_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/hoc-petsc}
stamp=$venv/setup-finished
log=$venv/setup.log
recipe=$(cat pyproject.toml scripts/setup.sh <(pwd) | cksum)

if [[ -f $stamp && $(<"$stamp") == "$recipe" ]]; then exit 0; fi

# An activated .venv must not pass for the machine's own Python or MPI.
PATH=$(tr : '\n' <<<"$PATH" | grep -vxF "$venv/bin" | paste -sd:)
python=${PYTHON:-python3}

say() { echo "setup: $*" >&2; }
fail() { say "$*"; exit 1; }
has() { command -v "$1" >/dev/null; }
imports() { "$1" -c "import $2" 2>/dev/null; }
pip() { "$venv/bin/python" -m pip "$@"; }

logged() {
    "$@" >>"$log" 2>&1 && return
    tail -n 30 "$log" >&2
    fail "this failed: $*. The whole output is in $log"
}

install_system() {
    local root=()
    ((EUID == 0)) || root=(sudo)
    if ! has apt-get || { ((EUID != 0)) && ! has sudo; }; then
        fail "install the equivalent of these Debian packages, then run this again: $*"
    fi
    say "installing system packages (about a minute): $*"
    "${root[@]}" apt-get update -qq
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y "$@" >/dev/null
}

links() {
    echo 'int main(void) { return 0; }' | cc -x c - -o /dev/null "$@" 2>/dev/null
}

install_build_tools() {
    local missing=() headers
    { has cc && has make; } || missing+=(build-essential)
    headers=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    [[ -f $headers/Python.h ]] || missing+=(python3-dev)
    ((${#missing[@]} == 0)) || install_system "${missing[@]}"
    logged pip install --upgrade setuptools wheel cython numpy
}

install_blas() {
    [[ ${PETSC_CONFIGURE_OPTIONS:-} == *blas* || $(uname) == Darwin ]] && return
    links -lopenblas || links -llapack -lblas || install_system libopenblas-dev
}

use_site_mpi() {
    say "using the MPI of $MPICC; building mpi4py for it (2 minutes)"
    logged pip install --no-binary mpi4py mpi4py
}

use_site_petsc4py() {
    local link
    link=$("$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')/site-petsc.pth
    "$python" - >"$link" <<'PYTHON'
from pathlib import Path
import mpi4py, petsc4py
for module in mpi4py, petsc4py:
    print(Path(module.__file__).parent.parent)
PYTHON
    if ! imports "$venv/bin/python" mpi4py.MPI; then
        say "the mpi4py that $python imports finds its MPI only in its own environment"
        rm "$link"
        return 1
    fi
    say "using the petsc4py and mpi4py that $python imports"
    # Their petsc4py was compiled for one major version of NumPy.
    pins+=("numpy==$("$python" -c 'import numpy; print(numpy.__version__.split(".")[0])').*")
}

use_site_petsc() {
    local series variables=$PETSC_DIR/${PETSC_ARCH:-}/lib/petsc/conf/petscvariables
    [[ -f $variables ]] || fail "PETSC_DIR and PETSC_ARCH name no built PETSc: no $variables"
    series=$(awk '$2 ~ /^PETSC_VERSION_M(AJ|IN)OR$/ { print $3 }' \
        "$PETSC_DIR/include/petscversion.h" | paste -sd.)
    export MPICC=${MPICC:-$(awk '$1 == "CC" { print $3 }' "$variables")}
    install_build_tools
    use_site_mpi
    say "using PETSc $series at $PETSC_DIR; building petsc4py for it (3 minutes)"
    logged pip install --no-cache-dir --no-build-isolation --no-deps "petsc4py==$series.*"
}

build_wheels() {
    local wheels=$1 partial
    partial=$(mktemp -d "$wheels.partial.XXXXXX")
    logged pip install patchelf
    say "building PETSc (5 to 10 minutes, once; kept in $cache)"
    # CIBUILDWHEEL makes the wheel look for MPI relative to itself, so any clone can reuse it.
    PATH=$venv/bin:$PATH CIBUILDWHEEL=$relocatable logged pip wheel --no-cache-dir \
        --no-build-isolation --no-deps --wheel-dir "$partial" "petsc==$PETSC_SERIES.*"
    logged pip install --force-reinstall --no-deps "$partial"/petsc-*.whl
    say "building petsc4py (3 minutes, once)"
    PATH=$venv/bin:$PATH CFLAGS="-O1 -g0" logged pip wheel --no-cache-dir \
        --no-build-isolation --no-deps --wheel-dir "$partial" "petsc4py==$PETSC_SERIES.*"
    if [[ -d $wheels ]]; then rm -r "$partial"; else mv "$partial" "$wheels"; fi
}

build_petsc() {
    local mpi key wheels relocatable=0
    install_build_tools
    install_blas
    if has "${MPICC:-mpicc}"; then
        MPICC=$(command -v "${MPICC:-mpicc}")
        export MPICC
        use_site_mpi
        mpi=$("$MPICC" -show)
    else
        say "installing MPICH (seconds)"
        logged pip install "mpich==$MPICH_SERIES.*" mpi4py
        export MPICC=$venv/bin/mpicc
        mpi=mpich-$MPICH_SERIES
        relocatable=1
    fi
    local options="--with-fc=0 --with-cxx=0 --with-x=0 --COPTFLAGS=-O3 ${PETSC_CONFIGURE_OPTIONS:-}"
    key=$(echo "$mpi $options $("$python" -V) $(uname -sm)" | cksum | cut -d' ' -f1)
    wheels=$cache/petsc-$PETSC_SERIES-$key
    mkdir -p "$cache"
    if [[ ! -d $wheels ]]; then
        PETSC_CONFIGURE_OPTIONS="--with-make-np=$(getconf _NPROCESSORS_ONLN) $options" \
            build_wheels "$wheels"
    fi
    say "installing PETSc from $wheels (seconds)"
    logged pip install --no-deps "$wheels"/*.whl
    if ((relocatable)) && [[ $(uname) == Linux ]]; then
        # The wheel names the MPI of the clone that built it, which may be gone.
        logged pip install patchelf
        logged "$venv/bin/patchelf" --set-rpath '$ORIGIN/../../petsc/lib:$ORIGIN/../../../..' \
            "$venv"/lib/python*/site-packages/petsc4py/lib/PETSc.*so
    fi
}

has "$python" || install_system python3 python3-venv
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Python 3.11 or later is needed; name one with PYTHON=..."
imports "$python" ensurepip || install_system python3-venv
if [[ ! -x $venv/bin/pip ]] || ! "$venv/bin/pip" --version &>/dev/null; then
    say "making .venv"
    "$python" -m venv --clear "$venv"
fi

pins=()
if imports "$venv/bin/python" "petsc4py.PETSc, mpi4py.MPI"; then
    say "PETSc and MPI are in place"
elif imports "$python" "petsc4py.PETSc, mpi4py.MPI" && use_site_petsc4py; then
    :
elif [[ -n ${PETSC_DIR:-} ]]; then
    use_site_petsc
else
    build_petsc
fi

say "installing hoc-petsc and its test tools (about a minute)"
logged pip install --editable ".[test]" "${pins[@]}"

# PETSc builds without MPI, silently, when it finds no working mpicc.
launcher=$(PATH=$venv/bin:$PATH command -v mpiexec) || launcher=
if [[ -n $launcher ]]; then
    size='from petsc4py import PETSc; PETSc.Sys.Print(PETSc.COMM_WORLD.size)'
    ranks=$(source scripts/environment.sh && "$launcher" -n 2 python -c "$size" </dev/null) || true
    [[ $ranks == 2 ]] || fail "$launcher does not start this PETSc on two ranks: see docs/install.md"
else
    say "no mpiexec on PATH: start parallel runs with your site's launcher"
fi

echo "$recipe" >"$stamp"
say "done in $SECONDS s. To use it: source .venv/bin/activate"
