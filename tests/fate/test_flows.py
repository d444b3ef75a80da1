import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import sweep
from sweep import Model, Regime

SETTLED = (Regime.FIXED_POINT, Regime.PERIODIC)


def fate(model, values=None, **settings):
    return sweep.run(model, values or {}, progress=False, **settings)


def flow(equations, start, nonnegative=False, forcing_period=None, **parameters):
    initial = dict(zip(equations, start, strict=True))
    return Model("flow", equations, parameters, initial, nonnegative, forcing_period=forcing_period)


LOGISTIC = flow({"x": "a * x * (1 - x)"}, [0.5], a=1)
ROSSLER = flow({"x": "-y - z", "y": "x + 0.2 * y", "z": "0.2 + z * (x - c)"}, [1, 1, 0], c=5.7)
VAN_DER_POL = flow({"x": "y", "y": "mu * (1 - x^2) * y - x"}, [0.5, 0], mu=1)


def test_a_neutral_cycle():
    ds = fate(flow({"x": "x * (1 - y)", "y": "y * (x - 1)"}, [2, 1], nonnegative=True))
    assert (ds.regime, ds.period, ds.lyapunov) == (Regime.PERIODIC, 1, 0)
    assert float(ds.cycle_time) == pytest.approx(6.60848267, abs=2e-8)
    np.testing.assert_allclose(ds["mean"], [1, 1], rtol=1e-9)
    np.testing.assert_allclose(ds.maximum, [2, 2], rtol=1e-8)


def test_a_pendulum_has_its_elliptic_period():
    amplitude = np.array([0.001, 0.1, 1, 2, 3])
    ds = fate(flow({"x": "y", "y": "-sin(x)"}, [1, 0]), {"x": amplitude})
    np.testing.assert_allclose(ds.cycle_time, 4 * ellipk(np.sin(amplitude / 2) ** 2), rtol=1e-6)


def test_rosenzweig_macarthur_either_side_of_its_bifurcations():
    offsets = np.array([1e-1, 1e-2, 1e-3, 1e-4])
    for side, regime in ((-1, Regime.FIXED_POINT), (1, Regime.PERIODIC)):
        found = fate("rosenzweig_macarthur", {"K": 110 / 9 * (1 + side * offsets)}).regime.values
        assert (found == regime).all()
        ds = fate("rosenzweig_macarthur", {"K": 10 / 9 * (1 + side * offsets)})
        assert (ds.regime == Regime.FIXED_POINT).all()
        assert (ds.survives.sel(state="C") == (side > 0)).all()


def test_a_limit_cycle_matches_scipy():
    ds = fate(VAN_DER_POL, {"mu": [0.01, 1, 10, 100]})
    assert (ds.period == 1).all()
    for _, one in list(ds.groupby("mu"))[:3]:
        mu, start, period = one.mu.item(), one.final.values[0], one.cycle_time.item()
        times = np.linspace(0, period, 200_001)

        def rate(_, s, mu=mu):
            return s[1], mu * (1 - s[0] ** 2) * s[1] - s[0]

        path = solve_ivp(rate, (0, period), start, "DOP853", times, rtol=1e-12, atol=1e-12).y
        np.testing.assert_allclose(path[:, -1], start, atol=1e-7)
        np.testing.assert_allclose(one.maximum[0], path.max(axis=1), rtol=1e-6)
        np.testing.assert_allclose(one.minimum[0], path.min(axis=1), rtol=1e-6)


def test_period_doubling_in_the_rossler_flow():
    ds = fate(ROSSLER, {"c": [2.5, 2.83, 2.84, 3.5, 4, 4.15, 5.3, 5.7]})
    assert ds.period.values.tolist() == [1, 1, 2, 2, 4, 8, 3, 0]
    assert ds.regime[-1] == Regime.CHAOTIC
    assert float(fate(ROSSLER, t_max=50_000).lyapunov) == pytest.approx(0.0714, abs=0.004)


def test_every_plain_cycle_is_confirmed():
    assert (fate(ROSSLER, {"c": np.linspace(1, 2.7, 400)}, t_max=2000).period == 1).all()


