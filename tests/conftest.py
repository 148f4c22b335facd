import functools
import itertools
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


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    files = [list(tests) for _, tests in itertools.groupby(items, lambda item: item.path)]
    for tests in files:
        if not any(test.get_closest_marker("quick") for test in tests):
            for test in [test for test in tests if not test.get_closest_marker("slow")][:1]:
                test.add_marker("quick")
    # A long file that started last would leave the other workers idle.
    files.sort(key=lambda tests: not any(test.get_closest_marker("slow") for test in tests))
    items[:] = itertools.chain.from_iterable(files)


@pytest.fixture(autouse=True, scope="session")
def shared_launches_and_loops(tmp_path_factory):
    from loop_cache import share_loops

    from benchmarks.processes import launches_kept

    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "loops"
    folder.mkdir(exist_ok=True)
    share_loops(folder)
    with launches_kept(functools.partial(share_loops, folder)):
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
