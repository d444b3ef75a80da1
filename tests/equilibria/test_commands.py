"""`sweep analyze` and `sweep simulate`."""

import csv
import json

import numpy as np
import pytest
from matplotlib.image import imread

from sweep.cli import main

FIG_2 = "a1=0.07 a11=1.488 a12=0.16 a13=0.76 a2=0.552 a22=0.84 a23=0.392 a3=0.6 a33=0.288 a31=0.552"
FIG_2 += " N1=0.504 N2=0.95 N3=1.512"
SPEC = """
[model]
kind = "map"
equations = { x = "r * x * (1 - x/K)" }
parameters = { r = 2, K = 1 }
initial = { x = 0.3 }
[values]
r = [2.5, 3.2]
K = "2 * r"
x = 0.7
"""


@pytest.fixture
def command(capsys):
    def call(*words, status=0):
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, words)))
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed

    return call


@pytest.fixture
def analyze(command):
    return lambda *words: json.loads(command("analyze", *words, "--json").out, parse_constant=pytest.fail)


def test_the_report_on_a_stable_community(command, analyze):
    report, text = analyze("mutualism"), command("analyze", "mutualism").out
    assert [one["verdict"] for one in report["equilibria"]] == ["unstable"] * 7 + ["stable"]
    assert report["global_attractor"] == report["fate"]["equilibrium"] == 7
    a = np.array([[-0.97, 0.13, 0.37], [0, -0.53, 0.3], [0.3, 0, -0.97]])
    weighted = np.diag(list(report["weights"].values())) @ a
    assert (np.linalg.eigvalsh(weighted + weighted.T) < 0).all()
    assert report["dominance"]["pairs"]["N1=N3"]["reversal_time"] == pytest.approx(0.70791, abs=1e-5)
    for part in ("E8 (N1+N2+N3) attracts every positive state", "0.7662181", "0.7079", "Weights"):
        assert part in text


def test_a_blow_up_is_reported_with_the_reversal_before_it(analyze):
    report = analyze("mutualism", *FIG_2.split())
    assert (report["globally_stable"], report["weights"]) == ("not_certified", None)
    assert report["fate"]["regime"] == "diverged"
    assert report["fate"]["stop_time"] == pytest.approx(6.846489, abs=1e-4)
    assert not report["equilibria"][7]["feasible"]
    assert report["dominance"]["pairs"]["N1=N2"]["reversal_time"] == pytest.approx(2.50322, abs=1e-5)


def test_the_origin_of_prey_predator_is_the_global_attractor(command):
    assert "E1 (none) attracts every positive state" in command("analyze", "prey_predator").out


@pytest.mark.parametrize(("alpha1", "verdict"), [(1.5, "unstable"), (0.25, "nonhyperbolic")])
def test_a_multiplier_on_the_boundary_does_not_hide_one_beyond_it(analyze, alpha1, verdict):
    report = analyze("discrete_commensal", f"alpha1={alpha1}", "alpha2=0.25", "alpha3=3")
    (found,) = (one for one in report["equilibria"] if one["name"] == "N3")
    assert (found["stability"], found["verdict"]) == ("nonhyperbolic", verdict)


def test_a_search_says_that_it_is_one(command):
    assert "found by a search" in command("analyze", "henon").out


def test_a_spec_or_a_store_supplies_its_model_and_fixed_values(command, analyze, tmp_path):
    spec, store = tmp_path / "spec.toml", tmp_path / "store"
    spec.write_text(SPEC)
    command("run", spec, "-o", store)
    report = analyze(spec, "r=3.2")
    assert report == analyze(store, "r=3.2", "--max-period=8")
    assert (report["parameters"], report["initial"]) == ({"r": 3.2, "K": 6.4}, {"x": 0.7})
    assert report["fate"]["period"] == 2
    assert report["cycles"][0]["leading"] == pytest.approx(0.16)
    assert "sweeps r" in command("analyze", store).err


def test_a_forced_model_has_a_fate_and_no_equilibria(command, tmp_path):
    path = tmp_path / "forced.toml"
    path.write_text(
        'kind="flow"\nname="\\u001b[31m"\nforcing_period="2*pi"\nequations={x="sin(t) - x"}\ninitial={x=0}'
    )
    text = command("analyze", path).out
    assert "depends on t" in text
    assert "Fate: periodic" in text
    assert "\x1b" not in text


def test_simulate_writes_a_table(command, tmp_path):
    command("simulate", "logistic", "r=2", "x=1/4", "--t-max", 2, "-o", tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["time", "x"]
    assert np.array(rows, float).tolist() == [[0, 0.25], [1, 0.375], [2, 0.46875]]


def test_simulate_draws_and_says_when_the_orbit_ends_early(command, tmp_path):
    printed = command("simulate", "mutualism", *FIG_2.split(), "-o", tmp_path / "new" / "a.png")
    assert "diverges. The trajectory ends at t = 6.8" in printed.err
    assert imread(tmp_path / "new" / "a.png").std() > 0.05


def test_simulate_draws_a_pdf_as_the_atlas_does(command, tmp_path):
    command("simulate", "lorenz", "--t-max", 1, "-o", tmp_path / "a.pdf")
    content = (tmp_path / "a.pdf").read_bytes()
    assert b"/CIDFontType2" in content
    assert b"/Type3" not in content
    assert b"/CreationDate" not in content


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze mutualsm", "Did you mean 'mutualism'"),
        ("analyze logistic r", "not NAME=VALUE"),
        ("analyze logistic r=1 r=2", "given twice"),
        ("analyze logistic R=1", "Did you mean 'r'"),
        ("analyze logistic r=nan", "nan"),
        ("analyze logistic r=3,2", "decimals with a point"),
        ("analyze logistic --dt 0.1", "no step size"),
        ("analyze missing.zarr", "missing.zarr"),
        ("simulate logistic -o a.jpg", ".png"),
    ],
)
def test_mistakes_get_one_message(command, words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert message.lower() in command(*words.split(), status=2).err.lower()
    assert not list(tmp_path.iterdir())


def test_an_expression_in_a_tables_column_counts_as_swept(command, tmp_path):
    (tmp_path / "sets.csv").write_text("k\n1.5\n1.6\n")
    (tmp_path / "spec.toml").write_text('model = "logistic"\ntable = "sets.csv"\n[values]\nr = "2 * k"\n')
    printed = command("simulate", tmp_path / "spec.toml", "--t-max", 1, "-o", tmp_path / "a.csv")
    assert "sweeps r. Give NAME=VALUE" in printed.err
