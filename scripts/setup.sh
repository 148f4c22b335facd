#!/usr/bin/env bash
# Makes .venv with hoc-petsc, PETSc and MPI. Safe to interrupt and to run again: it does only what
# is missing.
#
# It prefers what the machine has: a petsc4py that $PYTHON imports, then a PETSc at $PETSC_DIR,
# then an MPI whose mpicc is on PATH (or is $MPICC). With none of them it takes conda-forge's
# PETSc and MPICH if there is a conda, mamba or micromamba. The rest is downloaded or built.
#
#   --serial   stop before PETSc and MPI, when the embedded engine can run
#   --check    change nothing, and succeed only if the set-up is complete
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

PETSC_SERIES=3.26
MPICH_SERIES=5.0
venv=${HOC_PETSC_VENV:-.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
cache=${HOC_PETSC_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/hoc-petsc}
stamp=$venv/setup-finished
# While this file exists, a package may be half installed.
unsound=$venv/setup-installing
log=$venv/setup.log
recipe=$(cat pyproject.toml environment.yml scripts/setup.sh <(pwd) | cksum)

exec 3>&2 # For messages, even while a command's errors go to the log.
say() { echo "setup: $*" >&3; }
fail() { say "$*"; exit 1; }
has() { command -v "$1" >/dev/null; }
imports() { "$1" -c "import $2" 2>/dev/null; }
pip() { "$venv/bin/python" -m pip "$@"; }

mode=${1:-}
[[ $mode =~ ^(--serial|--check)?$ && $# -le 1 ]] || fail "usage: setup.sh [--serial | --check]"
if [[ -f $stamp && $(<"$stamp") == "$recipe" ]]; then exit 0; fi
if [[ $mode == --check ]]; then exit 1; fi

# An activated .venv must not pass for the machine's own Python or MPI.
PATH=$(tr : '\n' <<<"$PATH" | grep -vxF "$venv/bin" | paste -sd: -)
python=${PYTHON:-python3}

ticker=
stop_ticker() {
    [[ -z $ticker ]] || kill "$ticker" 2>/dev/null || true
    ticker=
}
trap stop_ticker EXIT
trap 'fail "interrupted. Run it again to go on: what has been built is kept"' INT TERM

logged() {
    "$@" >>"$log" 2>&1 && return
    tail -n 30 "$log" >&2
    fail "this failed: $*. The whole output is in $log"
}

install() {
    touch "$unsound"
    pip install "$@" >>"$log" 2>&1 || {
        local status=$?
        ((status > 128)) || rm "$unsound" # After an error, unlike a kill, pip has tidied up.
        tail -n 30 "$log" >&2
        fail "this failed: pip install $*. The whole output is in $log"
    }
    rm "$unsound"
}

# A line on the build of $1, every so often. Its output starts at line $2 of the log.
show_progress() {
    local name=$1 first=$2 began=$SECONDS seconds=0 files
    while sleep 1 >/dev/null 2>&1 && kill -0 $$ 2>/dev/null; do
        ((++seconds % ${HOC_PETSC_PROGRESS_SECONDS:-20} == 0)) || continue
        files=$(tail -n "+$first" "$log" | grep -cE '^ *CC +[^ ]+\.o$') || files=
        printf 'setup:   %s, %d:%02d gone%s\n' "$name" $(((SECONDS - began) / 60)) \
            $(((SECONDS - began) % 60)) "${files:+, $files files compiled}" >&2
    done
}

# Builds package $2 from source into folder $1, where a wheel is either whole or absent.
# pip's own cache is no use: it does not know which MPI or PETSc a wheel was built for.
build_wheel() {
    local folder=$1 requirement=$2 name=${2%%=*} built=$venv/built wheel
    shift 2
    rm -rf "$built"
    touch "$log"
    show_progress "$name" $(($(wc -l <"$log") + 1)) &
    ticker=$!
    PATH=$venv/bin:$PATH logged pip wheel --verbose --no-cache-dir --no-deps \
        --no-binary "$name" --wheel-dir "$built" "$@" "$requirement"
    stop_ticker
    mkdir -p "$folder"
    for wheel in "$built"/*.whl; do
        mv "$wheel" "$folder/.partial.$$"
        mv "$folder/.partial.$$" "$folder/${wheel##*/}"
    done
}

checksum() { cksum | cut -d' ' -f1; }
has_wheel() { compgen -G "$1/$2-*.whl" >/dev/null; }

install_system() {
    local root=(env)
    ((EUID == 0)) || root=(sudo)
    if ! has apt-get || { ((EUID != 0)) && ! has sudo; }; then
        fail "install the equivalent of these Debian packages, then run this again: $*"
    fi
    say "installing system packages (about a minute): $*"
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive dpkg --configure -a # If one was interrupted.
    "${root[@]}" apt-get update -qq
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y "$@" >/dev/null
}

links() {
    echo 'int main(void) { return 0; }' | cc -x c - -o /dev/null "$@" 2>/dev/null
}

install_compiler() {
    local missing=() headers
    { has cc && has make; } || missing+=(build-essential)
    headers=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    [[ -f $headers/Python.h ]] || missing+=(python3-dev)
    ((${#missing[@]} == 0)) || install_system "${missing[@]}"
}

# A petsc4py that was compiled for NumPy 1 does not load with NumPy 2. Later runs must know too.
limit_numpy() {
    numpy="numpy<2"
    echo "$numpy" >"$venv/setup-numpy"
}

# What builds the petsc4py of PETSc 3.$1. Each limit is a release that broke the older sources.
install_petsc4py_tools() {
    local minor=$1 setuptools=setuptools cython=cython
    ((minor > 25)) || cython="cython<3.3"
    ((minor > 24)) || setuptools="setuptools<81"
    ((minor > 23)) || cython="cython<3.1"
    ((minor > 20)) || limit_numpy
    ((minor > 19)) || cython="cython<3"
    install --upgrade "$setuptools" wheel "$cython"
    install "$numpy"
}

install_blas() {
    [[ ${PETSC_CONFIGURE_OPTIONS:-} == *blas* || $(uname) == Darwin ]] && return
    links -lopenblas || links -llapack -lblas || install_system libopenblas-dev
}

# Some systems have an mpicc without MPI's headers, which come in a package of their own.
compiles_mpi() {
    local program=$venv/uses-mpi
    printf '#include <mpi.h>\nint main(void) { return MPI_Init(0, 0); }\n' >"$program.c"
    "$1" "$program.c" -o "$program" >>"$log" 2>&1
}

require_mpi() {
    compiles_mpi "$1" && return
    fail "$1 cannot compile an MPI program (see $log). Load the MPI's module, or install its" \
        "headers (on Debian, libopenmpi-dev or libmpich-dev), or name another with MPICC=..."
}

use_site_mpi() {
    local wheels
    wheels=$venv/wheels/$({ "$python" -V; command -v "$MPICC"; "$MPICC" -show || :; } 2>&1 | checksum)
    say "using the MPI of $MPICC"
    if ! has_wheel "$wheels" mpi4py; then
        say "building mpi4py for it (2 minutes)"
        build_wheel "$wheels" mpi4py
    fi
    logged pip uninstall --yes mpich # An earlier attempt's mpiexec would hide the site's.
    install --force-reinstall --no-deps "$wheels"/mpi4py-*.whl
}

use_site_petsc4py() {
    local link prefix
    touch "$unsound"
    link=$("$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')/site-petsc.pth
    "$python" - >"$link" <<'PYTHON'
from pathlib import Path
import mpi4py, petsc4py
for module in mpi4py, petsc4py:
    print(Path(module.__file__).parent.parent)
PYTHON
    if ! imports "$venv/bin/python" mpi4py.MPI; then
        say "the mpi4py that $python imports finds its MPI only in its own environment"
        rm "$link" "$unsound"
        return 1
    fi
    say "using the petsc4py and mpi4py that $python imports"
    # A conda environment's launcher is on PATH only while that environment is active.
    prefix=$("$python" -c 'import sys; print(sys.prefix)')
    if [[ -d $prefix/conda-meta && -x $prefix/bin/mpiexec ]]; then
        rm -f "$venv/bin/mpiexec"
        printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$prefix/bin/mpiexec" >"$venv/bin/mpiexec"
        chmod +x "$venv/bin/mpiexec"
    fi
    "$python" -c 'import numpy, sys; sys.exit(numpy.__version__.startswith("1."))' || limit_numpy
    rm "$unsound"
}

use_site_petsc() {
    local series wheels variables=$PETSC_DIR/${PETSC_ARCH:-}/lib/petsc/conf/petscvariables
    [[ -f $variables ]] || fail "PETSC_DIR and PETSC_ARCH name no built PETSc: no $variables"
    series=$(awk '$2 ~ /^PETSC_VERSION_M(AJ|IN)OR$/ { print $3 }' \
        "$PETSC_DIR/include/petscversion.h" | paste -sd. -)
    ((${series#*.} >= 18)) || fail "PETSc 3.18 or later is needed, and $PETSC_DIR has $series"
    export MPICC=${MPICC:-$(awk '$1 == "CC" { print $3 }' "$variables")}
    install_compiler
    require_mpi "$MPICC"
    use_site_mpi
    install_petsc4py_tools "${series#*.}"
    say "using PETSc $series at $PETSC_DIR"
    wheels=$venv/wheels/$("$python" -V | cat - "$variables" | checksum)
    if ! has_wheel "$wheels" petsc4py; then
        say "building petsc4py for it (3 minutes)"
        build_wheel "$wheels" "petsc4py==$series.*" --no-build-isolation
    fi
    install --force-reinstall --no-deps "$wheels"/petsc4py-*.whl
}

# Whether there is an MPI to build with. One that the user names must work.
finds_site_mpi() {
    if [[ -n ${MPICC:-} ]]; then
        require_mpi "$MPICC"
    elif ! has mpicc; then
        return 1
    elif ! compiles_mpi mpicc; then
        say "$(command -v mpicc) cannot compile an MPI program (no headers?), so it is not used"
        return 1
    fi
}

build_petsc() {
    local mpi wheels relocatable=0
    install_compiler
    install_blas
    if finds_site_mpi; then
        MPICC=$(command -v "${MPICC:-mpicc}")
        export MPICC
        use_site_mpi
        mpi=$("$MPICC" -show 2>/dev/null) || mpi=$MPICC
    else
        say "installing MPICH (seconds)"
        install --force-reinstall "mpich==$MPICH_SERIES.*" mpi4py
        export MPICC=$venv/bin/mpicc
        mpi=mpich-$MPICH_SERIES
        relocatable=1
    fi
    local options="--with-fc=0 --with-cxx=0 --with-x=0 --COPTFLAGS=-O3 ${PETSC_CONFIGURE_OPTIONS:-}"
    wheels=$cache/petsc-$PETSC_SERIES-$(echo "$mpi $options $("$python" -V) $(uname -sm)" | checksum)
    install patchelf
    has_wheel "$wheels" petsc4py || install_petsc4py_tools "${PETSC_SERIES#*.}"
    if ! has_wheel "$wheels" petsc; then
        say "building PETSc (5 to 10 minutes, once; kept in $cache)"
        # CIBUILDWHEEL makes the wheel look for MPI relative to itself, so any clone can reuse it.
        PETSC_CONFIGURE_OPTIONS="--with-make-np=$(getconf _NPROCESSORS_ONLN) $options" \
            CIBUILDWHEEL=$relocatable \
            build_wheel "$wheels" "petsc==$PETSC_SERIES.*" --no-build-isolation
    fi
    say "installing PETSc from $wheels (seconds)"
    install --force-reinstall --no-deps "$wheels"/petsc-*.whl
    if ! has_wheel "$wheels" petsc4py; then
        say "building petsc4py (3 minutes, once)"
        CFLAGS="-O1 -g0" build_wheel "$wheels" "petsc4py==$PETSC_SERIES.*" --no-build-isolation
    fi
    touch "$unsound"
    logged pip install --force-reinstall --no-deps "$wheels"/petsc4py-*.whl
    if ((relocatable)) && [[ $(uname) == Linux ]]; then
        # The wheel names the MPI of the clone that built it, which may be gone.
        # shellcheck disable=SC2016
        logged "$venv/bin/patchelf" --set-rpath '$ORIGIN/../../petsc/lib:$ORIGIN/../../../..' \
            "$venv"/lib/python*/site-packages/petsc4py/lib/PETSc.*so
    fi
    rm "$unsound"
}

# Prints the program to install PETSc with, unless the machine or the user has chosen otherwise.
chosen_conda() {
    [[ -z ${PYTHON:-}${MPICC:-}${PETSC_DIR:-}${PETSC_CONFIGURE_OPTIONS:-} ]] || return 1
    [[ -f $unsound ]] || ! imports "$venv/bin/python" "petsc4py.PETSc, mpi4py.MPI" || return 1
    ! imports "$python" "petsc4py.PETSc, mpi4py.MPI" || return 1
    ! { has mpicc && compiles_mpi mpicc; } || return 1
    command -v micromamba || command -v mamba || command -v conda
}

# Its Python then makes the environment: another might load libraries that clash with conda-forge's.
use_conda() {
    local prefix=$venv/conda specifications=() line
    if [[ ! -f $prefix/setup-finished ]]; then
        say "installing conda-forge's PETSc and MPICH with $1 (about a minute)"
        while read -r line; do specifications+=("$line"); done \
            < <(sed -n '/^dependencies:/,$ s/^  - //p' environment.yml)
        rm -rf "$prefix"
        if ! "$1" create --yes --prefix "$prefix" --override-channels --channel conda-forge \
            "${specifications[@]}" </dev/null >>"$log" 2>&1 ||
            ! "$prefix/bin/python" -c "import petsc4py.PETSc, mpi4py.MPI" >>"$log" 2>&1; then
            say "that failed (see $log), so PETSc is built instead"
            rm -rf "$prefix"
            return
        fi
        touch "$prefix/setup-finished"
    fi
    python=$prefix/bin/python
    [[ $venv/bin/python -ef $python ]] || touch "$unsound"
}

[[ -f $venv/pyvenv.cfg || -f $log || -z ${HOC_PETSC_VENV:-} || -z $(ls -A "$venv" 2>/dev/null) ]] ||
    fail "$venv holds something other than a Python environment"
mkdir -p "$venv"
touch "$log"
if [[ $mode != --serial ]] && conda=$(chosen_conda); then use_conda "$conda"; fi

has "$python" || install_system python3 python3-venv
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Python 3.11 or later is needed; name one with PYTHON=..."
imports "$python" ensurepip || install_system python3-venv
# venv writes `activate` last.
if [[ -f $unsound || ! -f $venv/bin/activate ]] || ! "$venv/bin/pip" --version &>/dev/null; then
    say "making ${venv#"$PWD/"}"
    rm -rf "${venv:?}"/{bin,etc,include,lib,lib64,share,setup-*} # Its wheels and conda stay.
    "$python" -m venv "$venv"
fi

if [[ $mode == --serial ]]; then
    say "installing hoc-petsc (about a minute)"
    install --editable .
    exit 0
fi

numpy=$(cat "$venv/setup-numpy" 2>/dev/null) || numpy=numpy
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
install --editable ".[test]" "$numpy"

# PETSc builds without MPI, silently, when it finds no working mpicc.
launcher=$(PATH=$venv/bin:$PATH command -v mpiexec) || launcher=
if [[ -n $launcher ]]; then
    size='from petsc4py import PETSc; PETSc.Sys.Print(PETSc.COMM_WORLD.size)'
    ranks=$(source scripts/environment.sh && "$launcher" -n 2 python -c "$size" </dev/null) || true
    [[ $ranks == 2 ]] || fail "$launcher does not start this PETSc on two ranks: see docs/start/install.md"
else
    say "no mpiexec on PATH: start parallel runs with your site's launcher"
fi

echo "$recipe" >"$stamp"
say "done in $SECONDS s. To use it: source ${venv#"$PWD/"}/bin/activate"
