"""Pulses, jumps, cancellation, and starts that are very far from the attractor."""

import numpy as np
import pytest

import sweep
from sweep import Model, Regime
from sweep.analyses.classes import Ending


def run(model, values=None, **settings):
    return sweep.run(model, values or {}, progress=False, **settings)


def model(kind, equations, start, nonnegative=True, forcing_period=None, **parameters):
    initial = dict(zip(equations, start, strict=True))
    return Model(kind, equations, parameters, initial, nonnegative, forcing_period=forcing_period)


def test_a_daily_dose_is_periodic():
    dosed = model("flow", {"x": "exp(-(mod(t, 24) - 9)^2) - k * x"}, [0], forcing_period=24, k=1)
    ds = run(dosed, {"k": np.geomspace(1e-3, 1, 12)})
    assert (ds.regime == Regime.PERIODIC).all()
    np.testing.assert_allclose(ds["mean"][:, 0], np.sqrt(np.pi) / (24 * ds.k), rtol=1e-6)


@pytest.mark.parametrize(("widths", "dt"), [(np.linspace(0.05, 2, 20), None), ([0.012, 0.05, 1], 0.002)])
def test_short_pulses_are_not_stepped_over(widths, dt):
    infused = model("flow", {"x": "(mod(t, 24) < w) + 0.05 - 0.1 * x"}, [0.5], forcing_period=24, w=1)
    ds = run(infused, {"w": widths}, dt=dt, t_max=dt and 600)
    right = (ds.regime == Regime.PERIODIC) & (np.abs(ds["mean"][:, 0] - (0.5 + ds.w / 2.4)) < 1e-6)
    assert right.all() if dt is None else (right | (ds.regime == Regime.FAILED)).all()
    assert right[-1]


@pytest.mark.parametrize(
    ("equation", "truth"),
    [
        ("-x + 0.01 + 4*x*x / (3 + x*x)", 3.01987),
        ("-x + 4*x*x / (3 + x*x)", 3),
        ("x * (4*x / (3 + x*x) - 1)", 3),
    ],
)
def test_a_huge_start_finds_the_true_equilibrium(equation, truth):
    ds = run(model("flow", {"x": equation}, [1]), {"x": np.logspace(1, 15, 57)})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final[:, 0], truth, rtol=2e-6)


def test_a_huge_start_finds_the_true_cycle():
    goodwin = model("flow", {"x": "-x + 12 / (1 + z^12)", "y": "x - y", "z": "y - z"}, [1, 0, 0])
    ds = run(goodwin, {"x": np.logspace(0, 13, 14)}, analyses=["fate", "orbit"])
    np.testing.assert_allclose(ds.cycle_time, 3.8823, rtol=1e-4)
    np.testing.assert_allclose(ds.orbit[:, 0], ds.maximum, rtol=1e-6)
    assert (
        run(model("map", {"x": "x/2 + 20 / (1 + x^6)"}, [1]), {"x": np.logspace(3, 20, 18)}).period == 3
    ).all()


def test_a_very_rare_start_does_not_diverge():
    ds = run(model("flow", {"x": "x * (1 - x)"}, [1]), {"x": [1e-250, 1e-100, 1e-30]})
    assert (ds.final == 1).all()


def test_sticking_at_a_jump_is_no_cycle():
    friction = model("flow", {"x": "v", "v": "-x - 0.1 * sign(v)"}, [1.05, 0], nonnegative=False)
    # Each half swing loses 0.2 of its amplitude.
    ds = run(friction)
    assert ds.regime == Regime.FIXED_POINT
    np.testing.assert_allclose(ds.final, [-0.05, 0], 1e-6)
    np.testing.assert_allclose(
        run(friction, analyses=["endpoint"], t_max=1.5 * np.pi).endpoint, [-0.1, 0.75], 1e-6
    )


@pytest.mark.parametrize("attacked", ["H * (1 - exp(-a * P))", "H - H * exp(-a * P)"])
def test_cancellation_does_not_keep_a_parasitoid_alive(attacked):
    equations = {"H": "H * exp(r * (1 - H) - a * P)", "P": attacked}
    ds = run(
        model("map", equations, [0.5, 0.3], r=1, a=1), {"r": [0.1, 1, 1.8], "a": np.linspace(0.5, 0.98, 60)}
    )
    assert (ds.regime == Regime.FIXED_POINT).all()
    assert (ds.survives.sel(state="P") == 0).all()


def test_a_dip_below_zero_is_reported_though_the_map_recovers():
    ds = sweep.simulate(model("map", {"x": "2 * x * (1 - x) + 0.2"}, [1.1]), {}, t_max=50)
    assert ds.trajectory_status == Ending.NEGATIVE


def test_accurate_fixed_steps_are_not_failed():
    chain = model("flow", {"x": "v", "v": "-x - c*v + a", "a": "j - a", "j": "-j"}, [0, 0, 0, 1], False, c=3)
    assert (run(chain, {"c": np.linspace(1, 5, 15)}, dt=0.05).regime == Regime.FIXED_POINT).all()
    relaxing = model("flow", {"x": "y", "y": "3 * (1 - x^2) * y - x"}, [2, 0], False)
    ds = run(relaxing, dt=0.05, t_max=500, analyses=["fate", "orbit", "spectrum"])
    assert ds.regime == Regime.PERIODIC
    assert float(ds.orbit[0, 0]) == pytest.approx(2.0233, abs=1e-4)
    assert abs(ds.spectrum[0]) < 0.02


def test_a_spent_reactant_does_not_hold_the_step_down():
    ds = run(
        model("flow", {"A": "-k * A", "B": "k * A - B", "C": "B"}, [1, 0, 0], k=1), {"k": [1, 30, 300, 1000]}
    )
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final, np.tile([0, 0, 1], (4, 1)), atol=1e-8)


def test_a_single_cohort_is_judged_without_the_missing_one():
    ds = run(model("map", {"a": "f * b * exp(-b)", "b": "a / 2"}, [1, 0], f=5), {"f": [5, 40]})
    assert ds.period[0] == 2
    ricker = run("ricker", {"r": np.log(20)})
    assert float(ds.lyapunov[1]) == pytest.approx(float(ricker.lyapunov) / 2, abs=0.02)
