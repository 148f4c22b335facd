"""ROMS and CROCO, and what every model shares: layers, windows, blocks and times."""

import numpy as np
import pytest
from model_files import ALL, assert_close, opened, refused, roms, speed, whole

from hoc_petsc import InputError
from hoc_petsc.data.cf.dates import Epoch

RHO = "eta_rho", "xi_rho"


def test_cells_and_faces_lie_within_the_outer_ring_and_land_is_closed():
    cells, frame = whole(roms(), layers="surface")
    assert cells.x.shape == (1, 5, 6) and np.argwhere(~cells.wet).tolist() == [[0, 2, 3]]
    assert_close(cells.x[0, 0, 0], 100 * np.cos(np.pi / 6) - 200 * np.sin(np.pi / 6))
    assert_close(cells.widths[0], 100)
    assert_close(cells.widths[1], 200)
    assert frame.velocity[0][0, 2].tolist() == [10, 11, 12, 0, 0, 15, 16]
    assert frame.velocity[1][0, :, 3].tolist() == [0.5, 0.5, 0, 0, 0.5, 0.5]
    assert frame.thickness is None and cells.heights is None


@pytest.mark.parametrize(
    ("transform", "heights", "thickness"),
    # By hand from CF's formulas, with h = 40, hc = 10, C = -s**2, and the sea 4 m up.
    [(1, [-24.375, -4.375], [30.25, 13.75]), (2, [-24, -4], [30.8, 13.2])],
)
def test_depths(transform, heights, thickness):
    cells, frame = whole(roms(transform=transform), frame=1, layers="all")
    assert_close(cells.heights[:, 0, 0], heights)
    assert_close(frame.thickness[:, 0, 0], thickness)
    assert not frame.thickness[:, 2, 3].any()


def test_croco_keeps_its_layers_in_attributes():
    sea = roms().drop_vars(["Cs_r", "Cs_w", "hc", "Vtransform", "s_rho", "s_w"])
    sea.attrs = {
        "Cs_r": [-0.5625, -0.0625],
        "Cs_w": [-1, -0.25, 0],
        "hc": 10,
        "VertCoordType": "NEW",
    }
    assert_close(whole(sea, layers="all")[0].heights[:, 0, 0], [-24, -4])


@pytest.mark.parametrize(
    ("layers", "expected"),
    [
        ({"index": 0}, 0),
        ({"index": -1}, 10),
        ({"depth": 9}, 7.5),
        ({"depth": 1}, 10),
        ({"depth": 39}, 0),
        ("mean", 3),
    ],
)
def test_choices_of_layers(layers, expected):
    assert_close(whole(roms(), layers=layers)[1].velocity[0][0, 0], expected + np.arange(7))


def test_the_bed_is_land_below_it_and_an_edge_keeps_the_models_flow():
    sea = roms()
    sea.h[:, 0], sea.h[2, 2] = 80, 20
    assert np.argwhere(~whole(sea, layers={"depth": 30})[0].wet[0]).tolist() == [[1, 1], [2, 3]]
    sea["ubar"] = speed("ocean_time eta_u xi_u", np.ones((2, 7, 7)))
    sea["vbar"] = speed("ocean_time eta_v xi_v", np.ones((2, 6, 8)))
    frame = whole(sea, layers="mean")[1]
    assert_close(frame.velocity[0][0, 0, :2] * frame.thickness[0, 0, 0], [60, 40])


def test_a_grid_in_its_own_file():
    sea = roms().assign(pm=(RHO, np.full((7, 8), 1 / 101)), pn=(RHO, np.full((7, 8), 1 / 202)))
    own = ["h", "mask_rho", "x_rho", "y_rho", "pm", "pn"]
    sea[own].to_netcdf("grid.nc")
    assert 'grid = "..."' in refused(sea.drop_vars(own), layers="mean")
    assert_close(whole(layers="mean", grid="grid.nc")[0].widths[1], 202)
    sea[own].isel(xi_rho=slice(1, None)).to_netcdf("cut.nc")
    assert "cut alike" in refused(layers="mean", grid="cut.nc")


