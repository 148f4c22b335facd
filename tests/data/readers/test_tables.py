"""Tables as instruments and spreadsheets save them."""

import datetime
import re
from pathlib import Path

import numpy as np
import pytest
from support import solve

from hoc_petsc import InputError, Problem

TIMES = [
    datetime.datetime(2016, 1, 14, hour, minute) for hour, minute in ((0, 0), (6, 10), (13, 0))
]
LOADS = [0.5, 2.25, 1.0]
SECONDS = np.array([0, 22200, 46800.0])
X, Y = np.meshgrid(np.arange(5) / 4, np.arange(6) / 2)
GRID = X + 10 * Y + 0.25


def source_of(text, settings, **keys):
    Path("table.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    data = {"file": "table.csv", **keys}
    return Problem(cells=4, initial=0, source=data, **settings)._model.equations[0].source


def load_at(text, **keys):
    settings = {"x": [0, 1], "start": "2016-01-14", "end": "13 h"}
    return source_of(text, settings, **{"variable": "load"} | keys).evaluate(t=SECONDS).tolist()


def log(head="Date,Load", row="{t:%Y-%m-%d %H:%M},{v}"):
    rows = (
        row.format(t=t, v=v, n=n, s=s)
        for n, (t, v, s) in enumerate(zip(TIMES, LOADS, SECONDS, strict=True))
    )
    return "\n".join([head, *rows]) + "\n"


def as_saved(text):
    """The same comma-separated table in other encodings, separators, decimal marks and cases."""
    semicolons = text.replace(",", ";")
    yield from (
        text,
        text.upper(),
        text.lower(),
        text.replace("\n", "\r\n"),
        text.replace(",", ", "),
    )
    yield from (text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    yield from (text.replace(",", mark) for mark in ("\t", "|", ";", " "))
    commas = re.sub(r"(\d)\.(\d)", r"\1,\2", semicolons)
    yield from (commas, commas.replace(";", "\t"), commas.replace(";", " "))
    yield re.sub(r"[^;\n]+", r'"\g<0>"', commas).replace(";", ",")
    yield "Site 4, März 2016\n\n" + text + ",,\n"
    yield "sep=;\nA title;;\n;;\n" + commas


@pytest.mark.parametrize(
    "text",
    [
        log(",Date,Load,Note", "{n},{t:%Y-%m-%dT%H:%M:%SZ},{v},fine"),
        log("Date,Load,Note", '{t:%d.%m.%Y %H:%M},{v},"a note, on\ntwo lines"'),
        log("When,Load", "{t:%m/%d/%Y %I:%M %p},{v}"),
        log("Date,Load", "{t:%d/%m/%y %H:%M:%S},{v}"),
        log("Date,Load", "{t:%d-%b-%Y %H:%M},{v}"),
        log("Date;Load", "{t:%B %d, %Y %H:%M};{v}"),
        log("Date,Time,T,Load", "{t:%Y/%m/%d},{t:%H:%M},4,{v}"),
        log("Date Time Load", "{t:%Y-%m-%d} {t:%H:%M} {v}"),
        log("timestamp,Load", "{t:%Y%m%d%H%M},{v}"),
        log("#YY MM DD hh mm Load\n#yr mo dy hr mn kg/s", "{t:%Y %m %d %H %M} {v}"),
        log("Station,7\nDate,14.01.2016\n\ntime [s],Load [kg/s]", "{s},{v}"),
        log('"TOA5","Site"\n"TIMESTAMP","RECORD","Load"\n"TS","RN","kg/s"\n"","","Avg"',
            '"{t}",{n},{v}'),
        log() + "2016-01-14 13:00,1.0\n",
        "Date,Load\n" + "".join(log().splitlines(True)[:0:-1]),
        "Time (UTC+2),Load\n2016-01-14 02:00,.5\n2016-01-14 08:10,2.25\n2016-01-14 15:00,1\n",
        "timestamp,Load\n1452729600,.5\n1452751800,2.25\n1452776400,1\n",
        "time_min,Load\n0,.5\n370,2.25\n780,1\n",
        *as_saved(log()),
        *as_saved(log("Date,Load,Note", '{t},{v},"')),
        log("Note,Date,Site,Load", '",{t},",{v}'),
        log("Date,Note,Load", '{t},"see above,{v}'),
        log("Date,Note,Load", '{t},6" pipe,{v}'),
        log("Date,Note,Load", '{t},"opened,\n3 turns\n",{v}'),
    ],
    ids=lambda text: "",
)  # fmt: skip
def test_a_log_however_it_is_saved(text):
    assert load_at(text) == LOADS


def test_one_station_of_several_that_have_times_of_their_own():
    text = log("Date,Load,Site", "{t},{v},Weir") + "2016-01-14 03:00:00,9,Mill\n"
    assert load_at(text, select={"site": "weir"}) == LOADS


def test_a_ditto_mark_repeats_the_cell_above():
    text = 'Date,Site,Load\n2016-01-14,Weir,2\n2016-01-14 06:10,",3\n2016-01-14 13:00,","\n'
    assert load_at(text, select={"site": "Weir"}) == [2, 3, 3]


def test_a_stray_quotation_mark_in_a_long_log_is_refused_with_its_line():
    text = 't,Note,Load\n0,"open,1\n' + "".join(f"{n},fine,1\n" for n in range(1, 20_000))
    with pytest.raises(InputError, match="line 2: .* quotation mark"):
        load_at(text)


def points(head="x,y,u", row="{x},{y},{u}"):
    order = np.random.default_rng(2).permutation(X.size)
    rows = [row.format(x=X.flat[n], y=Y.flat[n], u=GRID.flat[n], n=n, mm=1000 * X.flat[n],
                       cm=100 * GRID.flat[n]) for n in order]  # fmt: skip
    return "\n".join([head, *rows]) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        points("# x y u flag", "{x:e} {y:e} {u:e} 0"),
        points("id,Y,X,T,u,note", "{n},{y},{x},{n},{u},ok"),
        points("x [mm];y [m];u [cm/s];depth", "{mm};{y};{cm};{n}"),
        points("x,y,z,u", "{x},{y},{n},{u}"),
        points("x,y,u\nmm,m,cm/s", "{mm},{y},{cm}"),
        points('TITLE = "B"\nVARIABLES = "x", "y", "u"\nZONE I=5, J=6', "{x} {y} {u}"),
        *as_saved(points()),
    ],
    ids=lambda text: "",
)
def test_a_row_for_each_point_in_any_order(text):
    source = source_of(text, {"x": [0, 1], "y": [0, 2.5], "end": 1}, variable="u")
    assert source.variables == {"x", "y"}
    assert source.evaluate(x=0.3, y=1.2) == pytest.approx(12.55, rel=1e-14)


