"""What [flow] makes of MODFLOW 6's files, and what it refuses."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from aquifers import MODELS, flopy_grid, flow_of, valley_water
from support import command, make_problem, refusal, solve

from hoc_petsc import InputError
from hoc_petsc.cli import main

COLUMN_GRID, VALLEY_GRID = (str(MODELS / f"{name}.dis.grb") for name in ("column", "valley"))


def copied(name, *endings):
    for ending in endings:
        shutil.copy(MODELS / f"{name}.{ending}", ".")
    return {"file": f"{name}.cbc"}


def model_of(flow, **settings):
    return make_problem(**{"flow": flow, "initial": 0, "end": 20} | settings)._model


def test_the_result_has_the_models_places_and_volumes():
    settings = {"capacity": 0.2, "initial": 0, "start": 50, "end": 170}
    solve(flow=flow_of("valley"), options={"output": "valley.nc"}, **settings)
    grid, water = flopy_grid("valley"), valley_water()[[0, 3], ::-1, ::-1]
    with xarray.open_dataset("valley.nc") as result:
        np.testing.assert_allclose(result.map_x, grid.xcellcenters[::-1])
        np.testing.assert_allclose(result.map_y, grid.ycellcenters[::-1])
        volumes = result.volume.fillna(0).values
    assert ((water[0] > 0) & (water[1] == 0)).any()
    np.testing.assert_allclose(volumes[water > 20], 0.2 * water[water > 20], rtol=1e-12)
    assert volumes[water == 0].max() < 1e-3 * volumes.max()


@pytest.mark.parametrize(
    ("flow", "settings", "words"),
    [
        (flow_of("triangles"), {}, "DISV grid.* on a DIS grid"),
        (flow_of("unsaved-faces", grid=COLUMN_GRID), {}, "FLOW-JA-FACE.* SAVE_FLOWS"),
        (
            flow_of("unsaved-well", grid=COLUMN_GRID),
            {},
            "1.5 into layer 1, row 1, column 1 .*SAVE_",
        ),
        (flow_of("column", grid=VALLEY_GRID), {}, "is not the grid of"),
        (flow_of("last-steps"), {}, "no last-steps.dis.grb beside it"),
        ({"file": COLUMN_GRID}, {}, "name the budget file"),
        (flow_of("valley", heads=str(MODELS / "marsh.hds")), {}, "no heads for period 1, step 1"),
        (flow_of("column"), {"end": 31}, "covers 0 to 30 .* needs 0 to 31"),
        (flow_of("valley", layers="surface"), {}, 'MODFLOW offers "all"'),
        (flow_of("valley", layers={"index": 3}), {}, "from 0 to 2"),
        (flow_of("valley", window={"x": [0, 1]}), {}, "holds no cell"),
        (flow_of("valley", inflow={"RVI": 1}), {}, "did you mean 'RIV'"),
        (flow_of("valley", inflow={"SPILL": "CONC"}), {}, "SPILL has C$"),
        (flow_of("valley", inflow={"WEL": "C"}), {}, "PUMP has none"),
        (flow_of("column", inflow={"WEL": "C"}), {"parameters": {"C": 1}}, "rename the parameter"),
        (flow_of("marsh", inflow={"EVT": 1}), {}, "only takes water away"),
        (flow_of("column"), {"project": True}, "balanced as they are"),
        (flow_of("column"), {"wells": [{"at": [5, 1], "flow": 1}]}, "its WEL package"),
        (flow_of("column", window={"x": [0, 9]}), {"boundary": {"x": "wall"}}, "x_upper.*crosses"),
        (flow_of("slope"), {"probes": {"high": [1050, 2100, 10.5]}}, "outside the flow model's"),
    ],
)
def test_refusals(flow, settings, words):
    with pytest.raises(InputError, match=words):
        model_of(flow, **settings)


def test_files_that_are_missing_or_cut_short():
    flow = copied("valley", "cbc", "dis.grb")
    with pytest.raises(InputError, match="no valley.hds beside"):
        model_of(flow)
    whole = Path("valley.cbc").read_bytes()
    for size in 0, 100, 5000, len(whole) - 20:
        Path("valley.cbc").write_bytes(whole[:size])
        with pytest.raises(InputError, match="valley.cbc"):
            solve(flow=flow | {"heads": MODELS / "valley.hds"}, initial=0, start=229, end=230)


def test_inflow_beyond_the_stated_bounds_is_refused_on_all_ranks():
    copied("column", "cbc", "dis.grb")
    text = 'flow = { file = "column.cbc", inflow = { WEL = "C" } }\ntime = { end = 30 }\n'
    Path("column.toml").write_text(text + "equation = { initial = 0, bounds = [0, 1] }")
    assert "flow.inflow.WEL: its values span [0, 2]" in refusal("run", "column.toml", ranks=2)


def test_the_unit_of_time_is_checked_against_the_models_input():
    flow = copied("column", "cbc", "dis.grb")
    assert "taken to be in seconds" in model_of(flow, end="20 s").notes[-1]
    Path("column.tdis").write_text("BEGIN options\n  TIME_UNITS  days\nEND options\n")
    with pytest.raises(InputError, match='write unit = "days"'):
        model_of(flow, end="20 s")
    assert model_of(flow).end == 20 and model_of(flow, end="48 h", unit="days").end == 2


def test_only_a_transient_period_needs_all_its_steps():
    flow = flow_of("last-steps", grid=VALLEY_GRID, heads=str(MODELS / "valley.hds"))
    assert not model_of(flow, end=50).warnings and not model_of(flow_of("valley"), end=230).warnings
    (warning,) = model_of(flow, end=60).warnings
    assert "period 2 is transient" in warning and "SAVE BUDGET ALL" in warning


def test_a_run_goes_on_from_a_checkpoint_with_its_packages_budget():
    flow = flow_of("column", inflow={"WEL": "C"})
    settings = {"flow": flow, "capacity": 0.25, "initial": 0, "step": 0.25}
    whole = solve(end=30, **settings)
    solve(end=8, options={"checkpoint": "state.nc"}, **settings)
    rest = solve(end=30, options={"restart": "state.nc"}, **settings)
    np.testing.assert_allclose(rest.gather("u"), whole.gather("u"), atol=1e-13)
    budget = rest.summary["fields"]["u"]["budget"]
    assert budget == pytest.approx(whole.summary["fields"]["u"]["budget"])
    assert budget["WEL"] == pytest.approx(24) and budget["CHD"] < 0
    with pytest.raises(InputError, match="inflow"):
        solve(end=30, options={"restart": "state.nc"}, **settings | {"flow": flow_of("column")})


def test_inspect_lists_the_packages_and_its_problem_runs(capfd):
    text = command("inspect", MODELS / "marsh.*").stdout
    assert "#   WEL: 4 in, 0 out\n#   EVT: 0 in, 2 out\n" in text
    Path("first.toml").write_text(text)
    assert main(["run", "first.toml", "--json"]) == 0
    field = json.loads(capfd.readouterr().out)["fields"]["u"]
    assert 0 < field["mass"] < field["budget"]["start"]
