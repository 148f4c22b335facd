"""A table's times become UTC, or are refused."""

from pathlib import Path

import pytest

from hoc_petsc import InputError, Problem


def hours_of(heading, cells, start="2024-01-10"):
    """The hours from the start, in UTC, to each row."""
    Path("log.csv").write_text(f"Load;{heading}\n" + "".join(f"1;{cell}\n" for cell in cells))
    source = {"file": "log.csv", "variable": "Load"}
    problem = Problem(x=[0, 1], cells=4, initial=0, source=source, start=start, end="1 h")
    clock = problem._model.equations[0].source.node.data.series.time_axis
    return (clock.since(problem._model.epoch) / 3600).tolist()


def noons(suffix=""):
    return [f"2024-01-{day} 12:00{suffix}" for day in ("09", "11")]


@pytest.mark.parametrize(
    ("heading", "suffix", "ahead"),
    [
        ("Date (EST)", "", -5),
        ("date_est", "", -5),
        ("Zeit [MEZ]", "", 1),
        ("Time (CET)", "", 1),
        ("Time (UTC+2)", "", 2),
        ("Time (UTC + 5:30)", "", 5.5),
        ("Date Time, GMT-05:00", "", -5),
        ("Date (local time, UTC−3)", "", -3),
        ("Date (+01:00)", "", 1),
        ("Date (Australia/Sydney)", "", 11),
        ("Date et heure (yyyy-mm-dd hh:mm)", "", 0),
        ("Date", " PST", -8),
        ("Date", " (CEST)", 2),
        ("Date", " UTC+2", 2),
        ("Date", " Europe/Berlin", 1),
        ("Date (UTC+8)", " CST", 8),
        ("Date (UTC+2)", "+02:00", 2),
        ("Date (local)", "Z", 0),
        ("Date;tz_cd", ";EDT", -4),
    ],
)
def test_a_zone_in_the_heading_the_cells_or_a_column(heading, suffix, ahead):
    assert hours_of(heading, noons(suffix)) == [-12 - ahead, 36 - ahead]


@pytest.mark.parametrize(
    ("heading", "suffix"),
    [
        *((f"Date ({zone})", "") for zone in ("local time", "CST", "ET", "CET/CEST", "WAT")),
        ("Date (Europe/Atlantis)", ""),
        ("Date", " IST"),
    ],
)
def test_an_ambiguous_zone_is_refused_with_what_to_write(heading, suffix):
    with pytest.raises(InputError, match=r"line 2: the time zone .* ambiguous.* Date \(UTC-6\)"):
        hours_of(heading, noons(suffix))


def test_the_hour_that_comes_twice():
    """New York went from UTC-4 to UTC-5 at 02:00 on 3 November 2024."""
    cells = [f"2024-11-03 {hour:02}:00" for hour in (0, 1, 1, 2)]
    assert hours_of("Date (America/New_York)", cells, "2024-11-03 04:00") == [0, 1, 2, 3]
    with pytest.raises(InputError, match="clocks in America/New_York changed"):
        hours_of("Date (America/New_York)", cells[::-1], "2024-11-03 04:00")
