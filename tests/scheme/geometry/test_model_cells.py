"""Runs on a flow model's cells. The model here is a few formulas, in place of a file's reader."""

from unittest import mock

import numpy as np
import pytest
from support import assert_within, orders, outcome

from benchmarks.processes import on_ranks
from hoc_petsc.data.models.output import ModelCells, ModelFrame, ModelOutput
from hoc_petsc.problem.flow_table import FlowFiles


class Formulas(ModelOutput):
    """Each gets the numbers of layers, rows and columns. Faces lie at halves."""

    is_geographic = False

    def __init__(self, shape, place, widths, velocity, thickness=None, wet=lambda k, j, i: i >= 0):
        self.shape, self.has_thickness = shape, thickness is not None
        self._place, self._widths, self._velocity = place, widths, velocity
        self._thickness, self._wet = thickness, wet

    def _numbers(self, rows, columns, faces=None):
        parts = slice(0, self.shape[0]), rows, columns
        lines = [np.arange(p.start - (n == faces) / 2, p.stop) for n, p in enumerate(parts)]
        return np.meshgrid(*lines, indexing="ij")

    def cells(self, rows, columns):
        k, j, i = self._numbers(rows, columns)
        heights = (k + 0.5 - self.shape[0]) * 2 if self.shape[0] > 1 else None
        widths = tuple(each + 0 * i[:1] for each in self._widths(j[:1], i[:1]))
        return ModelCells(*self._place(j[:1], i[:1]), widths, self._wet(k, j, i), heights)

    def frame(self, number, rows, columns):
        faces = self._numbers(rows, columns, 2), self._numbers(rows, columns, 1)
        velocity = tuple(self._velocity(number, *at)[a] + 0 * at[0] for a, at in enumerate(faces))
        at = self._numbers(rows, columns)
        return ModelFrame(velocity, self._thickness and self._thickness(number, *at) + 0 * at[0])


def annulus(cells):
    """Three quarters of a ring that turns a radian in a unit of time. Its radii grow by ratios."""
    turn, growth = 1.5 * np.pi / (4 * cells), np.log(3) / cells

    def radius(j):
        return np.exp(growth * (j + 0.5))

    return Formulas(
        (1, cells, 4 * cells),
        lambda j, i: (radius(j) * np.cos(turn * (i + 0.5)), radius(j) * np.sin(turn * (i + 0.5))),
        lambda j, i: (radius(j) * turn, radius(j) * growth),
        lambda n, k, j, i: (radius(j), 0),
    )


def sea(layers, **changes):
    """A rough bed, a tide, an island and a lake, with currents that fit none of them."""
    parts = {
        "place": lambda j, i: (100 * (0.8 * i - 0.6 * j), 100 * (0.6 * i + 0.8 * j)),
        "widths": lambda j, i: (100, 100),
        "velocity": lambda n, k, j, i: (0.2 * np.cos(j / 2 + k + n), 0.1 * np.sin(i - n)),
        "thickness": lambda n, k, j, i: (6 + 5 * np.sin(i * j) + np.sin(n + i / 5) / 2) / layers,
        "wet": lambda k, j, i: np.maximum(abs(i - 6), abs(j - 5)) != 2,
    }
    return Formulas((layers, 12, 14), **parts | changes)


def channel(layers):
    """Level, with an even current of 0.5 along its first axis, which points 37 degrees off east."""
    return sea(
        layers, velocity=lambda *at: (0.5, 0), thickness=lambda *at: 2, wet=lambda k, j, i: i >= 0
    )


def flat(layers):
    """The tide leaves the columns beyond the ninth dry from the second frame to the third."""
    return sea(
        layers,
        velocity=lambda *at: (0, 0),
        thickness=lambda n, k, j, i: np.maximum(2 * (n in (0, 3)) + 0.9 - i / 10, 0) / layers,
        wet=lambda k, j, i: i >= 0,
    )


def run_on(case):
    """The summary and the fields. Frames are 1,000 apart."""
    make, size, settings = case
    files = FlowFiles(
        make(size), settings.get("refine", 1), [], [], [], mock.Mock(time_axis=None), list
    )
    files.frame_times = lambda *_: 1000.0 * np.arange(4)
    with mock.patch("hoc_petsc.problem.reader.open_flow", return_value=files):
        return outcome({"flow": {"file": "none"}, "options": {"matrix_free": True}} | settings)


def field_on(make, size, **settings):
    return run_on((make, size, settings))[0]["fields"]["u"]


def test_a_patch_goes_round_an_annulus_at_fourth_order():
    spread = "0.03 + 4e-3*t"
    exact = f"exp(-((x - 1.9*cos(1.5 + t))**2 + (y - 1.9*sin(1.5 + t))**2)/({spread}))/({spread})"
    problem = {"exact": exact, "diffusivity": 1e-3, "end": 0.5, "step": "h/4", "limiter": "bounds"}
    errors = [field_on(annulus, cells, **problem)["error_max"] for cells in (40, 80)]
    assert orders(errors).min() > 3.8


