"""Transport in MODFLOW 6's flows, against exact solutions and the files' own sums of water."""

import numpy as np
import pytest
from aquifers import flopy_grid, flow_of, package_volumes, valley_water
from scipy.special import erfc, erfcx
from support import assert_within, orders, outcome, report, solve

from benchmarks.processes import on_ranks
from hoc_petsc.problem.statement import example_path

VALLEY = {"capacity": 0.2, "end": 230}
EVEN = dict.fromkeys(("WEL", "RIV", "RCHA", "CHD"), 3)


def assert_closes(field):
    size = sum(map(abs, field["budget"].values()))
    assert abs(sum(field["budget"].values()) - field["mass"]) <= 1e-13 * size
    assert field["clamped_mass"] <= 1e-12 * size


def test_a_pulse_in_a_column_is_that_of_a_flux_inlet():
    """Van Genuchten and Alves's solution A2, for a well that sweeps the whole of its cell."""

    def front(x, t, speed=0.5, diffusivity=0.5):
        root = 2 * np.sqrt(diffusivity * t)
        ahead, peclet = (x - speed * t) / root, speed / diffusivity
        mirrored = (1 + peclet * (x + speed * t)) * erfcx((x + speed * t) / root) / 2
        return erfc(ahead) / 2 + np.exp(-(ahead**2)) * (
            speed * t * 2 / root / np.pi**0.5 - mirrored
        )

    flow = flow_of("column", inflow={"wel": "c"}, refine=2)
    summary, found = outcome(
        {"flow": flow, "capacity": 0.25, "storage": "2*u", "dispersivity": [1, 1], "initial": 0}
        | {"end": 30}
    )
    field, x = summary["fields"]["u"], (np.arange(80) + 0.5) / 2
    # Water stays in that cell for its volume over the flow, on average, as if it came in at x = 0.
    exact, a_cell_on = (2 * (front(x - at, 30) - front(x - at, 22)) for at in (0, 1))
    assert np.abs(found["u"][0] - exact)[:60].max() < np.abs(exact - a_cell_on).max() / 4
    assert field["budget"]["WEL"] == pytest.approx(1.5 * 2 * 8, rel=1e-12)
    assert_within(field, 0, 2)
    assert_closes(field)


def test_a_plume_converges_on_turned_and_uneven_cells():
    along = "((x - 1000)*cos(pi/6) + (y - 2000)*sin(pi/6))"
    across = "((y - 2000)*cos(pi/6) - (x - 1000)*sin(pi/6))"
    a, b = "(300 + 4*2*0.4*t)", "(200 + 4*0.5*0.4*t)"
    exact = f"exp(-({along} - 95 - 0.4*t)**2/{a} - ({across} - 72)**2/{b})/sqrt({a}*{b})*245"
    problem = {"capacity": 0.25, "dispersivity": [2, 0.5], "exact": exact, "end": 100}
    errors = [
        report(flow=flow_of("slope", layers="mean", refine=refine), **problem)["error_max"]
        for refine in (2, 4)
    ]
    assert errors[1] < 1e-3 and orders(errors)[0] > 1.8


@pytest.mark.parametrize("keys", [{}, {"layers": "mean", "refine": 2}])
def test_an_even_field_stays_even_and_each_package_moves_its_own_water(keys):
    # Stated bounds, or the limiter would hold the field at 3 whatever the flows did.
    flow = flow_of("valley", inflow=EVEN, **keys)
    field = report(flow=flow, initial=3, bounds=[0, 10], storage="u + u**2/9", **VALLEY)
    assert_within(field, 3 - 1e-8, 3 + 1e-8)
    for name, (brought, taken) in package_volumes("valley").items():
        assert field["budget"][name.removesuffix("_0")] == pytest.approx(3 * (brought - taken))
    # Dry cells keep a thousandth of their volume.
    water = valley_water().sum(axis=(1, 2, 3))
    assert field["budget"]["start"] == pytest.approx(0.2 * 4 * water[0], rel=1e-3)
    assert field["mass"] == pytest.approx(0.2 * 4 * water[-1], rel=1e-3)
    assert_closes(field)