def test_rows_for_points_and_times_with_some_left_out():
    rows = [f"{t},{x},{t + x}" for x in range(5) for t in (0, 2) if (t, x) != (2, 4)]
    source = source_of(
        "\n".join(["t,x,u", *rows]), {"x": [0, 4], "end": 2, "boundary": {"x": "wall"}}, missing=-4
    )
    assert source.evaluate(x=np.array([1.5, 4]), t=1).tolist() == [2.5, 0]


def grid(head="", label=""):
    rows = (label.format(n) + ",".join(map(str, row)) for n, row in enumerate(GRID))
    return head + "\n".join(rows) + "\n"


def initial_from(text, **box):
    Path("grid.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    box = box or {"y": [0, 1], "cells": [5, 6]}
    return solve(x=[0, 1], end=0, initial={"file": "grid.csv"}, **box).gather()


def test_a_bare_grid_or_line_however_it_is_saved():
    for text in [*as_saved(grid()), grid(",0,1,2,3,4\n", "{},"), grid("x0,x1,x2,x3,x4\n")]:
        assert np.array_equal(initial_from(text), GRID), text
    for text in [*as_saved("u\n0.5\n7.25\n3.5\n4.5\n"), "0,5\n7,25\n3,5\n4,5\n"]:
        assert initial_from(text, cells=4).tolist() == [0.5, 7.25, 3.5, 4.5], text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (grid().replace("0.25", "O.25", 1), "line 1: 'O.25' is not a number"),
        (grid().replace("0.75", "0.7.5", 1), "line 1: '0.7.5' is not a number"),
        ('"1,000.5",' * 5 + "\n" + grid().partition("\n")[2], "line 1: '1,000.5' is not a number"),
    ],
)
def test_a_bad_first_row_is_not_taken_for_a_header(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        initial_from(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Date,Load\n01/02/2016,1\n02/02/2016,1\n", "line 2: the date '01/02/2016' is ambiguous"),
        (log().replace("06:10", "16:10"), "out of order in lines 3 and 4"),
        (log() + "2016-01-14 13:00,3\n", "lines 4 and 5 have the same Date"),
        (log().replace("0.5", "0.5x"), "line 2: '0.5x' is not a number"),
        (log().replace("01-14 06", "02-30 06"), "line 3: there is no such date"),
        (log() + "Total,3.75\n", "line 5: 'Total' is not a date"),
        (log("Date;Load", "{t};1,250"), "decimals or thousands"),
        (log("Date;Load", "{t};{v}").replace("0.5", "0,5").replace("2.25", "2.250"), "thousands"),
        (log().replace("2.25", "2,25"), "line 3 has 3 cells"),
        (log("Date,Load", "42383.{n},{v}"), "line 2: Date has the number 42383 for a date"),
        (log("Load,Date", "{v},{t}").replace("2.25", "#DIV/0!"), "line 3: '#DIV/0!' is not a"),
        ("x,load\n0,1\ninf,1\n", "line 3: has inf for its x"),
        (log("Date,Flow"), "no variable 'load': set 'variable' to one of Flow"),
        ("x,y,load\n" + "".join(f"{n},{n * n % 23},1\n" for n in range(12)), "scattered"),
    ],
)
def test_bad_tables_are_refused_with_the_line(text, words):
    with pytest.raises(InputError) as refusal:
        Path("table.csv").write_text(text)
        source = {"file": "table.csv", "variable": "load"}
        solve(x=[0, 1], cells=4, start="2016-01-14", end="13 h", initial=0, source=source)
    assert "table.csv" in str(refusal.value) and words in str(refusal.value)


@pytest.mark.parametrize(("order", "days"), [("day first", 1), ("month first", 31)])
def test_the_order_of_an_ambiguous_date_can_be_stated(order, days):
    settings = {"x": [0, 1], "start": "2016-01-01", "end": 1}
    source = source_of("Date,Load\n01/01/2016,1\n02/01/2016,2\n", settings, dates=order)
    assert source.frame_times(0, 1).tolist() == [0, days * 86400]
