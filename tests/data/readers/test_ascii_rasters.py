"""Esri's and GRASS's ASCII grids are placed by their headers."""

from pathlib import Path

import numpy as np
import pytest
from support import command

from hoc_petsc import InputError, Problem

# The centres of cells 10 wide, from the corner (1000, 2000). The first row is the northernmost.
X, Y = np.meshgrid(1005.0 + 10 * np.arange(5), 2055.0 - 10 * np.arange(6))
ROWS = "".join(" ".join(map(str, row)) + "\n" for row in X + 2 * Y)
CORNER = "ncols 5\nnrows 6\nxllcorner 1000\nyllcorner 2000\ncellsize 10\nNODATA_value -1\n"


def model_of(text, **keys):
    Path("bed.asc").write_text(text)
    source = {"file": "bed.asc", **keys}
    return Problem(like="bed.asc", initial=0, source=source, boundary={"all": "wall"}, end=1)._model


@pytest.mark.parametrize(
    "text",
    [
        CORNER + ROWS,
        CORNER.upper().replace(" ", "\t ") + ROWS.replace(".", ",").replace("\n", "\r\n"),
        CORNER + ROWS.replace(" ", "\n", 7),
        CORNER + ROWS.replace("\n", " "),
        "nrows 6\nncols 5\nxllcenter 1005\nyllcenter 2005\ndx 10\ndy 10\n" + ROWS,
        "north: 2060\nsouth: 2000\neast: 1050\nwest: 1000\nrows: 6\ncols: 5\n" + ROWS,
    ],
    ids=["corner", "upper case", "wrapped", "one line", "centre", "GRASS"],
)
def test_the_header_gives_the_box_and_places_the_values(text):
    model = model_of(text)
    assert [(a.lower, a.upper, a.nodes) for a in model.axes] == [(1005, 1045, 5), (2005, 2055, 6)]
    assert model.equations[0].source.evaluate(x=1012, y=2007) == pytest.approx(5026, rel=1e-14)


def test_no_data_is_a_gap():
    source = model_of(CORNER + ROWS.replace("5115.0", "-1.0", 1), missing=7).equations[0].source
    assert source.evaluate(x=np.array([1005, 1015]), y=2055).tolist() == [7, 5125]


def test_oblong_cells_in_the_feet_of_the_projection():
    Path("bed.prj").write_text('PROJCS["a",GEOGCS["b",UNIT["Degree",0.01745]],UNIT["Foot",0.3048]]')
    model = model_of(CORNER.replace("cellsize 10", "dx 10\ndy 20") + ROWS)
    assert [axis.upper for axis in model.axes] == pytest.approx([1045 * 0.3048, 2110 * 0.3048])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CORNER + ROWS[:-8], "it has 29 values, not its header's 6 rows of 5"),
        (CORNER.replace("cellsize 10\n", "") + ROWS, "its header has no dx or cellsize"),
        (CORNER + ROWS.replace("5115.0", "5115x", 1), "line 7: '5115x' is not a number"),
    ],
)
def test_a_damaged_raster_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        model_of(text)


def test_inspect_describes_it():
    Path("bed.asc").write_text(CORNER + ROWS)
    printed = command("inspect", "bed.asc").stdout
    assert "6 points from 2005 to 2055" in printed and 'variable = "bed"' in printed
