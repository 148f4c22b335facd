from pathlib import Path

import numpy as np
import pytest
from support import solve

import hoc_petsc

PLAIN = """\
title = "Écoulement"
[parameters]
nu = 5e-3
width = "2 * radius"
radius = 0.1
[domain]
x = [0, 1]
y = [0, "pi"]
cells = [12, 10]
[equation]
diffusivity = "nu"
velocity = ["1", "0"]
initial = "exp(-(x - 0.5)**2 / width)"
bounds = [0, inf]
[boundary]
x_lower = { dirichlet = "0" }
x_upper = "outflow"
[time]
end = 0.1
step = "auto"
[method]
limiter = "local"
"""


def edited(*changes):
    text = PLAIN
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        edited(
            "[domain]", "[Domain]", "cells", "CELLS", "x_lower", "X-Lower", "dirichlet", "Dirichlet"
        ).encode(),
        edited('"outflow"', '"Outflow"', '"auto"', '"AUTO"', '"local"', '" Local "').encode(),
        edited("0.1\nstep", '"0.1"\nstep', "[12, 10]", '["12", 10.0]', "inf", '"inf"').encode(),
        edited("[12, 10]", '"12x10"', '["1", "0"]', "[1, 0]", "**", "^").encode(),
    ],
    ids=range(10),
)
def test_a_file_as_people_save_it(content):
    Path("plain.toml").write_bytes(PLAIN.encode())
    Path("saved.toml").write_bytes(content)
    np.testing.assert_array_equal(solve("saved.toml").gather(), solve("plain.toml").gather())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "diffusivity",
            "difusivity",
            "equation: unknown key 'difusivity'; did you mean 'diffusivity'",
        ),
        ("[method]", "[methods]", "unknown key 'methods'; did you mean 'method'"),
        ("[method]\n", "", "time: unknown key 'limiter'; it belongs in [method]"),
        ('"local"', '"locale"', "method.limiter: unknown choice 'locale'; did you mean 'local'"),
        ("/ width", "/ widht", "equation.initial: unknown name 'widht'; did you mean 'width'"),
        ("/ width)", "/ width", "equation.initial: the formula lacks a closing"),
        ("nu = 5e-3", "nu = -5e-3", "equation.diffusivity: must not be negative"),
        ("nu = 5e-3", "nu = nan", "parameters.nu: nan is not a finite number"),
        ("nu = 5e-3", 'nu = "9**9**9**9"', "parameters.nu: '9**9**9**9' is not a finite number"),
        ("nu = 5e-3", "nu = 0,005", "write decimals with a point"),
        ("nu = 5e-3", 'nu = "t"', "a diffusivity that varies needs the unsplit scheme"),
        ("nu = 5e-3", "nu = true", "parameters.nu: must be a number"),
        ("radius = 0.1", 'radius = "width"', "is a circle"),
        ('"auto"', "auto", "words go in quotes"),
        ('"auto"', "“auto”", "straight quotes"),
        ('"auto"', "0", "time.step: must be positive"),
        ("end = 0.1", "end = 0.1\nEnd = 0.2", "'end' is given twice"),
        ("end = 0.1", "end = -1", "time.end: the end, -1, is before the start"),
        ("end = 0.1", "", "time.end: is missing"),
        ('"outflow"', '"periodic"', "boundary.x_upper is periodic"),
        ('x_upper = "outflow"', "", "boundary.x_upper is periodic"),
        ('"outflow"', '"dirichlet"', "boundary.x_upper: a Dirichlet side needs its value"),
        ('"outflow"', '"outflow"\nz = "wall"', "boundary.z: the domain has no z axis"),
        ('dirichlet = "0"', 'dirichlet = "exact"', "has no 'exact'"),
        ('dirichlet = "0"', 'dirichlet = "-t"', "boundary.x_lower.dirichlet: its values span"),
        ('dirichlet = "0"', 'dirichlet = "1/y"', "boundary.x_lower.dirichlet: is not finite"),
        ("x = [0, 1]", "x = [1, 0]", "domain.x: the lower end"),
        ("[12, 10]", "[12.5, 10]", "domain.cells: must be a whole number"),
        ("[12, 10]", "[12, 10, 8]", "domain.cells: needs a list of 2"),
        ("[12, 10]", "10_000_000", "domain.cells: 1e+14 nodes need at least"),
        ('["1", "0"]', '["1"]', "equation.velocity: needs a list of 2"),
        ('["1", "0"]', '["u", "0"]', "equation.velocity[x]: cannot depend on u"),
        ('["1", "0"]', '["1/x", "0"]', "equation.velocity[x]: is not finite (inf) at x = 0"),
        ("bounds", 'flux = ["u", "u"]\nbounds', "give only one of flux and velocity"),
        ("exp(-", "log(-", "equation.initial: is not finite"),
        ("[0, inf]", "[0, 0.5]", "outside the bounds [0, 0.5]"),
        ("title", "format_version = 2\ntitle", "upgrade"),
        ("title", "#" * 1_000_001 + "\ntitle", "larger than the limit"),
        ('"Écoulement"', "[" * 5000 + "]" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_file_is_refused_with_its_name_key_and_cause(old, new, words):
    Path("bad.toml").write_text(edited(old, new))
    with pytest.raises(hoc_petsc.InputError) as caught:
        solve("bad.toml")
    assert str(caught.value).startswith("bad.toml: ") and words in str(caught.value)


def test_parameters_that_double_at_every_level_cost_nothing():
    parameters = {"p0": "x"} | {f"p{n}": f"(p{n - 1} + p{n - 1}) / 2" for n in range(1, 100)}
    result = solve(x=(0, 1), cells=8, parameters=parameters, initial="p99", end=0)
    np.testing.assert_array_equal(result.gather(), result.coordinates["x"])


def test_unknown_names_suggest_the_nearest():
    with pytest.raises(hoc_petsc.InputError, match="did you mean 'square-wave'"):
        hoc_petsc.load("squarewave")
    with pytest.raises(hoc_petsc.InputError, match="did you mean 'nu'"):
        hoc_petsc.load("square-wave", parameters={"Nu": 1})
    with pytest.raises(hoc_petsc.InputError, match="did you mean 'velocity'"):
        hoc_petsc.Problem(velocty=[1])
