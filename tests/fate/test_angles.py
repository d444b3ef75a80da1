"""Rotations, in flows and maps."""

import numpy as np
import pytest
from scipy.special import ellipk

import sweep
from models import discrete, flow, run
from sweep import InputError, Regime
from sweep.model.printing import as_toml

TURN = 2 * np.pi
ADLER = flow({"a": "w - sin(a)"}, [20], {"w": 2})


def test_a_phase_slips_at_its_closed_form_rate():
    w = np.r_[np.linspace(-3, -1.001, 20), np.linspace(1.001, 30, 20)]
    ds = run(ADLER, {"w": w})
    assert ((ds.regime == Regime.PERIODIC) & (ds.period == 1)).all()
    np.testing.assert_allclose(ds.drift[:, 0], np.sign(w) * np.sqrt(w**2 - 1), rtol=1e-8)
    np.testing.assert_allclose(ds.cycle_time, TURN / np.sqrt(w**2 - 1), rtol=1e-8)
    assert ds.maximum.isnull().all()


def test_an_angle_at_rest_keeps_its_turns():
    ds = run(ADLER, {"w": [0, 0.5]})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final[:, 0], 3 * TURN + np.arcsin(ds.w), rtol=1e-14)
    assert (ds.drift == 0).all()


def test_a_free_pendulum_goes_over_the_top_with_its_elliptic_period():
    speeds = np.array([2.01, 3, 10])
    ds = run(flow({"a": "v", "v": "-sin(a)"}, [0, 1]), {"v": speeds})
    np.testing.assert_allclose(ds.cycle_time, 4 / speeds * ellipk(4 / speeds**2), rtol=1e-7)
    np.testing.assert_allclose(ds.minimum[:, 1], np.sqrt(speeds**2 - 4), atol=1e-7)


@pytest.mark.parametrize("settings", [{}, {"t_max": 2e4}, {"dt": 0.05}])
def test_a_driven_pendulum_loses_one_turn_in_two_periods(settings):
    ds = run(flow({"a": "w", "w": "-w/3.9 - sin(a) + 0.655*cos(2*t/3)"}, [0, 0]), **settings)
    assert (ds.regime, ds.period) == (Regime.PERIODIC, 2)
    np.testing.assert_allclose(ds.drift * ds.cycle_time, [-TURN, 0])


def test_a_map_has_a_cycle_on_the_circle():
    ds = run(discrete({"p": "p + pi + sin(p)/2"}, [0.1]))
    assert (ds.regime, ds.period) == (Regime.PERIODIC, 2)
    assert (float(ds.lyapunov), ds.drift.item()) == pytest.approx((np.log(0.75) / 2, np.pi))


@pytest.mark.parametrize(
    ("equation", "angles"),
    [("{}", {}), ("{}", {"x": 1}), ("mod({}, 1)", {"x": 1})],
    ids=["found", "declared", "mod"],
)
def test_a_circle_map_has_its_rotation_number(equation, angles):
    model = discrete(
        {"x": equation.format("x + W - 0.9/(2*pi)*sin(2*pi*x)")}, [0.2], {"W": 0.5}, angles=angles
    )
    ds = run(model, {"W": np.linspace(0, 1, 41)})
    x, count = 0.2, 100_000
    for _ in range(count):
        x = x + ds.W.values - 0.9 / TURN * np.sin(TURN * x)
    assert set(ds.regime.values) == {Regime.FIXED_POINT, Regime.PERIODIC, Regime.QUASIPERIODIC}
    np.testing.assert_allclose(ds.drift[:, 0], x / count, atol=2 / count)
    assert "mod" not in equation or ((ds.final >= 0) & (ds.final <= 1)).all()


def test_a_map_that_stretches_the_circle_is_chaotic_only_if_declared():
    cat = {"x": "2*x + y", "y": "x + y"}
    assert run(discrete(cat, [0.1, np.sqrt(0.1)])).regime == Regime.DIVERGED
    ds = run(discrete(cat, [0.1, np.sqrt(0.1)], angles={"x": 1, "y": 1}))
    assert ds.regime == Regime.CHAOTIC
    assert float(ds.lyapunov) == pytest.approx(np.log((3 + np.sqrt(5)) / 2), abs=1e-3)