def test_the_food_chain_has_one_loop_however_often_its_prey_ripples():
    ds = fate("hastings_powell", {"b1": [2.0, 2.2, 3.0]})
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT, Regime.PERIODIC, Regime.CHAOTIC]
    assert ds.period[1] == 1
    assert (ds.survives == 1).all()


def test_lorenz():
    ds = fate("lorenz", {"rho": [0.999, 1.001, 15, 28, 160, 350]})
    assert ds.regime.values.tolist() == [1, 1, 1, Regime.CHAOTIC, Regime.PERIODIC, Regime.PERIODIC]
    np.testing.assert_allclose(ds.final[:3, 2], [0, 0.001, 14], atol=1e-12)
    assert float(fate("lorenz", t_max=10_000).lyapunov) == pytest.approx(0.9056, abs=0.01)


def test_transient_chaos_is_not_called_chaotic():
    ds = fate("lorenz", {"rho": np.linspace(20, 24, 21), "x": np.linspace(-15, 15, 5), "z": 5})
    assert set(np.unique(ds.regime)) == {Regime.UNDECIDED, Regime.FIXED_POINT}


def test_a_slow_spiral_is_no_cycle_or_torus():
    spiral = flow({"x": "e * x - y", "y": "x + e * y", "z": "x - z"}, [1, 0, 0], e=0)
    assert set(fate(spiral, {"e": -np.logspace(-8, -2, 7)}).regime.values) <= {0, Regime.FIXED_POINT}
    assert set(fate(spiral, {"e": np.logspace(-8, -2, 7)}).regime.values) <= {0, Regime.DIVERGED}


def test_a_cycle_round_a_stable_focus_is_not_mistaken_for_it():
    # Radii 0.01 (unstable) and 0.02 (stable), about a centre far from zero.
    growth = "-1e7 * ((x-1)^2 + (y-1)^2 - 1e-4) * ((x-1)^2 + (y-1)^2 - 4e-4)"
    model = flow({"x": f"{growth} * (x-1) - (y-1)", "y": f"{growth} * (y-1) + (x-1)"}, [1, 1])
    ds = fate(model, {"x": [1.005, 1.0099, 1.0101, 1.015, 1.03]})
    assert ds.period.values.tolist() == [1] * 5
    np.testing.assert_allclose(ds.maximum[:, 0], [1, 1, 1.02, 1.02, 1.02], rtol=1e-8)


def test_a_decaying_mode_does_not_hide_a_slow_escape():
    # An unstable cycle of radius 0.001, which the orbit starts outside of, while z is still settling.
    growth = "(-1e-5 + 10 * ((x-1)^2 + (y-1)^2) - 1e5 * ((x-1)^2 + (y-1)^2)^2)"
    equations = {"x": f"{growth} * (x-1) - (y-1)", "y": f"{growth} * (y-1) + (x-1)", "z": "k * (1 - z)"}
    ds = fate(flow(equations, [1.0012, 1, 1.08], k=1), {"k": np.logspace(-3.5, 0, 30)})
    assert not (ds.regime == Regime.FIXED_POINT).any()


def test_a_heteroclinic_cycle_is_never_taken_for_a_rest_or_a_cycle():
    equations = {f"x{i}": f"x{i} * (1 - x{i} - a * x{(i + 1) % 3} - b * x{(i + 2) % 3})" for i in range(3)}
    model = flow(equations, [0.6, 0.2, 0.1], nonnegative=True, a=0.8, b=1.3)
    for settings in ({}, {"t_max": 1e3}, {"t_max": 1e5}, {"dt": 0.05, "t_max": 3e4}):
        ds = fate(model, {"b": [1.201, 1.22, 1.3, 2]}, **settings)
        assert np.isin(ds.regime, (Regime.HETEROCLINIC, Regime.UNDECIDED)).all()
        assert (ds.regime[2 if settings else 0 :] == Regime.HETEROCLINIC).all()
        assert (ds.survives != 0).all()


def test_two_incommensurate_oscillators_are_quasiperiodic():
    model = flow({"x": "y", "y": "-x", "u": "w * v", "v": "-w * u"}, [1, 0, 0.5, 0], w=1)
    ds = fate(model, {"w": [np.sqrt(2), 1.5]})
    assert ds.regime.values.tolist() == [Regime.QUASIPERIODIC, Regime.PERIODIC]
    assert float(ds.cycle_time[1]) == pytest.approx(4 * np.pi)


