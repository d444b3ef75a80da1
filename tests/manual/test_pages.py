import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sweep
from sbml_files import compartment, document, parameter, reaction, species
from sweep.analyses.declaration import Batch

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def follow(page, folder, languages):
    """Do what the page says, in order, and return what that prints."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    for language, text in blocks(page):
        if language == "toml":
            (folder / text.splitlines()[0].removeprefix("# ")).write_text(text)
        elif language in languages:
            command = ["sh", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            assert "Warning" not in done.stderr
            printed += done.stdout
    return printed


def test_the_readme(tmp_path):
    period, chaotic = follow("README.md", tmp_path, ["python"]).split()
    assert period == "4"
    assert 0.3 < float(chaotic) < 0.45


def test_the_results_page(tmp_path):
    assert 0.2 < float(follow("docs/results.md", tmp_path, ["python"])) < 0.3


def test_the_events_page(tmp_path):
    spikes, rests = follow("docs/events.md", tmp_path, ["python"]).splitlines()
    assert re.findall(r"\d+", spikes) == ["0", "144", "448"]
    assert rests == "[-0.05  0.15  1.05]"


def test_the_attractors_page(tmp_path):
    assert follow("docs/attractors.md", tmp_path, ["python"]) == "[0.27 0.53]\n"


def test_the_outputs_page(tmp_path):
    assert follow("docs/outputs.md", tmp_path, ["python"]) == "48.9\n"  # As from SciPy's events.


@pytest.mark.parametrize("name", ["bifurcations", "equilibria", "gpu", "growing", "integration", "labels"])
def test_the_opening_example_prints_what_its_comments_say(name, tmp_path, monkeypatch, capsys):
    """In this process, which saves the imports."""
    _, text = blocks(f"docs/{name}.md")[0]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SWEEP_GPU", "stand-in")
    exec(text, {})
    plt.close("all")
    promised = re.findall(r"^print\(.*  # (.*)", text, re.MULTILINE)
    assert promised
    assert capsys.readouterr().out.splitlines() == promised


def test_the_recipes(tmp_path):
    printed = follow("docs/recipes.md", tmp_path, ["python", "sh"])
    # Kermack and McKendrick's peak, 1 / (tau ln 2), and the square of the normal's share above -1 sd.
    for known in ("peak 0.301 on day 38.4", "72.13 Hz", "coexistence 0.71, undecided 0.00"):
        assert known in printed
    assert "indices 0.31 0.44 0.0 0.56 0.44 0.24" in printed  # Ishigami's
    assert "stable 1.0 1.0 0.9 0.6 0.4 0.2 0.1" in printed  # As from LAPACK.
    assert "short-longer.zarr --redo undecided --t-max 3000\n" in printed


def test_the_tutorial(tmp_path):
    printed = follow("docs/tutorial.md", tmp_path, ["python", "sh"])
    assert "14,400 sets" in printed
    assert "neimark_sacker" in printed
    for made in ("one.png", "orbits.png", "atlas/index.html"):
        assert (tmp_path / made).stat().st_size > 10_000


def test_the_sbml_page(tmp_path):
    """With a small stand-in for the download."""
    parts = compartment("cell"), species("X", initialConcentration=1), parameter("VM1", 3)
    making = reaction("reaction1", {}, {"X": 1}, "vi - VM1 * X", local={"vi": 0.05})
    (tmp_path / "BIOMD0000000003.xml").write_text(document(*parts, making))
    assert "reaction1_vi = 0.05" in follow("docs/sbml.md", tmp_path, ["sh"])
    ds = sweep.open(tmp_path / "mitosis.zarr")
    np.testing.assert_allclose(ds.final.squeeze(), ds.reaction1_vi / ds.VM1)
    assert (tmp_path / "atlas" / "index.html").stat().st_size > 10_000


def test_the_example_of_a_new_analysis():
    _, text = blocks("docs/architecture.md")[0]
    exec(text, scope := {})
    found = scope["ANALYSIS"].compute(sweep.load_model("logistic"), None, Batch(np.array([[0.5], [3.0]])))
    assert found["initial_rate"].tolist() == [[0.75]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