def test_one_layer_in_a_window_gains_what_crosses_its_faces():
    window = {"x": [-420, -300], "y": [300, 400]}
    flow = flow_of("valley", inflow=EVEN | {"LEAKAGE": 3}, layers={"index": 2}, window=window)
    sides = {"all": {"open": 3}}
    field = report(flow=flow, initial=3, bounds=[0, 10], boundary=sides, **VALLEY)
    assert_within(field, 3 - 1e-8, 3 + 1e-8)
    budget = field["budget"]
    assert budget["PUMP"] == pytest.approx(-3 * 260 * 120) and budget["SPILL"] == 0
    # Only the layer's own elastic storage is left over: 1e-4 for each metre, against pores of 0.2.
    assert abs(budget["STO"]) < 1e-4 * 10 / 0.2 * field["mass"] < budget["LEAKAGE"]
    assert_closes(field)


def spill(**more):
    inflow = {"SPILL": {"a": "C"}, "RCHA": {"b": "where(x > -350, 1 + sin(t/40), 0)"}}
    water = {"capacity": 0.2, "initial": 0}
    fields = {
        "a": water | {"dispersivity": [5, 1, 0.2]},
        "b": water,
        "fixed": {"initial": 7, "carried": False, "bounds": [0, 10]},
    }
    return {"flow": flow_of("valley", inflow=inflow), "fields": fields, "end": 230} | more


def test_a_system_under_a_moving_water_table_on_three_ranks():
    # At the pump the monotone limiter makes round-off grow, on one rank too.
    ((summary, found),) = on_ranks(3, outcome, [spill(limiter="bounds")])
    alone, expected = outcome(spill(limiter="bounds", options={"matrix_free": True}))
    # The flow crosses a full cell in two days or more, and one that has fallen dry in an hour.
    assert summary["steps"] == alone["steps"] < 2 * 230
    for name, field in summary["fields"].items():
        np.testing.assert_allclose(found[name], expected[name], atol=1e-7)
        assert_closes(field)
    a, b, fixed = summary["fields"].values()
    assert_within(a, 0, 5)
    assert_within(b, 0, 2)
    assert_within(fixed, 7 - 1e-9, 7 + 1e-9)
    # The cell's second row takes 1 m3 a day for 170 days, at no more than 5. Its 99 means nothing.
    assert -170 * 5 < a["budget"]["SPILL"] - (6 * 5 * 170 + 9 * 3 * 60) < 0
    assert b["budget"]["RCHA"] > 0 == a["budget"]["RCHA"]


def test_dispersion_follows_the_flow_from_one_period_to_the_next():
    flow = {"file": str(example_path("pump-and-treat").with_suffix(".cbc"))}
    patch = "exp(-((x - 431650)**2 + (y - 5762500)**2)/60**2)"
    problem = {"flow": flow, "capacity": 0.25, "dispersivity": [8, 1.5], "step": 1, "end": 2211.5}
    # It has all but no time to move before the pumps start, at 2191.5.
    (_, both), (_, second) = (
        outcome(problem | {"initial": patch, "start": start, "limiter": "none"})
        for start in (2191.5 - 1e-5, 2191.5)
    )
    np.testing.assert_allclose(both["u"], second["u"], atol=1e-6)


def test_evaporation_takes_water_and_leaves_the_solute():
    flow = flow_of("marsh", inflow={"WEL": 1})
    summary, found = outcome({"flow": flow, "capacity": 0.1, "initial": 1, "end": 400})
    assert found["u"][0, -3:] == pytest.approx(2, rel=1e-2)
    assert summary["fields"]["u"]["budget"]["EVT"] == 0
    assert_closes(summary["fields"]["u"])


def test_a_probe_at_a_cells_centre_on_the_map_reads_that_cell():
    grid = flopy_grid("valley")
    x, y, z = grid.xcellcenters[3, 5], grid.ycellcenters[3, 5], (0.2 * 3 + 10 - 0.3 * 5) / 2
    probes = {"pump": [x, y, z]}
    result = solve(flow=flow_of("valley"), initial="x + 2*y + 3*z", end=0, probes=probes)
    assert result.gather("u")[0, 3, 5] == pytest.approx(x + 2 * y + 3 * z)
    assert result.summary["fields"]["u"]["probes"]["pump"]["last"] == pytest.approx(
        x + 2 * y + 3 * z
    )
