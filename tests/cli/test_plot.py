import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from file_support import cli, cli_refusal, colours_in
from flow_files import bay
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image
from support import solve

from benchmarks.processes import ROOT
from hoc_petsc.data.cf.dates import Epoch
from hoc_petsc.output import pictures
from hoc_petsc.output.pictures.scales import CLEAR, LAND
from hoc_petsc.output.pictures.time_axis import label_time_axis, short_label

PULSE = {"x": (0, 1), "cells": 16, "initial": "exp(-99*(x - 0.5)**2)", "diffusivity": 1e-7}
DATED = PULSE | {"start": "2020-02-28T18:00", "end": "12 h", "every": "3 h", "step": "1 h"}


@pytest.fixture
def drawn(monkeypatch):
    """A function that runs `plot` on u.nc, and returns the axes of its figure."""
    figures = []
    monkeypatch.setattr(pictures, "save", lambda figure, path: figures.append(figure))

    def draw(options=""):
        cli(f"plot u.nc {options}")
        return figures[-1].axes

    return draw


@pytest.mark.parametrize("example", ["fisher-kpp", "reacting-plumes", "deformation-3d"])
def test_plots_and_animations(example):
    solve(example, cells=16, end=0.2, every=0.05, options={"output": "u.nc"})
    for options, picture in [("", "u.png"), ("--history", "u-history.png"), ("--animate", "u.gif")]:
        cli(f"plot u.nc {options}")
        assert colours_in(picture) > 50
    with Image.open("u.gif") as animation:
        assert animation.n_frames == 5


def test_slices_differ_and_must_lie_in_the_box():
    solve("deformation-3d", cells=12, end=0, options={"output": "u.nc"})
    for cut in "x=0.3", "x=0.9":
        cli(f"plot u.nc --slice {cut} --output {cut}.png")
    assert Path("x=0.3.png").read_bytes() != Path("x=0.9.png").read_bytes()
    assert "outside the domain" in cli_refusal("plot u.nc --slice z=4")


def test_a_frame_is_chosen_and_labelled_by_its_date(drawn):
    solve(**DATED, units="mg/L", options={"output": "u.nc"})
    for time in "2020-02-29T03:10", "9h", "32000":
        (axes,) = drawn(f"--time {time}")
        assert [line.get_label() for line in axes.lines] == ["2020-02-29 03:00"]
    assert axes.get_ylabel() == "u (mg/L)"


def test_a_map_has_its_land_its_places_and_its_proportions(drawn):
    shutil.copy(ROOT / "tests" / "fixtures" / "format-2" / "result.nc", "u.nc")
    axes = drawn("--time 1h")[0]
    assert to_hex(_colour_at(axes, (180.1, 60.02))) == LAND
    assert to_hex(_colour_at(axes, (180.1, 59.96))) != LAND
    marks = {
        line.get_marker(): (line.get_transform() - axes.transData).transform(line.get_xydata()[0])
        for line in axes.lines
    }
    np.testing.assert_allclose([marks["*"], marks["o"]], [[179.94, 60], [180.01, 59.99]])
    (left, bottom), (right, top) = axes.transData.transform([(180, 60), (180.1, 60.1)])
    assert (top - bottom) / (right - left) == pytest.approx(2, rel=1e-3)
    assert {"179.9°E", "180°", "179.9°W"} <= {text.get_text() for text in axes.get_xticklabels()}
    assert axes.get_title() == "2024-02-29 00:00"


def test_a_small_spill_is_drawn_from_close_by(drawn):
    spill = {"releases": [{"at": [90, 20], "rate": 1}], "probes": {"p": [70, 22]}}
    solve(
        x=(0, 100),
        y=(0, 50),
        cells=(100, 50),
        initial=0,
        end=1,
        **spill,
        options={"output": "u.nc"},
    )
    left, right, bottom, top = drawn()[0].images[0].get_extent()
    assert 50 < left < 70 and right > 90 and 5 < bottom < 20 and 22 < top < 40
    assert (right - left) / (top - bottom) == pytest.approx(2, rel=0.1)
    assert list(drawn("--whole")[0].images[0].get_extent()) == [-0.5, 99.5, -0.5, 49.5]


