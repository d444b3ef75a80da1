"""`sweep atlas`, and the care it takes with the output folder."""

import json
from pathlib import Path

import pytest
from PIL import Image

import sweep
from sweep.atlas.folder import RECORD, write_folder
from sweep.boundaries import for_figures
from sweep.cli import main
from sweep.datasets.selection import selected
from sweep.plan import make_plan
from sweep.spec import read_spec

EXAMPLES = Path(__file__).parents[2] / "examples"


def atlas(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(["atlas", *map(str, arguments)])
    return ending.value.code


def names(folder):
    return {path.name for path in folder.iterdir()} - {RECORD}


def test_a_slice_as_a_folder(plane_store, tmp_path, capsys):
    assert atlas(plane_store, "-o", tmp_path, "--select", "alpha3=1.1") == 0
    assert str(tmp_path / "index.html") in capsys.readouterr().out
    assert {"index.html", "regime.png", "regime.pdf", "lyapunov.png", "branches_N2.png"} <= names(tmp_path)
    assert Image.open(tmp_path / "lyapunov.png").info["dpi"][0] == pytest.approx(300, abs=0.1)


def test_an_atlas_without_curves_follows_none(plane_store, tmp_path, monkeypatch):
    monkeypatch.setattr(for_figures, "_kept", {})
    assert atlas(plane_store, "-o", tmp_path, "--select", "alpha3=1.1", "--no-curves") == 0
    assert "regime.png" in names(tmp_path) and "branches_N2.png" not in names(tmp_path)
    assert not for_figures._kept


@pytest.mark.parametrize(("ending", "mark"), [("svg", b"<svg"), ("PDF", b"%PDF")])
def test_one_picture(plane_store, tmp_path, ending, mark):
    assert atlas(plane_store, "-o", tmp_path / f"figure.{ending}") == 0
    assert names(tmp_path) == {f"figure.{ending}"}
    assert mark in (tmp_path / f"figure.{ending}").read_bytes()[:400]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--select", "alpha=2"], "Did you mean"),
        (["--select", "alpha2"], "name=value"),
        (["--select", "alpha2=nan"], "Give a number"),
        (["--select", "alpha2=40"], "from 1.1 to 4"),
        (["--select", "alpha2=4", "--select", "alpha2=4"], "twice"),
        (["--select", "alpha2=4", "--select", "alpha3=4"], "sweep analyze"),
        (["-o", "figure.jpg"], ".png"),
    ],
)
def test_mistakes_write_nothing(plane_store, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert atlas(plane_store, *arguments) == 2
    assert message in capsys.readouterr().err
    assert not names(tmp_path)


def test_a_selection_takes_the_nearest_value_and_says_so(plane):
    with pytest.warns(UserWarning, match="nearest, 4"):
        assert selected(plane, ["alpha2=3.99"]).alpha2 == 4


def test_someone_elses_page_and_the_store_are_left_alone(plane_store, tmp_path):
    (tmp_path / "index.html").write_text("my site")
    for out in (tmp_path, tmp_path / "index.html" / "atlas", plane_store, plane_store / "regime" / "a.png"):
        assert atlas(plane_store, "-o", out) == 2
    assert (tmp_path / "index.html").read_text() == "my site"


def test_only_untouched_files_of_an_earlier_atlas_are_replaced_or_removed(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_folder(tmp_path, {"kept.png": b"1", "stale.png": b"1", "edited.png": b"1"})
    (tmp_path / "edited.png").write_text("retouched")
    with pytest.raises(sweep.InputError, match="edited"):
        write_folder(tmp_path, {"kept.png": b"2", "edited.png": b"2"})
    assert (tmp_path / "kept.png").read_text() == "1"
    write_folder(tmp_path, {"kept.png": b"2"})
    contents = {name: (tmp_path / name).read_text() for name in names(tmp_path)}
    assert contents == {"notes.txt": "mine", "kept.png": "2", "edited.png": "retouched"}


def test_a_record_cannot_reach_outside_its_folder(tmp_path):
    write_folder(tmp_path, {"outside.txt": b"1"})
    [(_, digest)] = json.loads((tmp_path / RECORD).read_text())
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / RECORD).write_text(json.dumps([["../outside.txt", digest]]))
    write_folder(tmp_path / "inner", {"a.png": b"1"})
    assert (tmp_path / "outside.txt").exists()


@pytest.mark.parametrize(
    "name", ["commensal", "prey_predator", "mutualism", "discrete_commensal", "logistic", "hastings_powell"]
)
def test_the_examples_can_be_planned(name):
    spec = read_spec(EXAMPLES / f"{name}.toml")
    assert make_plan(spec.model, spec.values, spec.analyses, spec.solver).model.name == name
