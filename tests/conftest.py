import os

import pytest

# Before anything copies the environment. Tests share cores, so a rank that waits must not spin.
os.environ.update(
    MPIR_CVAR_ENABLE_HEAVY_YIELD="1",
    OMPI_MCA_mpi_yield_when_idle="1",
    OMPI_MCA_hwloc_base_binding_policy="none",
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
)
# Or each of some hundreds of launches would compile the package's Python again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

pytest.register_assert_rewrite("support")


def pytest_collection_modifyitems(config, items):
    """The files at the top are the longest. Started last, they would leave a worker idle."""
    items.sort(key=lambda item: item.path.parent != config.rootpath / "tests")


@pytest.fixture(autouse=True, scope="session")
def shared_launches():
    from benchmarks.processes import launches_kept

    with launches_kept():
        yield


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def split_scheme(monkeypatch):
    """For the tests of the paper's scheme, on problems that would else take the other."""
    import support

    make = support.make_problem
    monkeypatch.setattr(
        support, "make_problem", lambda *name, **given: make(*name, **{"scheme": "split"} | given)
    )
