import dataclasses
import pickle
import tomllib

import numpy as np
import pytest

import sweep
from models import discrete, flow, run
from stores import assert_same_bytes, call, records
from sweep.datasets.description import model_of
from sweep.model.printing import as_toml

HARVEST = """
kind = "flow"
equations = { x = "r*x" }
parameters = { r = 1, h = 0.5, T = 1 }
initial = { x = 1 }

[[events]]
every = "T"
set = { x = "(1 - h) * x" }

[[events]]
at = 2.5
set = { x = "3*x" }

[[events]]
when = "x >= 1e6"
set = { x = 0 }
"""


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "harvest.toml").write_text(HARVEST)
    text = 'model = "harvest.toml"\nanalyses = ["endpoint"]\n[values]\nh = [0.2, 0.5]\n'
    (tmp_path / "spec.toml").write_text(text + '[solver]\nt_max = 4\nmethod = "stiff"\n')
    return tmp_path / "spec.toml"


def test_events_go_from_a_file_to_a_store_and_back(spec, tmp_path, capsys):
    for store in ("a", "b"):
        call(capsys, "run", spec, "-o", tmp_path / store)
    ds = sweep.open(tmp_path / "a")
    np.testing.assert_allclose(ds.endpoint[:, 0], 3 * (np.e * (1 - ds.h)) ** 4, rtol=1e-8)
    model = sweep.load_model(tmp_path / "harvest.toml")
    for copy in (
        model_of(ds),
        pickle.loads(pickle.dumps(model)),
        sweep.Model(**tomllib.loads(as_toml(model))),
    ):
        assert dataclasses.replace(copy).events == model.events
    records(tmp_path / "a")[0].unlink()
    call(capsys, "run", spec, "-o", tmp_path / "a")
    assert_same_bytes(tmp_path / "a", tmp_path / "b")


def test_a_store_is_not_resumed_with_other_events(spec, tmp_path, capsys):
    call(capsys, "run", spec, "-o", tmp_path / "a")
    (tmp_path / "harvest.toml").write_text(HARVEST.replace("2.5", "3.5"))
    assert "events" in call(capsys, "run", spec, "-o", tmp_path / "a", status=2)[1]


def test_the_command_simulates_them(spec, tmp_path, capsys):
    call(
        capsys, "simulate", tmp_path / "harvest.toml", "--t-max=2", "--method=stiff", "-o", tmp_path / "x.csv"
    )
    assert np.loadtxt(tmp_path / "x.csv", delimiter=",", skiprows=1)[-1, 1] == pytest.approx(np.e**2 / 4)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"set": {"x": 0}}, "when.*every.*at"),
        ({"when": "x > 1", "at": 2, "set": {"x": 0}}, "when.*at"),
        ({"when": "x > 1"}, "set"),
        ({"whne": "x > 1", "set": {"x": 0}}, "when"),
        ({"at": 1, "first": 2, "set": {"x": 0}}, "first"),
        ({"when": "x - 1", "set": {"x": 0}}, "no condition"),
        ({"when": "x == 1", "set": {"x": 0}}, "Use >= or <="),
        ({"when": "a > 1", "set": {"x": 0}}, "never turns true"),
        ({"when": "y > 1", "set": {"x": 0}}, "'y'"),
        ({"at": 1, "set": {"a": 0}}, "make it a state"),
        ({"at": 1, "set": {"X": 0}}, "no state"),
        ({"at": 1, "set": {"x": "__import__('os')"}}, "new x"),
        ({"at": "x", "set": {"x": 0}}, "uses a state"),
        ({"at": -1, "set": {"x": 0}}, "zero or more"),
        ({"at": float("nan"), "set": {"x": 0}}, "at"),
        ({"every": 0, "set": {"x": 0}}, "more than zero"),
    ],
)
def test_a_bad_event_is_refused_by_its_number(event, words):
    with pytest.raises(sweep.InputError, match=f"(?s)(?i:event 2).*{words}"):
        flow({"x": "a"}, (0,), {"a": 1}, events=[{"at": 1, "set": {"x": 1}}, event])


def test_a_maps_events_come_at_whole_iterations():
    with pytest.raises(sweep.InputError, match="whole number"):
        discrete({"x": "x"}, (1,), events=[{"every": 1.5, "set": {"x": 0}}])


def test_a_swept_interval_that_is_not_positive_fails_only_its_own_set():
    model = sweep.Model(**tomllib.loads(HARVEST))
    ds = run(model, {"T": [1, 0, -1]}, "endpoint", t_max=2)
    assert ds.endpoint.notnull().values.ravel().tolist() == [True, False, False]