def test_two_oscillators_lock_or_slip():
    pair = flow({"a": "m + 0.5 + K*sin(b - a)", "b": "m - 0.5 + K*sin(a - b)"}, [0, 1], {"m": 0, "K": 1})
    ds = run(pair, {"m": [0, np.e], "K": [0.3, 0.8]})
    expected = [[Regime.PERIODIC, Regime.FIXED_POINT], [Regime.QUASIPERIODIC, Regime.PERIODIC]]
    assert ds.regime.values.tolist() == expected
    np.testing.assert_allclose(ds.drift[1], np.e + np.array([[0.4, -0.4], [0, 0]]), rtol=1e-9)
    np.testing.assert_allclose(np.sin(ds.final[:, 1, 0] - ds.final[:, 1, 1]), 1 / 1.6, rtol=1e-6)
    assert float(ds.cycle_time[1, 1]) == pytest.approx(TURN / np.e)


def test_a_declared_phase_makes_a_rest_a_cycle():
    polar = {"r": "r*(1 - r^2)", "a": "2 + r"}
    assert run(flow(polar, [0.1, 0])).regime == Regime.FIXED_POINT
    ds = run(flow(polar, [0.1, 0], angles={"a": "2*pi"}))
    assert (ds.regime, float(ds.cycle_time)) == (Regime.PERIODIC, pytest.approx(TURN / 3))


def test_a_sine_beside_a_spring_makes_no_angle():
    assert "drift" not in run(flow({"a": "v", "v": "-sin(a) - a/100 - v"}, [9, 0]))


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        ({"b": 1}, "no state"),
        ({"v": 1}, "does not repeat"),
        ({"a": 1}, "repeats every 6.28"),
        ({"a": -1}, "positive number"),
        ({"a": "v"}, "in the parameters"),
        (["a"], "Give a table"),
    ],
)
def test_a_bad_angle_is_refused(angles, message):
    with pytest.raises(InputError, match=message):
        flow({"a": "v", "v": "-sin(a) - v"}, [1, 0], angles=angles)


def test_angles_pass_through_files_and_stores(tmp_path):
    model = flow({"a": "2 - sin(a)"}, [0], angles={"a": 6.2832})
    (tmp_path / "model.toml").write_text(as_toml(model))
    assert sweep.load_model(tmp_path / "model.toml") == model
    run(model, store=tmp_path / "s")
    assert sweep.open(tmp_path / "s").drift.values == pytest.approx(np.sqrt(3), rel=1e-9)


def test_uncoupled_phases_turn_at_their_own_rates():
    ds = run(flow({"a": "w - k*sin(a)"}, [0], {"w": 1, "k": 0}), {"w": [-3, 1e-3]})
    np.testing.assert_allclose(ds.cycle_time, TURN / abs(ds.w))
    pair = flow({"a": "1 + k*sin(b - a)", "b": "w + k*sin(a - b)"}, [0, 1], {"w": 1, "k": 0})
    ds = run(pair, {"w": [1.5, -1, 2**0.5]})
    assert ds.regime.values.tolist() == [Regime.PERIODIC, Regime.PERIODIC, Regime.QUASIPERIODIC]
    assert ds.period.values.tolist() == [1, 1, 0]
    np.testing.assert_allclose(ds.drift.sel(state="b"), ds.w)


def test_phases_may_have_units_of_their_own():
    equations = {"a": "p*(1 + 0.1*sin(b/q - a/p))", "b": "q*(1.5 + 0.1*sin(a/p - b/q))"}
    ds = run(flow(equations, [0, 1], {"p": 57.3, "q": 0.2}))
    slip = np.sqrt(0.25**2 - 0.1**2)
    np.testing.assert_allclose(ds.drift, [57.3 * (1.25 - slip), 0.2 * (1.25 + slip)], rtol=1e-10)


def test_phases_that_lock_and_stand_still_are_at_rest():
    pair = flow({"a": "sin(b - a)", "b": "sin(a - b)"}, (0, 1))
    ds = run(pair, {"a": np.linspace(0, 6, 16), "b": np.linspace(0.1, 6.1, 16)})
    assert (ds.regime == Regime.FIXED_POINT).all()
    assert (ds.drift == 0).all()
