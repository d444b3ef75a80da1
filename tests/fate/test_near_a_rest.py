"""What can still lie between an orbit and the equilibrium that it seems to be heading for."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc, expit

from models import discrete, flow, run
from sweep import Regime


def test_an_event_however_near_a_rest_makes_a_cycle():
    model = flow({"x": "-x"}, [1], {"c": 1}, events=[{"when": "x < c", "set": {"x": 1}}])
    ds = run(model, {"c": [1e-8, 1e-10, 1e-15]})
    assert (ds.regime == Regime.PERIODIC).all()
    np.testing.assert_allclose(ds.cycle_time, -np.log(ds.c))
    # One that the orbit never comes to changes nothing.
    assert (run(model, {"c": [0, -1e-15]}).regime == Regime.FIXED_POINT).all()


def test_so_does_one_that_waits_for_a_share_near_1():
    events = [
        {"when": "log(p/(1 - p)) > L", "set": {"s": -1}},
        {"when": "log(p/(1 - p)) < -L", "set": {"s": 1}},
    ]
    ds = run(flow({"p": "s*p*(1 - p)", "s": "0"}, [0.5, 1], {"L": 1}, events=events), {"L": [100, 200]})
    np.testing.assert_allclose(ds.cycle_time, 4 * ds.L)


def test_a_reporter_that_is_still_falling_hides_no_equilibrium():
    model = flow({"x": "-x + 10*x^n/(1 + x^n)/(1 + x^n)", "y": "x - y"}, [1, 0], {"n": 4})
    ds = run(model, {"x": np.geomspace(2, 1e12, 300), "n": [8, 20]})
    truth = [brentq(lambda x, n=n: -x + 10 * x**n / (1 + x**n) ** 2, 1, 9) for n in ds.n.values]
    np.testing.assert_allclose(ds.final.sel(state="x"), np.broadcast_to(truth, (300, 2)))


@pytest.mark.parametrize("analysis", ["fate", "endpoint"])
def test_a_narrow_band_between_hill_terms_stops_the_orbit_in_any_units(analysis):
    model = flow({"x": "-x + 2*x^n/(K^n + x^n)*L^n/(L^n + x^n)"}, [1], {"n": 20, "K": 1, "L": 1})
    ds = run(model, {"n": 2000, "K": [1e-4, 1e-2], "L": "1.02*K"}, analysis, t_max=100)

    def rate(x, k):
        return -x + 2 * expit(2000 * np.log(x / k)) * expit(-2000 * np.log(x / k / 1.02))

    truth = [brentq(rate, 1.01 * k, 1, args=(k,), xtol=1e-20) for k in ds.K.values]
    np.testing.assert_allclose(ds["final" if analysis == "fate" else analysis][:, 0], truth, rtol=1e-6)


@pytest.mark.parametrize(
    ("gate", "u", "truth"),
    [
        ("0.5*(1 + erf(u))", -7, erfc(7) / 2),
        ("0.5*(1 + tanh(u))", -30, expit(-60)),
        ("1 - tanh(u)^2", 30, np.cosh(30) ** -2),
        ("2 - erfc(u)", -7, erfc(7)),
        ("pi/2 - atan(u)", 1e20, 1e-20),
    ],
)
def test_the_tail_of_a_sigmoid_keeps_its_digits(gate, u, truth):
    np.testing.assert_allclose(run(flow({"x": f"{gate} - x"}, [1], {"u": u})).final, truth, rtol=1e-12)


def test_so_does_a_band_between_two_sigmoids():
    ds = run(flow({"x": "erf(x + 1) - erf(x) - 1e-30*x"}, [0]))
    np.testing.assert_allclose(ds.final, brentq(lambda x: erfc(x) - erfc(x + 1) - 1e-30 * x, 0, 20))


def test_a_slow_map_from_far_away_is_not_given_to_the_origin():
    model = discrete({"x": "x - 0.001*x*((x - 5)^2 - 0.09)/((x - 5)^2 + 0.09)"}, [1])
    ds = run(model, {"x": np.geomspace(1e3, 1e12, 10)})
    np.testing.assert_allclose(ds.final, 5.3)


def test_a_rate_that_only_rounds_to_zero_is_no_equilibrium():
    assert run(flow({"x": "1 - erf(x)"}, [0])).regime == Regime.UNDECIDED


def test_an_output_on_a_cycle_has_no_range_where_its_point_has_lost_a_distance():
    model = flow({"p": "s*cos(t)*p*(1 - p)"}, [0.5], {"s": 1})
    ds = run(model, {"s": np.linspace(20, 600, 30)}, outputs={"logit": "log(p/(1 - p))"})
    top = ds.maximum.sel(state="logit").dropna("s")
    assert len(top) >= 5
    np.testing.assert_allclose(top, top.s, rtol=1e-6)
