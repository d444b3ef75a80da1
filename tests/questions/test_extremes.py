"""Peaks, their times and integrals, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import sweep
from models import discrete, flow, run, sir

METHODS = [{}, {"method": "stiff"}, {"dt": 0.01}]


def infected(susceptible, r0):
    return 1 - susceptible + np.log(susceptible / 0.999) / r0


@pytest.mark.parametrize("solver", METHODS, ids=str)
def test_an_epidemic_peaks_where_kermack_and_mckendrick_say(solver):
    values = {"R0": [1.5, 3, 12], "beta": "R0*gamma"}
    ds = run(sir(), values, "extremes", t_max=300, outputs={"new": "beta*S*I"}, **solver)
    for r0 in values["R0"]:
        own, beta = ds.sel(R0=r0), 0.1 * r0
        day = quad(lambda s, r0: 1 / (s * infected(s, r0)), 1 / r0, 0.999, (r0,), epsrel=1e-11)[0] / beta
        assert own.peak.sel(state="I") == pytest.approx(infected(1 / r0, r0), rel=1e-7)
        assert own.peak_time.sel(state="I") == pytest.approx(day, rel=1e-6)
        assert own.integral.sel(state="I") == pytest.approx(own.peak.sel(state="R").item() / 0.1, rel=1e-7)
        assert own.integral.sel(state="new") == pytest.approx(
            0.999 - own.trough.sel(state="S").item(), rel=1e-7
        )
    assert (ds.peak_time.sel(state="S") == 0).all() and (ds.trough.sel(state="R") == 0).all()


@pytest.mark.parametrize("solver", METHODS, ids=str)
def test_a_damped_oscillation_and_an_output_that_swings_faster(solver):
    model = flow({"x": "-0.1*x + y", "y": "-x - 0.1*y"}, (0, 1))
    ds = run(model, {}, "extremes", t_max=40, outputs={"fast": "exp(-0.1*t)*sin(9*t)"}, **solver)
    for name, w in (("x", 1), ("fast", 9)):
        own, first = ds.sel(state=name), np.arctan(w / 0.1) / w
        curve = lambda t, w=w: np.exp(-0.1 * t) * np.sin(w * t)  # noqa: E731
        expected = [curve(first), first, curve(first + np.pi / w), first + np.pi / w]
        found = [own.peak, own.peak_time, own.trough, own.trough_time]
        np.testing.assert_allclose(found, expected, rtol=1e-6)
        area = (w - np.exp(-4) * (0.1 * np.sin(40 * w) + w * np.cos(40 * w))) / (0.01 + w * w)
        assert own.integral == pytest.approx(area, rel=1e-6)


def test_a_stiff_reaction_against_scipy():
    equations = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    ds = run(flow(equations, (1, 0, 0)), {}, "extremes", t_max=1e4).sel(state="b")

    def rates(t, x):
        a, b, c, _ = x
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b, b]

    turn = lambda t, x: rates(t, x)[1]  # noqa: E731
    truth = solve_ivp(rates, (0, 1e4), [1, 0, 0, 0], "LSODA", events=turn, rtol=1e-12, atol=1e-20)
    expected = [truth.y_events[0][0, 1], truth.t_events[0][0], truth.y[3, -1]]
    np.testing.assert_allclose([ds.peak, ds.peak_time, ds.integral], expected, rtol=1e-6)


def test_the_first_of_equal_peaks_counts():
    ds = run(flow({"x": "y", "y": "-x"}, (0, 1)), {}, "extremes", t_max=50).sel(state="x")
    np.testing.assert_allclose([ds.peak_time, ds.trough_time], [np.pi / 2, 3 * np.pi / 2], rtol=1e-6)


def test_doses_and_the_time_above_a_threshold():
    model = flow({"c": "-c"}, (0,), events=[{"every": 1, "first": 0, "set": {"c": "c + 1"}}])
    ds = run(model, {}, "extremes", t_max=2.5, outputs={"above": "c > 0.5"})
    tops, c = np.cumsum(np.exp(-np.arange(3))), ds.sel(state="c")
    expected = [tops[2], 2, np.exp(-1), 1, 3 - tops[2] * np.exp(-0.5)]
    np.testing.assert_allclose(
        [c.peak, c.peak_time, c.trough, c.trough_time, c.integral], expected, rtol=1e-7
    )
    assert ds.integral.sel(state="above") == pytest.approx(np.log(2) + 1 + 0.5, rel=1e-7)


@pytest.mark.parametrize("solver", [{}, {"dt": 0.01}], ids=str)
def test_a_dose_that_jumps_across_an_outputs_switch(solver):
    model = flow({"c": "-c"}, (0,), events=[{"every": 1, "first": 0, "set": {"c": "c + 1"}}])
    outputs = {"capped": "min(c, 0.5)", "off": "abs(c - 0.5)", "first": "c*(t < 1)"}
    ds = run(model, {}, "extremes", t_max=2, outputs=outputs, **solver)
    found = [ds.peak.sel(state="capped"), ds.trough.sel(state="off"), ds.peak.sel(state="first")]
    np.testing.assert_allclose(found, [0.5, 0, 1], atol=1e-7)


def test_a_map_sums_its_iterates():
    ds = run(discrete({"x": "-0.5*x"}, (1,)), {}, "extremes", t_max=4, outputs={"late": "x*x*t"})
    assert ds.integral.values.tolist() == [0.625, 0.25 + 0.125 + 3 / 64]
    assert ds.trough_time.values.tolist() == [1, 0] and ds.peak_time.values.tolist() == [0, 1]


def test_an_orbit_that_blows_up_has_no_peak():
    ds = run(flow({"x": "a*x^2"}, (1,), {"a": 1}), {"a": [-1, 1]}, "extremes", t_max=3, outputs={"y": "2*x"})
    assert ds.extremes_status.values.tolist() == [0, sweep.Regime.DIVERGED]
    np.testing.assert_allclose(ds.integral, [[np.log(4), 2 * np.log(4)], [np.nan] * 2], rtol=1e-7)


def test_an_output_that_begins_undefined_spoils_nothing_else():
    model, outputs = flow({"x": "1 - x"}, (0,)), {"logged": "log(x)", "twice": "2*x"}
    ds = run(model, {}, "extremes", t_max=2, outputs=outputs)
    assert ds.peak.sel(state="logged") == pytest.approx(np.log(1 - np.exp(-2)), rel=1e-7)
    area = 1 + np.exp(-2)
    np.testing.assert_allclose(ds.integral, [area, np.nan, 2 * area], rtol=1e-7)


def test_what_a_trough_below_the_floats_hides_is_nan():
    # log(x) is -d t (1 - t / 2), which is least at t = 1.
    model, depths = flow({"x": "d * (t - 1) * x"}, (1,), {"d": 1}), np.array([600, 1100, 3000])
    outputs = {"level": "log(x)", "rare": "x < 1e-220", "scarce": "x < 0.5", "twice": "2*x"}
    ds = run(model, {"d": depths}, "extremes", t_max=2, outputs=outputs)
    np.testing.assert_allclose(ds.trough.sel(state="x"), np.exp(-depths / 2), rtol=1e-5)
    np.testing.assert_allclose(ds.trough_time.sel(state="x"), [1, 1, np.nan], rtol=1e-6)
    level = ds.sel(state="level")
    np.testing.assert_allclose(level.integral, -2 * depths / 3, rtol=1e-6)
    np.testing.assert_allclose([level.trough, level.trough_time], [-depths / 2, [1, 1, 1]], rtol=1e-6)
    np.testing.assert_allclose(
        ds.integral.sel(state="rare"), 2 * np.sqrt(np.maximum(1 - 440 * np.log(10) / depths, 0)), rtol=1e-6
    )
    np.testing.assert_array_equal(ds.peak.sel(state="rare"), [0, 1, 1])
    np.testing.assert_allclose(
        ds.integral.sel(state="scarce"), 2 * np.sqrt(1 - np.log(4) / depths), rtol=1e-6
    )
    np.testing.assert_allclose(ds.integral.sel(state="twice"), 2 * ds.integral.sel(state="x"), rtol=1e-6)
