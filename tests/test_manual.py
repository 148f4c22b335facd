"""Runs what the README and the manual tell users to type."""

import re
import sys
from pathlib import Path

import pytest
import xarray
from PIL import Image
from support import summary_of

import hoc_petsc
from benchmarks.processes import ROOT, execute
from hoc_petsc.problem.statement import example_path

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / page).read_text(), re.M | re.S)


def follow(page, **options):
    """Save each block that starts with a file name, and run each shell block, for its output."""
    output = ""
    for language, text in blocks(page):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            Path(named[1]).write_text(text)
        elif language == "sh":
            commands = re.sub(r"(?<!\S)(scripts|\.venv)/", rf"{ROOT}/\1/", text)
            output += execute("bash", "-ec", commands, **options).stdout
    return output


@pytest.mark.slow
def test_the_readme():
    pictures = ROOT / "demo.png", ROOT / "demo.gif"
    for picture in pictures:
        picture.unlink(missing_ok=True)
    # The test command only lists the tests here: this is one of them.
    output = follow("README.md", environment={"PYTEST_ADDOPTS": "--collect-only -q"}, time_out=900)
    assert "on two ranks" in output and "test_the_readme" in output and pictures[0].exists()
    with Image.open(pictures[1]) as animation:
        assert animation.n_frames == 1 + 24 * 3
    assert ("toml", example_path("coastal-spill").read_text()) in blocks("README.md")
    with xarray.open_dataset("plume.nc") as result:
        assert result.u.min() == 0 and result.u.max() <= 1


@pytest.mark.slow
def test_the_tutorial():
    """Its runs print what its table says, to the two digits that the table gives."""
    tutorial = "docs/start/tutorial.md"
    output, page = follow(tutorial), (ROOT / tutorial).read_text()
    with xarray.open_dataset("spill.nc") as result:
        assert result.u_min.min() == 0 and abs(result.u_mass_error).max() < 1e-14 * 144_000
        assert len(result.time) == 25
    assert output.count("releases  +144000\n") == 2 and "13.2%" in output
    peaks, exports = (re.findall(words + r"(\S+)", output) for words in ("at most ", "x_upper +-"))
    for peak, export in zip(peaks, exports, strict=True):
        assert f"| {float(peak):.2g} | {round(float(export), -2):,.0f} |" in page
    assert len(peaks) == 2 and Path("spill.png").exists() and Path("spill-budget.png").exists()


@pytest.mark.slow
def test_the_page_on_ocean_models():
    page = "docs/tasks/ocean-models.md"
    assert ("toml", example_path("estuary-spill").read_text()) in blocks(page)
    assert "releases  +108000" in follow(page) and Path("spill.png").exists()
    Path("block").write_text(dict(blocks(page))["python"])
    assert execute(sys.executable, "block").stdout.startswith("108000 kg")


@pytest.mark.slow
def test_the_page_on_the_grid():
    page = "docs/tasks/grid.md"
    peak, error = re.search(r"at most (\S+) \+- (\S+)", follow(page)).groups()
    assert f"{float(peak):.2g} ± {error}" in (ROOT / page).read_text()
    assert Path("narrow.png").exists()


@pytest.mark.slow
def test_the_page_on_groundwater():
    page = "docs/tasks/groundwater.md"
    assert ("toml", example_path("pump-and-treat").read_text()) in blocks(page)
    output, text = follow(page), (ROOT / page).read_text()
    # Four cells leak 2.5 m3 a day each, of 100 g/m3, for six years.
    assert f"POND      +{4 * 2.5 * 100 * 6 * 365.25:.0f}" in output
    pumped, caught = (float(re.search(w + r" +(\S+)", output)[1]) for w in ("PUMPS", "pond"))
    assert f"the pump took {-pumped / 1000:,.0f}" in text and f"it is {caught:.3f}" in text
    assert Path("site-probes.csv").exists() and Path("capture.png").exists()
    leak = {"at": [431085.9, 5762375.0], "rate": 1}
    forward = hoc_petsc.load("capture.toml", direction="forward", releases=[leak])
    budget = hoc_petsc.run(forward, progress=False).summary["fields"]["u"]["budget"]
    assert -budget["WEL"] == pytest.approx(caught, rel=1e-2)


@pytest.mark.slow
def test_the_page_on_maps():
    assert "farm" in follow("docs/tasks/answers.md")
    for name in "maps.png", "regions.csv", "outline.geojson":
        assert Path(f"plume-{name}").stat().st_size > 1000


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    ["reference/problem-files", "tasks/running", "tasks/models", "tasks/media", "tasks/steady"],
)
def test_the_problems_and_scripts_of_the_reference_pages(page):
    found = [block for block in blocks(f"docs/{page}.md") if block[0] in ("toml", "python")]
    assert found
    for language, text in found:
        Path("block").write_text(text)
        if language == "python":
            assert execute(sys.executable, "block", ranks=2).stdout.count("\n") == 1
        else:
            for field in summary_of("block", "--overwrite")["fields"].values():
                assert field["run_min"] >= 0 and field["clamped_mass"] < 1e-14


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