@pytest.mark.parametrize(("layers", "refine"), [(1, 1), (1, 3), (2, 2), (6, 1)])
@pytest.mark.parametrize("diffusivity", [0, 2])
def test_an_even_field_stays_even_and_keeps_its_mass(layers, refine, diffusivity):
    field = field_on(
        sea, layers, refine=refine, initial=35, boundary={"all": {"open": 35}}, end=2500,
        diffusivity=diffusivity, limiter="none",
    )  # fmt: skip
    assert_within(field, 35 - 1e-9, 35 + 1e-9)
    assert abs(field["mass_error"]) < 1e-13 * field["mass"]
    assert sum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-13)


@pytest.mark.parametrize("layers", [1, 6])
def test_a_front_keeps_its_bounds_without_clamping(layers):
    field = field_on(sea, layers, initial="x > 200", diffusivity=0.1, end=3000)
    assert field["bounds"] == [0, 1] and field["clamped_mass"] < 1e-13 * field["mass"]
    assert abs(field["mass_error"]) < 1e-13 * field["mass"]


def test_the_mass_is_that_of_the_water():
    """The sea has the volume of its last frame, and the lake that of its first."""
    model, (j, i) = sea(1), np.mgrid[:12, :14]
    depths = [model.frame(n, slice(0, 12), slice(0, 14)).thickness[0] for n in (0, 3)]
    ring = np.maximum(abs(i - 6), abs(j - 5))
    field = field_on(sea, 1, initial=1, boundary={"all": {"open": 1}}, end=3000, refine=2)
    assert field["mass"] == pytest.approx(
        1e4 * (depths[0][ring < 2].sum() + depths[1][ring > 2].sum())
    )


@pytest.mark.parametrize(
    ("settings", "moved"),
    [
        ({}, [160, 120, 0]),
        ({"carried": False, "diffusivity": 1e-9}, [0, 0, 0]),
        ({"velocity": [-0.25, 0.1, -0.01]}, [60, 160, -4]),
    ],
)
def test_a_spill_moves_with_the_flow_and_with_its_own_velocity(settings, moved):
    release = {"at": [40, 650, -12], "mass": 9}
    field = field_on(channel, 16, initial=0, releases=[release], end=400, refine=2, **settings)
    assert field["mass"] == pytest.approx(9, rel=1e-4)
    errors = np.subtract(field["centre_of_mass"], release["at"]) - moved
    assert (np.abs(errors) < [10, 10, 0.4]).all()  # A fifth of a cell.


def test_a_release_at_the_surface_is_in_the_top_layer():
    release = {"at": [40, 650, 0], "mass": 9, "time": 1}
    field = field_on(channel, 3, initial=0, releases=[release], end=1)
    assert field["centre_of_mass"] == pytest.approx([40, 650, -1])


@pytest.mark.parametrize("layers", [1, 3])
def test_dry_cells_keep_their_mass_and_do_not_set_the_step(layers):
    problem = {"initial": "1 + sin(x/200)", "diffusivity": [1, 1, 1e-4][: 2 + (layers > 1)]}
    problem["boundary"] = {"x_upper": "wall", "y": "wall"}
    ebb, slack, flood = (
        run_on((flat, layers, problem | {"end": end}))[0] for end in (1e3, 2e3, 3e3)
    )
    before, after = (
        run_on((flat, layers, problem | {"end": end, "step": 5}))[1] for end in (1e3, 2e3)
    )
    assert before["u"][..., 10:].min() > 0
    np.testing.assert_allclose(after["u"][..., 10:], before["u"][..., 10:], atol=1e-5)
    # Diffusion alone would allow steps of 1,500.
    assert slack["steps"] - ebb["steps"] < 20
    field = flood["fields"]["u"]
    assert_within(field, 0, 2)
    assert field["clamped_mass"] + abs(field["mass_error"]) < 1e-12 * field["mass"]


@pytest.mark.parametrize(("layers", "matrix_free"), [(1, False), (5, True)])
def test_ranks_agree(layers, matrix_free):
    problem = {"initial": "2 + sin(x/300)", "diffusivity": 1, "end": 1500, "refine": 2}
    problem |= {"limiter": "bounds", "options": {"matrix_free": matrix_free}}
    ((summary, found),) = on_ranks(4, run_on, [(sea, layers, problem)])
    expected_summary, expected = run_on((sea, layers, problem))
    assert summary["ranks"] == 4 and summary["steps"] == expected_summary["steps"]
    np.testing.assert_allclose(found["u"], expected["u"], atol=1e-9)
