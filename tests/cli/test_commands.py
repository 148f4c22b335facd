import json
import os
import pty
import select
import sys
from pathlib import Path

import numpy as np
import pytest
from file_support import cli, cli_refusal, colours_in
from support import RUN2D, refusal, solve, summary_of

from benchmarks.processes import execute, started
from hoc_petsc.cli import main
from hoc_petsc.output import progress
from hoc_petsc.studies import paper_tables


def test_the_summary_has_the_documented_keys_and_follows_the_flags():
    flags = "--cells 20x24 --end 0.01 --step h/50 --limiter none --integrator ssprk104 --tvb 9"
    summary = summary_of("rotating-gaussian", *flags.split(), "--set", "nu=0.1", ranks=2)
    expected = solve(
        "rotating-gaussian", cells=(20, 24), end=0.01, step="h/50", limiter="none",
        integrator="ssprk104", tvb=9, parameters={"nu": 0.1},
    ).summary  # fmt: skip
    assert " ".join(summary) == "time steps step cells ranks engine scheme seconds fields"
    assert (summary["cells"], summary["steps"], summary["ranks"]) == ([20, 24], 6, 2)
    keys = "bounds min max run_min run_max mass mass_error clamped_mass centre_of_mass"
    keys += " numerical_mixing error_max error_l2"
    assert list(summary["fields"]["u"]) == [*keys.split(), "budget", "probes", "regions"]
    assert summary["fields"]["u"]["bounds"] == [None, None]
    assert summary["fields"]["u"]["error_l2"] == pytest.approx(expected["fields"]["u"]["error_l2"])


def test_the_script_alone_leaves_a_picture():
    output = execute(sys.executable, RUN2D, "--cells", "60x30", "--end", "4 h", ranks=2).stdout
    assert output.count("bounds") == 1 and colours_in("coastal-spill.png") > 100


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run absent.toml", "no such problem file"),
        ("run gaussian-1d --cell 5", "did you mean '--cells'"),
        ("run gaussian-1d --set mu=1", "unknown name 'mu'"),
        ("run gaussian-1d --end -1", "before the start"),
        ("run gaussian-1d --restart absent.nc", "no such checkpoint"),
        ("run corner.toml", "corner.toml: equation.initial: is not finite (inf) at x = 0.9"),
        ("convergence gaussian-1d --cells 50", "two or more grids"),
        ("reproduce gausian-1d", "did you mean 'gaussian-1d'"),
        ("ploot", "did you mean 'plot'"),
    ],
)
def test_bad_input_is_one_message_on_any_rank_count(arguments, words, ranks):
    Path("corner.toml").write_text(
        "domain = { x = [0, 1], cells = 10 }\ntime.end = 1\nequation.initial = '1 / (x < 0.85)'"
    )
    assert words in cli_refusal(arguments, ranks)


def test_a_launcher_passes_on_the_message_and_the_exit_status():
    assert "no such checkpoint" in refusal("run", "gaussian-1d", "--restart", "absent.nc", ranks=3)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_run_says_once_which_scheme_it_takes_and_why(ranks, capfd):
    errors = cli("run gaussian-1d --end 0", ranks)[1]
    assert errors.startswith("scheme: split") and errors.count("\n") == 1
    solve("gaussian-1d", end=0)
    assert capfd.readouterr() == ("", "")


def test_an_example_can_be_copied_out_and_run():
    assert "rotating-gaussian" in cli("examples")[0]
    cli("examples fisher-kpp mine.toml")
    assert "exists" in cli_refusal("examples swirl mine.toml")
    assert json.loads(cli("run mine.toml --json")[0])["fields"]["u"]["error_max"] < 1e-3


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("exact", "cells", "reference"),
    [
        (True, "16,32,64", "exact"),
        (False, "16,32,64", "next grid"),
        (False, "20,30,45", "next grid"),
    ],
)
def test_convergence_finds_fourth_order(exact, cells, reference, ranks):
    Path("wave.toml").write_text(
        "domain = { x = [0, 1], cells = 10 }\ntime = { end = 0.2, step = 'h/4' }\n[equation]\n"
        f"velocity = [1]\nbounds = 'none'\n{'exact' if exact else 'initial'} = 'sin(2*pi*(x - t))'"
    )
    study = json.loads(cli(f"convergence wave.toml --cells {cells} --json", ranks)[0])
    assert study["reference"] == reference
    assert study["rows"][-1]["order_l2"] == pytest.approx(4, abs=0.1)
    assert colours_in("wave-convergence.png") > 50


@pytest.mark.parametrize("ranks", [1, 2])
def test_convergence_thins_data_from_a_file(ranks):
    x, y = np.meshgrid(np.arange(48) / 48, np.arange(25) / 24)
    np.savetxt("start.csv", np.sin(2 * np.pi * x) * np.cos(np.pi * y), delimiter=",")
    errors = []
    for initial in "{ file = 'start.csv' }", "'sin(2*pi*x) * cos(pi*y)'":
        Path("wave.toml").write_text(
            "domain = { x = [0, 1], y = [0, 1], cells = [48, 24] }\nboundary.y = 'wall'\n"
            f"time.end = 0.1\n[equation]\nvelocity = [1, 0]\nbounds = 'none'\ninitial = {initial}"
        )
        printed = cli("convergence wave.toml --cells 12,24,48 --json", ranks)[0]
        errors.append([row["error_l2"] for row in json.loads(printed)["rows"]])
        if "file" in initial:
            assert "48x24 cells" in cli_refusal("convergence wave.toml --cells 20,48")
    assert errors[0] == pytest.approx(errors[1], rel=1e-8)


def test_reproduce_fails_when_a_table_is_off(monkeypatch, capsys):
    wrong = paper_tables.PaperTable(
        0.01, 50, (paper_tables.TableRow(50, "none", 1.4e-6, 2.6386e-6),)
    )
    monkeypatch.setitem(paper_tables.TABLES, "coupled-burgers", wrong)
    assert main(["reproduce", "coupled-burgers", "--quick"]) == 1
    assert "OFF" in capsys.readouterr().out


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_shows_a_bar_with_the_time_left(ranks):
    screen, terminal = pty.openpty()
    with started("hoc-petsc", "run", "gaussian-1d", "--end", 90, ranks=ranks, stderr=terminal):
        os.close(terminal)
        shown = b""
        while b"left" not in shown:
            assert select.select([screen], [], [], 60)[0]
            shown += os.read(screen, 1000)
    opening, bar = shown.split(b"%|", 1)
    assert opening.startswith(b"scheme: split") and b"\n" not in bar


def test_a_log_gets_plain_lines_at_growing_gaps(monkeypatch, capsys):
    seconds = iter(range(1000))
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(seconds))
    bar = progress.ProgressBar()
    for second in range(1, 100):
        bar.advance(second / 100, "going")
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 5 and lines[-1] == " 80%  going, 01:20 gone, 00:20 left"