@pytest.mark.parametrize(("first_cell", "first_face"), [(0, 0), (1, 0)])
def test_a_spare_column_of_u_at_either_end(first_cell, first_face):
    sea = roms(columns=10)
    for name in "xy":
        centres = sea[f"{name}_rho"].values
        sea[f"{name}_u"] = ("eta_u", "xi_u"), (centres[:, 1:] + centres[:, :-1]) / 2
    cells = slice(first_cell, first_cell + 8)
    cut = sea.isel(xi_rho=cells, xi_v=cells, xi_u=slice(first_face, first_face + 8))
    found = whole(cut, layers={"index": 0})[1].velocity[0][0, 0]
    assert found.tolist() == list(range(first_cell, first_cell + 7))


def test_a_cell_that_falls_dry():
    sea = roms().assign(wetdry_mask_rho=lambda sea: 1 + 0 * sea.zeta)
    sea.wetdry_mask_rho[1, 1, 2] = 0
    output = opened(sea, layers="mean").output
    before, after = (output.frame(number, ALL, ALL) for number in (0, 1))
    assert output.cells(ALL, ALL).wet[0, 0, 1]
    assert (before.thickness[0, 0, 1], after.thickness[0, 0, 1]) == (40, 0)
    assert before.velocity[0][0, 0, 1:3].all() and not after.velocity[0][0, 0, 1:3].any()


def test_some_of_the_layers_are_not_taken_for_all():
    lowest = roms().isel(s_rho=[0])
    assert "no layer at the surface" in refused(lowest, layers="surface")
    assert "fill the water" in refused(layers="mean")


def test_a_window_is_the_block_that_covers_it():
    sea = roms(30, 30)
    j, i = np.mgrid[:30, :30]
    sea = sea.assign(x_rho=(RHO, 100.0 * i), y_rho=(RHO, 200.0 * j))
    cells, frame = whole(sea, layers={"index": 0}, window={"x": [1040, 1760], "y": [2000, 3000]})
    assert cells.x[0, 0, [0, -1]].tolist() == [1000, 1800]
    assert cells.y[0, [0, -1], 0].tolist() == [2000, 3000]
    assert frame.velocity[0][0, 0].tolist() == list(range(9, 19))
    assert "holds no cell" in refused(layers="mean", window={"x": [-900, -800]})


def test_times_of_frames_in_several_files():
    for number in 0, 1:
        roms().isel(ocean_time=[number]).to_netcdf(f"his-{1 - number}.nc")
    flow, epoch = opened(file="his-*.nc", layers="mean"), Epoch("2020-01-01 00:30:00")
    assert flow.frame_times(0, 1800, epoch).tolist() == [-1800, 1800]
    assert flow.output.frame(1, ALL, ALL).thickness.max() == 44
    with pytest.raises(InputError, match="covers 2020-01-01 00:00 to 2020-01-01 01:00, but"):
        flow.frame_times(0, 1801, epoch)
    assert opened(file="his-0.nc", layers="mean").frame_times(0, 1e9, epoch).tolist() == [0]


def test_a_frame_that_was_never_written_is_refused():
    sea = roms()
    sea.v[1] = np.nan
    with pytest.raises(InputError, match="v has only gaps at 2020-01-01 01:00"):
        opened(sea, layers="surface").frame_times(0, 60, Epoch("2020-01-01 00:00:00"))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({}, 'layers: is missing; these files offer "mean", "surface", "all"'),
        ({"layers": "top"}, "flow.layers: unknown choice"),
        ({"layers": {"index": 2}}, "from 0 to 1"),
        ({"layers": {"depth": -5}}, "write 5"),
        ({"refine": 1.5}, "flow.refine: must be a whole number"),
        ({"window": {"x": [170, -170]}}, "[170, 190]"),
        ({"velocity": "u"}, "must name two variables"),
        ({"velocity": ["u", "vv"]}, "no variable 'vv'"),
        ({"velocity": {"east": "u", "north": "v"}, "layers": "all"}, "lie on the cells' faces"),
        ({"file": "none.nc"}, "none.nc: cannot be read"),
    ],
)
def test_slips(table, words):
    assert words in refused(roms(), **table)