def test_a_forced_flow_counts_forcing_periods():
    equations = {"x": "y", "y": "x - x^3 - 0.3 * y + g * cos(w * t)"}
    duffing = flow(equations, [1, 0], forcing_period="2 * pi / w", g=0, w=1.2)
    ds = fate(duffing, {"g": [0, 0.2, 0.28, 0.29, 0.37, 0.5, 0.65]})
    assert ds.period.values.tolist() == [1, 1, 2, 4, 5, 0, 2]
    assert ds.regime.values[[0, 1, 5]].tolist() == [Regime.FIXED_POINT, Regime.PERIODIC, Regime.CHAOTIC]
    assert float(ds.cycle_time[2]) == pytest.approx(4 * np.pi / 1.2)
    assert float(ds.lyapunov[0]) == pytest.approx(-0.15)


def test_weak_forcing_makes_a_torus():
    equations = {"x": "y", "y": "(1 - x^2) * y - x + 0.3 * cos(w * t)"}
    ds = fate(flow(equations, [1, 0], forcing_period="2 * pi / w", w=1), {"w": [0.95, 1.618]})
    assert ds.regime.values.tolist() == [Regime.PERIODIC, Regime.QUASIPERIODIC]


def test_an_epidemic_ends_on_a_line_of_equilibria():
    equations = {"S": "-beta * S * I", "I": "beta * S * I - I", "R": "I"}
    ds = fate(flow(equations, [1, 1e-9, 0], nonnegative=True, beta=2), {"beta": [1.5, 2, 5]})
    assert (ds.regime == Regime.FIXED_POINT).all()
    left = ds.final.sel(state="S")
    np.testing.assert_allclose(np.log(left), -ds.beta * (1 - left), rtol=1e-6)
    assert (ds.survives.sel(state="I") == 0).all()


@pytest.mark.parametrize("time", [1e-6, 1e6])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_change_no_label(time, unit):
    equations = {"x": "k * (-y - z / u)", "y": "k * (x + 0.2 * y)", "z": "k * (0.2 * u + z * (x - c))"}
    model = flow(equations, [1, 1, 0], c=1, k=time, u=unit)
    ds = fate(model, {"c": [0.1, 0.6, 2.5, 3.5, 5.7]})
    expected = fate(ROSSLER, {"c": ds.c.values})
    np.testing.assert_array_equal(ds.regime, expected.regime)
    np.testing.assert_array_equal(ds.period, expected.period)
    np.testing.assert_allclose(ds.cycle_time * time, expected.cycle_time, rtol=1e-7)


def test_an_artefact_of_the_step_is_failed():
    rates = {"a": [10, 200, 300, 350, 400, 1000]}
    assert fate(LOGISTIC, rates, dt=0.01).regime.values.tolist() == [1, 1] + [Regime.FAILED] * 4
    assert (fate(LOGISTIC, rates).final == 1).all()


def test_explicit_steps_fail_on_a_stiff_set_and_not_on_others():
    ds = fate(VAN_DER_POL, {"mu": [1, 1e4], "x": 2}, t_max=1e5, max_steps=50_000, method="explicit")
    assert ds.regime.values.tolist() == [Regime.PERIODIC, Regime.FAILED]


@pytest.mark.parametrize(
    ("equation", "regime", "time"),
    [
        ("x^2", Regime.DIVERGED, 1),
        ("exp(x)", Regime.DIVERGED, np.exp(-1)),
        ("x", Regime.DIVERGED, None),
        ("1", Regime.DIVERGED, None),
        ("-0.5", Regime.NEGATIVE, 2),
        ("log(x - 2)", Regime.FAILED, 0),
        ("0", Regime.FIXED_POINT, None),
        ("x - 1", Regime.FIXED_POINT, None),
    ],
)
def test_simple_flows(equation, regime, time):
    ds = fate(flow({"x": equation}, [1], nonnegative=True))
    assert ds.regime == regime
    assert time is None or float(ds.stop_time) == pytest.approx(time, abs=1e-7)
