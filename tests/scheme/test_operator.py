"""The operator gives du/dt to any integrator. SciPy's stands in here for the package's own."""

from contextlib import closing, contextmanager
from unittest import mock

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import make_problem, orders

from hoc_petsc.engines.selection import make_engine, start_team
from hoc_petsc.scheme.implicit.factors import RecentSolvers
from hoc_petsc.scheme.operator.operator import TransportOperator


@contextmanager
def operator_of(*, matrix_free=False, **settings):
    model = make_problem(scheme="unsplit", **settings)._model
    with closing(
        make_engine(*start_team(None), model, matrix_free=matrix_free, options=())
    ) as made:
        made.compile_kernels()
        with closing(TransportOperator(model, made)) as operator:
            yield operator


def error_by_scipy(exact, end, nodes=slice(None), **settings):
    """The greatest at some `nodes` along x. The error in time is far below that in space."""
    with operator_of(exact=exact, end=end, **settings) as operator:
        start, points = operator.state.values["u"], operator.engine.piece.coordinates()

        def rate(time, values):
            return operator(time, {"u": values.reshape(start.shape)})["u"].ravel()

        found = solve_ivp(rate, (0, end), start.ravel(), "DOP853", rtol=1e-11, atol=1e-11)
    assert found.success
    return np.abs(found.y[:, -1].reshape(start.shape) - exact(**points, t=end))[..., nodes].max()


@pytest.mark.parametrize("matrix_free", [False, True])
def test_a_periodic_wave_is_fourth_order(matrix_free):
    def exact(x, y, t):
        return np.exp(-(0.02 + 0.01) * t) * np.sin(x - t) * np.cos(y + t / 2)

    box = {"x": (0, 2 * np.pi), "y": (0, 2 * np.pi), "matrix_free": matrix_free}
    errors = [
        error_by_scipy(exact, 1, **box, cells=cells, velocity=[1, -0.5], diffusivity=[0.02, 0.01])
        for cells in (16, 32)
    ]
    assert orders(errors) == pytest.approx(4, abs=0.2)


# With the capacity exp(x), the equation is u_t + (c - nu) u_x + c u = nu u_xx + S.
NU, WAVE_NUMBER = 0.05, 4


def _amplitude_and_phase(x, t):
    carried = t + t**2 / 2
    return np.exp(-carried - NU * WAVE_NUMBER**2 * t), WAVE_NUMBER * (x - carried + NU * t)


def rising_wave(x, t):
    amplitude, phase = _amplitude_and_phase(x, t)
    return t + amplitude * np.sin(phase)


def its_slope(x, t):
    amplitude, phase = _amplitude_and_phase(x, t)
    return WAVE_NUMBER * amplitude * np.cos(phase)


@pytest.mark.parametrize(
    ("upper", "free_nodes", "order"),
    [({"dirichlet": "exact"}, slice(1, -1), 4), ({"gradient": its_slope}, slice(1, None), 2)],
    ids=["dirichlet", "gradient"],
)
def test_sides_a_capacity_and_data_that_change_in_time(upper, free_nodes, order):
    settings = {
        "x": (0, 1),
        "capacity": "exp(x)",
        "velocity": ["1 + t"],
        "diffusivity": NU,
        "source": "1 + (1 + t) * t",
        "boundary": {"x_lower": {"dirichlet": "exact"}, "x_upper": upper},
    }
    errors = [error_by_scipy(rising_wave, 0.5, free_nodes, cells=n, **settings) for n in (32, 64)]
    assert orders(errors) > order - 0.2


def test_factors_are_made_again_when_a_stiff_flux_changes(monkeypatch):
    with operator_of(x=(0, 1), cells=8, diffusivity=1, initial=0, end=1) as operator:
        [field] = operator.fields
        solvers = RecentSolvers(field.stiff_fluxes.values(), mock.Mock)
        first = solvers.get(0.1)
        assert solvers.get(0.1) is first
        monkeypatch.setattr(field.terms[0], "stiff_version", lambda axis: (1.0,))
        second = solvers.get(0.1)
        assert second is not first and solvers.get(0.1) is second
        assert solvers.get(0.2) not in (first, second)
        assert (first.close.call_count, second.close.call_count) == (1, 0)
