from types import SimpleNamespace

import numpy as np
import pytest
from support import command, refusal

from hoc_petsc import InputError
from hoc_petsc.engines.petsc_start import check_installation


@pytest.mark.parametrize(
    ("scalar", "configuration", "petsc_ranks", "words"),
    [
        (np.complex128, "", 2, "complex numbers"),
        (np.float32, "", 2, "another precision"),
        (np.float64, "#define PETSC_HAVE_MPIUNI 1\n", 1, "without MPI"),
        (np.float64, "", 1, "different MPI libraries"),
    ],
)
def test_an_unfit_petsc_is_refused(scalar, configuration, petsc_ranks, words):
    petsc = SimpleNamespace(
        ScalarType=scalar, COMM_WORLD=SimpleNamespace(getSize=lambda: petsc_ranks)
    )
    with pytest.raises(InputError, match=words):
        check_installation(petsc, configuration, mpi_size=2, launched=2)


@pytest.mark.parametrize("arguments", [["run", "gaussian-1d"], ["doctor"]])
def test_a_launcher_from_another_mpi_is_refused(arguments):
    """Such a launcher sets its own variables, and this MPI starts each process alone."""
    foreign = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    assert "rank 0 of 1" in refusal(*arguments, environment=foreign)


def test_the_serial_engine_refuses_several_ranks():
    assert "setup.sh" in refusal("run", "gaussian-1d", "--engine", "scipy", ranks=2)


def test_the_doctor_reports_once():
    output = command("doctor", ranks=2).stdout
    assert output.count("petsc, on 2 rank(s)") == 1
    assert "float64 values" in output and "MPI" in output and "passed" in output
