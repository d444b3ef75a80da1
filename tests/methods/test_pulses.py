"""Smooth pulses far shorter than a step would be, factors that switch a term off, and undefined levels."""

import math

import numpy as np
import pytest
from scipy.special import betaln, i0e

from models import discrete, flow, run
from sweep import Regime
from sweep.analyses.classes import Ending

W = np.array([1, 1e-2, 1e-4])
# Each with its integral from 0 to 1000. The last ones come every 100.
PULSES = {
    "(tanh(20*s) - tanh(20*(s - 1)))/(2*w)": 1,
    "(erf(9*s) - erf(9*(s - 1)))/(2*w)": 1,
    "1/(1 + s^2)/w": np.arctan(950 / W) + np.arctan(50 / W),
    "1/(1 + s^8)/w": math.pi / 4 / math.sin(math.pi / 8),
    "s*exp(-s)*heav(t - 50)/w": 1,
    "max(0, 1 - s^4)/w": 1.6,
    "(exp(-s^2) > 0.5)/w": 2 * math.sqrt(math.log(2)),
    "exp(-(log(t + 1e-9) - 4)^2/(w/9)^2)/(t + 1e-9)/w": math.sqrt(math.pi) / 9,
    "n/(t + 1e-30)/(1 + (t/50)^n)/(1 + (50/t)^n)": 1,
    "sin(pi*t/100)^n": 1000 / math.pi * np.exp(betaln(50 / W + 0.5, 0.5)),
    "((sin(pi*t/100)^16)^16)^16": 1000 / math.pi * np.exp(betaln(2048.5, 0.5)),
    "exp(n*(cos(pi*(t - 50)/50) - 1))": 1000 * i0e(100 / W),
    "1/cosh((mod(t, 100) - 50)/w)/w": 10 * math.pi,
}
DEFINITIONS = {"s": "(t - 50)/w", "n": "floor(100/w + 0.5)"}


@pytest.mark.parametrize("pulse", PULSES)
def test_a_pulse_gives_its_whole_area(pulse):
    """Alone, since the short steps that another pulse needs would find it too."""
    model = flow({"x": pulse, "y": "w"}, [0, 0], {"w": 1}, definitions=DEFINITIONS)
    ds = run(model, {"w": W}, "endpoint", t_max=1000)
    np.testing.assert_allclose(ds.endpoint[:, 0], PULSES[pulse] * np.ones(3), rtol=1e-7)


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_a_pulse_may_be_in_a_clock_and_share_its_exponential_with_a_state(method):
    model = flow({"x": "exp(-((c - 100)/w)^2 - x)/w", "c": "2"}, [0, 0], {"w": 1})
    ds = run(model, {"w": W}, "endpoint", t_max=1000, method=method)
    np.testing.assert_allclose(ds.endpoint[:, 0], math.log(1 + math.sqrt(math.pi) / 2), rtol=1e-7)


# Each with its integral over s.
SHAPES = {
    "exp(-s^2)": math.sqrt(math.pi),
    "tanh(s) - tanh(s - 1)": 2,
    "1/(1 + exp(s))/(1 + exp(-s))": 1,
    "s*exp(-s)*heav(x - 50)": 1,
    "1/(1 + s^16)": math.pi / 8 / math.sin(math.pi / 16),
    "max(0, 1 - s^4)": 1.6,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_pulse_in_a_state_gives_its_whole_area(shape):
    equations = {"x": "v", "v": "0.01", "y": f"1e-3 + v*({shape})/w"}
    model = flow(equations, [0, 0, 1], {"w": 1}, definitions={"s": "(x - 50)/w"})
    ds = run(model, {"w": W / 2}, "endpoint", t_max=200)
    np.testing.assert_allclose(ds.endpoint[:, 2], 1.2 + SHAPES[shape], rtol=1e-7)


def test_a_particle_bounces_off_a_narrow_barrier():
    model = flow({"x": "v", "v": "2*(x - 50)/w^2*exp(-((x - 50)/w)^2)"}, [0, 1], {"w": 1})
    np.testing.assert_allclose(run(model, {"w": W}, "endpoint", t_max=100).endpoint[:, 1], -1, rtol=1e-7)


def test_a_sigmoid_that_an_orbit_only_just_reaches_is_a_pulse():
    """sin(t) is above cos(w) for 2w in each of ten turns."""
    model = flow({"x": "v", "v": "-x", "y": "(1 + tanh(1e3/w^2*(x - cos(w))))/w"}, [0, 1, 1], {"w": 1})
    ds = run(model, {"w": [0.1, 0.03, 0.01]}, "endpoint", t_max=20 * math.pi)
    np.testing.assert_allclose(ds.endpoint[:, 2], 41, rtol=1e-3)


def test_a_state_that_keeps_up_with_the_time_takes_long_steps():
    model = flow({"x": "2*tanh(1e7*(sin(t) - x))"}, [0])
    ds = run(model, {}, "endpoint", t_max=20, max_steps=200_000)
    assert ds.endpoint.item() == pytest.approx(math.sin(20), abs=1e-6)


def test_fate_waits_for_a_pulse_that_no_linear_term_announces():
    pulse = "(tanh(200*(sqrt(t) - 7)/w) - tanh(200*(sqrt(t) - 7 - w/14)/w))/w"
    ds = run(flow({"x": f"x*(x - 0.3)*(1 - x) + a*{pulse}"}, [0], {"a": 1, "w": 1}), {"a": [0.1, 1], "w": W})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final[..., 0], [[0] * 3, [1] * 3], atol=1e-12)


def test_a_factor_of_zero_switches_off_what_overflows_or_is_undefined():
    equations = {
        "a": "(1 - heav(t - 1))*exp(t)",
        "b": "sqrt(t - 996)*(t > 996)",
        "c": "max(t - 50, 0)*exp(100*(50 - t))*1e4",
        "d": "k*exp(t)",
        "e": "(d > 0)/d",
    }
    ds = run(flow(equations, [0] * 5, {"k": 0}), {}, "endpoint", t_max=1000)
    np.testing.assert_allclose(ds.endpoint, [math.e - 1, 16 / 3, 1, 0, 0], rtol=1e-7)
    assert run(discrete({"x": "1 + (x > 0)*log(x)"}, [-1]), {}, "endpoint", t_max=3).endpoint == 1


def test_a_factor_that_has_only_underflowed_switches_nothing_off():
    ds = run(flow({"x": "exp(-t)*sqrt(900 - t)"}, [0]), {}, "endpoint", t_max=1000)
    assert ds.endpoint_status == Ending.FAILED


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_comparison_is_false_where_its_level_is_undefined(dt):
    model = flow({"x": "log(y) < -1", "y": "v"}, [0, 1], {"v": -1})
    for start, v in ((1, -1), (-1, 1), (0, 1)):
        ds = run(model, {"y": start, "v": v}, "endpoint", t_max=2, dt=dt)
        np.testing.assert_allclose(ds.endpoint, [1 / math.e, start + 2 * v], rtol=1e-9)
