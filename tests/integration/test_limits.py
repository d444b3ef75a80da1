"""A run goes as far as it was asked to, or says which setting stopped it."""

import numpy as np
import pytest

import sweep
from models import flow, run
from stores import call
from sweep import Regime
from sweep.analyses.classes import Ending, Limit

ANALYSES = ["fate", "endpoint", "trajectory", "dominance", "orbit", "spectrum"]
STIFF = flow({"x": "k*(y - x)", "y": "z", "z": "-x + 0.1*(1 - y^2)*z"}, (0, 1, 0), {"k": 1})


def outcome(ds, analysis):
    return ds["regime" if analysis == "fate" else f"{analysis}_status"]


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_steady_run_of_millions_of_steps_reaches_its_end(analysis):
    ds = run("lorenz", {}, analysis, t_max=60_000)
    assert outcome(ds, analysis) == (Regime.CHAOTIC if analysis == "fate" else Ending.REACHED)
    assert ds[f"{analysis}_limit"] == Limit.NONE
    if analysis == "spectrum":
        np.testing.assert_allclose(ds.spectrum, [0.906, 0, -14.572], atol=0.003)


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize(("k", "max_steps"), [(1e3, 2000), (1e12, None)])
def test_a_set_that_runs_out_of_steps_says_so(analysis, k, max_steps, tmp_path, capsys):
    settings = {"t_max": 20, "max_steps": max_steps, "points": 5, "method": "explicit"}
    ds = run(STIFF, {"k": [30, k]}, analysis, store=tmp_path / "s", **settings)
    assert (outcome(ds, analysis) == Ending.FAILED).values.tolist() == [False, True]
    assert ds[f"{analysis}_limit"].values[1] == Limit.MAX_STEPS
    assert f"{analysis}: 1 set ended at the limit max_steps" in call(capsys, "info", tmp_path / "s")[0]


@pytest.mark.parametrize("analysis", ANALYSES[:4])
def test_a_step_that_is_too_large_says_so(analysis):
    ds = run(STIFF, {"k": 100}, analysis, t_max=20, dt=0.1)
    assert (outcome(ds, analysis), ds[f"{analysis}_limit"]) == (Ending.FAILED, Limit.DT)


@pytest.mark.parametrize("analysis", ANALYSES)
def test_no_limit_is_blamed_for_the_models_own_end(analysis):
    model = flow({"x": "x^2 if a > 0 else log(a)", "y": "-y"}, (1, 1), {"a": 1})
    ds = run(model, {"a": [1, -1]}, analysis, t_max=5)
    assert outcome(ds, analysis).values.tolist() == [Ending.DIVERGED, Ending.FAILED]
    assert (ds[f"{analysis}_limit"] == Limit.NONE).all()


def test_an_undecided_set_names_what_ended_it():
    slow = {"r": 3.56994567}
    assert sweep.run("logistic", slow, t_max=400).fate_limit == Limit.T_MAX
    assert sweep.run("logistic", slow, max_steps=400).fate_limit == Limit.MAX_STEPS
