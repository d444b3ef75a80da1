"""Orbits with a conserved quantity, and species on the edge of dying out amid chaos."""

import numpy as np
import pytest

import sweep
from sweep import Model, Regime
from sweep.analyses.classes import Answer

PREDATION = Model("flow", {"x": "x * (a - y)", "y": "y * (x - 1)"}, {"a": 3}, {"x": 2, "y": 1}, True)


def run(model, values=None, **settings):
    return sweep.run(model, values or {}, progress=False, **settings)


@pytest.mark.parametrize("settings", [{"rtol": 1e-5}, {"dt": 0.1, "t_max": 5000}])
def test_a_closed_ecosystem_has_no_room_for_a_torus(settings):
    """Its total is conserved, so it moves in a plane."""
    equations = {
        "P": "P * (N / (1 + N) - 0.1 - Z / (1 + P))",
        "Z": "Z * (0.5 * P / (1 + P) - 0.08)",
        "N": "0.1 * P + 0.08 * Z + 0.5 * P * Z / (1 + P) - N * P / (1 + N)",
    }
    ds = run(Model("flow", equations, {}, {"P": 1, "Z": 0.5, "N": 1}, True), {"N": [0.8, 1, 1.5]}, **settings)
    assert (ds.regime == Regime.PERIODIC).all()


@pytest.mark.parametrize(("rtol", "undecided"), [(1e-3, 48), (1e-5, 5)])
def test_neutral_cycles_are_neither_chaotic_nor_negative(rtol, undecided):
    ds = run(PREDATION, {"a": np.linspace(0.5, 3, 6), "x": np.linspace(2, 30, 8)}, rtol=rtol)
    assert np.isin(ds.regime, (Regime.PERIODIC, Regime.UNDECIDED)).all()
    assert (ds.regime == Regime.UNDECIDED).sum() <= undecided


def test_harvesting_written_per_head_still_goes_negative():
    harvested = Model("flow", {"x": "x * (1 - 2 / x)"}, {}, {"x": 1}, True)
    ds = run(harvested, rtol=1e-4)
    assert ds.regime == Regime.NEGATIVE
    assert ds.stop_time == pytest.approx(np.log(2), rel=1e-4)


def test_orbits_round_a_central_force_are_never_chaotic():
    pull = " / (x^2 + y^2)^1.4"
    equations = {"x": "p", "y": "q", "p": f"-x{pull}", "q": f"-y{pull}"}
    model = Model("flow", equations, {}, {"x": 1, "y": 0, "p": 0, "q": 1})
    ds = run(model, {"q": [0.05, 0.1, 0.3, 0.6, 1.1]}, rtol=1e-5, max_steps=20_000)
    assert np.isin(ds.regime, (Regime.QUASIPERIODIC, Regime.UNDECIDED)).all()
    assert (ds.regime == Regime.QUASIPERIODIC).any()


@pytest.mark.parametrize(("speeds", "rtol"), [([0.01, 0.02, 0.03], 1e-6), ([0.002], 1e-9)])
def test_keplers_orbits_are_not_chaotic_however_close_they_pass(speeds, rtol):
    pull = " / (x^2 + y^2)^1.5"
    equations = {"x": "p", "y": "q", "p": f"-x{pull}", "q": f"-y{pull}"}
    ds = run(Model("flow", equations, {}, {"x": 1, "y": 0, "p": 0, "q": 1}), {"q": speeds}, rtol=rtol)
    assert (ds.regime != Regime.CHAOTIC).all()


def test_conservative_chaos_is_still_found():
    """Henon and Heiles's potential at the energy 1/6, where nearly every orbit is chaotic."""
    equations = {"x": "p", "y": "q", "p": "-x - 2 * x * y", "q": "-y - x^2 + y^2"}
    y = np.array([-0.25, -0.2, -0.15])
    values = {"y": y, "p": "sqrt(0.333 - y^2 + 2 / 3 * y^3)"}
    ds = run(Model("flow", equations, {}, {"x": 0, "y": 0, "p": 0, "q": 0}), values)
    assert (ds.regime == Regime.CHAOTIC).any()


def test_a_lone_population_survives_chaos_whose_peaks_are_saturated():
    model = Model("map", {"x": "x * (0.3 + r / (1 + x^10))"}, {"r": 5}, {"x": 0.4}, True)
    ds = run(model, {"r": np.linspace(1.5, 6, 100)})
    chaotic = ds.regime == Regime.CHAOTIC
    assert chaotic.sum() > 20
    assert (ds.survives[chaotic] == Answer.YES).all()


def test_chaos_stays_at_a_coarse_tolerance():
    ds = run("lorenz", rtol=1e-4)
    assert ds.regime == Regime.CHAOTIC
    assert ds.lyapunov == pytest.approx(0.9056, abs=0.03)


def test_a_passenger_of_chaos_survives_only_if_it_grows_when_rare():
    """The logistic map at r = 4 has the mean 1/2, so that growth rate is s."""
    equations = {"x": "4 * x * (1 - x)", "w": "w * exp(s + a * (x - 0.5) - w)"}
    rates = np.geomspace(1e-3, 0.3, 12)
    values = {"s": np.r_[-rates, rates], "a": [0.2, 1.1, 2], "x": np.linspace(0.31, 0.46, 20)}
    ds = run(Model("map", equations, {"s": 0, "a": 1}, {"x": 0.3, "w": 0.1}, True), values)
    survives = ds.survives.sel(state="w")
    assert not (survives == Answer.YES).where(ds.s < 0, False).any()
    assert not (survives == Answer.NO).where(ds.s > 0, False).any()
    assert (survives[ds.s > 0.05] == Answer.YES).mean() > 0.8


def test_a_parasitoid_that_has_underflowed_does_not_survive():
    equations = {"x": "x * exp(2.9 * (1 - x) - y)", "y": "b * x * (1 - exp(-y))"}
    ds = run(Model("map", equations, {"b": 1.3}, {"x": 0.6, "y": 0.3}, True), {"b": np.linspace(1, 1.3, 7)})
    assert (ds.maximum.sel(state="y") < 1e-20).all()
    assert (ds.survives.sel(state="y") != Answer.YES).all()