@pytest.mark.parametrize("axes", ["x", "xyz"])
def test_land_is_drawn_on_curves_and_on_slices(axes):
    place = [0.25] * len(axes)
    solve(
        **dict.fromkeys(axes, (0, 1)), cells=8, fluid="x < 0.7", initial=0, diffusivity=0.01,
        releases=[{"at": place, "rate": 1}], probes={"p": place}, end=0.2,
        options={"output": "u.nc"},
    )  # fmt: skip
    for options in "", "--log --animate", *["--slice x=0.9"] * (axes == "xyz"):
        cli(f"plot u.nc {options}")
        with Image.open("u.png") as image:
            counts = {colour: count for count, colour in image.convert("RGB").getcolors(2**24)}
        assert counts[tuple(bytes.fromhex(LAND[1:]))] > 10_000


def test_a_logarithmic_scale_spans_four_decades_unless_told(drawn):
    solve(**PULSE | {"y": (0, 1)}, end=0, options={"output": "u.nc"})
    for options, ends in ("--log", (1e-4, 1)), ("--log --range 1e-6,1e2", (1e-6, 100)):
        norm = drawn(options)[0].images[0].norm
        assert (norm.vmin, norm.vmax, norm(0.01)) == pytest.approx((*ends, 0.5))


def test_probes_and_the_budget_are_drawn_against_time(drawn):
    problem = DATED | {"initial": 2, "source": 1e-3, "probes": {"_a $b": [0.5], "c": [0.1]}}
    solve(**problem, options={"output": "u.nc"})
    for axes in drawn("--probes")[0], drawn()[-1]:
        assert [text.get_text().strip() for text in axes.get_legend().texts] == ["_a $b", "c"]
        np.testing.assert_allclose(axes.lines[0].get_ydata(), 2 + 3.6 * np.arange(13))
        assert "00:00\n29 Feb 2020" in [text.get_text() for text in axes.get_xticklabels()]
        axes.figure.draw_without_rendering()
    ends = {line.get_gid(): line.get_ydata()[-1] for line in drawn("--budget")[0].lines[1:]}
    assert ends == pytest.approx({"start": 2, "source": 43.2, "their sum: the mass": 45.2})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--probes", "name some in output.probes"),
        ("--log", "no value above 0"),
        ("--log --range 0,1", "must begin above 0"),
        ("--range 2,1", "the lower first"),
        ("--budget --log", "do not apply"),
        ("--time 2020-01-01", "has no dates"),
        ("--time soon", "not a number, a duration or a date"),
        ("--field v", "unknown field"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused(options, words):
    solve(x=(0, 1), cells=4, initial=0, end=0, options={"output": "u.nc"})
    assert words in cli_refusal(f"plot u.nc {options}")


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_time_axis_of_any_length_has_a_few_ticks(calendar):
    axes = Figure().subplots()
    for power in range(2, 34):
        label_time_axis(axes, Epoch("1999-12-30 07:13:00", calendar), 0, math.pow(2, power))
        assert 2 <= len(axes.get_xticks()) <= 7, power


def test_labels_tell_late_frames_apart():
    assert short_label(None, 1 / 3, [0, 1]) == "t = 0.3333"
    assert short_label(None, 86400, [0]) == "t = 86400"
    assert short_label(None, 1.7e9 + 60, [1.7e9]) == "t = 1.70000006e+09"


def _colour_at(axes, place):
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    column, row = axes.transData.transform(place).round().astype(int)
    return np.asarray(canvas.buffer_rgba())[-row, column] / 255


def _assert_shows(axes, place, value, slack):
    """The colour there is that of a value within the slack."""
    mesh = [*axes.images, *axes.collections][0]
    allowed = mesh.to_rgba(np.linspace(value - slack, value + slack, 256))
    assert np.abs(allowed - _colour_at(axes, place)).max(axis=1).min() < 0.01


def test_curved_cells_are_drawn_where_they_lie(drawn):
    solve(**bay(initial="x", end=0, probes={"p": [-19.84, 55]}), options={"output": "u.nc"})
    axes = drawn()[0]
    for longitude in -19.87, -19.8:
        _assert_shows(axes, (longitude, 55.002), longitude, 0.004)
    assert to_hex(_colour_at(axes, (-19.828, 54.983))) == LAND  # The island.
    assert to_hex(_colour_at(axes, (-19.78, 55.02))) == "#ffffff"
    (mark,) = axes.lines
    place = (mark.get_transform() - axes.transData).transform(mark.get_xydata()[0])
    np.testing.assert_allclose(place, [-19.84, 55])


def test_a_layer_a_height_and_a_section_of_a_models_cells(drawn):
    solve(**bay(layers="all", initial="z", end=0), options={"output": "u.nc"})
    with xarray.open_dataset("u.nc") as result:
        lowest = result.height[0].where(result.u[0, 0].notnull())
    shown = drawn("--layer=-4")[0].collections[0].get_array()
    np.testing.assert_allclose(shown.filled(np.nan), lowest)
    # Four even layers: the lowest centre is at 7/8 of the depth, and no layer is 3 m thick.
    shown = drawn("--slice z=-6")[0].collections[0].get_array()
    assert np.abs(shown + 6).max() < 1.5
    np.testing.assert_array_equal(shown.mask, ~(lowest * 8 / 7 < -6))
    axes = drawn("--slice x=-19.87")[0]
    for height in -1, -7:
        _assert_shows(axes, (54.995, height), height, 1.5)
    assert to_hex(_colour_at(axes, (54.97, -8))) == LAND
    assert "outside the domain" in cli_refusal("plot u.nc --slice y=56")
    assert "to 3" in cli_refusal("plot u.nc --layer 4")
    cli("plot u.nc --slice y=55 --animate")


def test_uneven_nodes_are_drawn_where_they_lie(drawn):
    nodes = {"x": {"nodes": [0, 0.05, 0.1, 0.2, 0.4, 1]}, "y": {"nodes": [0, 0.2, 0.4, 0.6, 0.8]}}
    solve(**nodes, initial="x", boundary={"all": "wall"}, end=0, options={"output": "u.nc"})
    for x, nearest in (0.11, 0.1), (0.65, 0.4), (0.75, 1):
        _assert_shows(drawn()[0], (x, 0.5), nearest, 0.01)


# u is t x, so it passes 1 at the time 1/x, beyond x = 1/2. There is land in one corner.
RAMP = {"x": (0, 2), "y": (0, 1), "cells": (20, 10), "initial": 0, "source": "x", "end": 2}
RAMP |= {"boundary": {"all": "wall"}, "fluid": "x < 1.55 or y < 0.65", "threshold": 1.02}
RAMP |= {"maps": ["max", "time_of_max", "arrival", "exposure"], "options": {"output": "u.nc"}}


def _contour_of(axes):
    (contour,) = (each for each in axes.collections if list(getattr(each, "levels", [])) == [0])
    return np.vstack(contour.allsegs[0])


def test_each_map_has_its_land_and_the_thresholds_contour(drawn):
    solve(**RAMP, regions={"west": "x < 1"}, probes={"p": [1, 0.5]})
    panels = drawn("--maps --log")
    endings = [axes.get_title().split()[-1] for axes in panels]
    assert endings == ["value", "greatest", "passed", "exposure"]
    for axes in panels:
        np.testing.assert_allclose(_contour_of(axes)[:, 0], 0.51)
    assert to_hex(_colour_at(panels[3], (1.8, 0.9))) == LAND
    (arrival,) = drawn("--map arrival --range 0,2")
    assert to_hex(_colour_at(arrival, (0.2, 0.5))) == CLEAR
    _assert_shows(arrival, (1, 0.3), 1.02, 0.01)
    assert len(drawn()) == 1 + 4 + 1 and drawn()[-1].lines[-2].get_ydata() == [1.02, 1.02]
    assert drawn("--regions")[0].lines[0].get_ydata()[-1] == pytest.approx(1, rel=1e-2)


def test_maps_of_a_system_in_a_models_layers_and_on_a_line(drawn):
    fields = {"a": {"initial": 0, "source": "(x + 19.9)/60", "carried": False}, "b": {"initial": 1}}
    tide = bay(layers="all", initial=None, end="2 min", every=None, fields=fields)
    solve(**tide, maps="arrival", threshold={"a": 0.14}, options={"output": "u.nc"})
    (axes,) = drawn("--maps --whole")
    assert np.abs(_contour_of(axes)[:, 0] + 19.83).max() < 0.004  # Half a cell.
    assert to_hex(_colour_at(axes, (-19.87, 55.002))) == CLEAR
    assert to_hex(_colour_at(axes, (-19.828, 54.983))) == LAND
    cli("plot u.nc --slice y=55")
    assert 'put "max" in output.maps' in cli_refusal("plot u.nc --map max")
    line = {"y": None, "cells": 20, "fluid": None, "options": {"output": "u.nc", "overwrite": True}}
    solve(**RAMP | line)
    x, times = drawn("--map arrival")[0].lines[0].get_data()
    np.testing.assert_allclose(times[6:], 1.02 / x[6:])
