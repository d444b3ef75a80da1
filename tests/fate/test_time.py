"""Forcing, stimuli that end, clocks written as states, and events."""

from functools import partial

import numpy as np
import pytest

import sweep
from models import discrete, flow, run
from stores import call
from sweep import Regime
from sweep.analyses.classes import Limit
from sweep_kernels.fate import examination

GOLDEN = (1 + np.sqrt(5)) / 2
SWITCH = "-x + 2*x^2/(0.5 + x^2)"


@pytest.mark.parametrize(
    ("drive", "period"),
    [
        ("sin(w*t + 1)", 1),
        ("sin(w*t) + cos(1.5*w*t)", 2),
        ("sin(w*t)^2", 0.5),
        ("abs(cos(w*t))", 0.5),
        ("exp(3*cos(w*t + sin(w*t)))", 1),
        ("heav(0.001 - mod(t, 2*pi/w))", 1),
        ("heav(t - 20)*sin(w*(t - 20))", 1),
        ("sin(w*t) + exp(-t)*sin(t)", 1),
    ],
)
def test_the_forcing_period_is_found(drive, period):
    ds = run(flow({"x": f"{drive} - x"}, [0], {"w": 1}), {"w": [0.3, 7]})
    assert ((ds.regime == Regime.PERIODIC) & (ds.period == 1)).all()
    np.testing.assert_allclose(ds.cycle_time, period * 2 * np.pi / ds.w, rtol=1e-12)
    np.testing.assert_allclose(ds.lyapunov, -1, rtol=1e-3)


def test_time_as_a_state_gives_the_labels_of_the_forced_form():
    force, values = "x - x^3 - 0.3*y + g*cos({})", {"g": [0, 0.2, 0.28, 0.29, 0.37, 0.5, 0.65]}
    ds = run(flow({"x": "y", "y": force.format("z"), "z": "w"}, [1, 0, 0], {"g": 0, "w": 1.2}), values)
    assert ds.period.values.tolist() == [1, 1, 2, 4, 5, 0, 2]
    assert ds.regime.values[[0, 1, 5]].tolist() == [Regime.FIXED_POINT, Regime.PERIODIC, Regime.CHAOTIC]
    np.testing.assert_allclose(ds.drift, np.tile([0, 0, 1.2], (7, 1)))


def test_a_state_that_grows_steadily_and_is_no_clock_diverges():
    assert run(flow({"x": "1", "y": "x - y", "z": "-z"}, [0, 0, 1])).regime == Regime.DIVERGED


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize(
    "pulse",
    [
        "heav(t - s)*heav(s + 1 - t)",
        "(abs(t - s) < 0.5)",
        "exp(-(2*(t - s))^2)",
        "(tanh(50*(t - s)) - tanh(50*(t - s - 1)))/2",
        "(max(t - s, 0)*exp(-max(t - s, 0)))",
    ],
)
def test_a_switch_is_judged_after_its_pulse(pulse, dt):
    ds = run(
        flow({"x": f"{SWITCH} + a*{pulse}"}, [0], {"a": 5, "s": 50}),
        {"a": [0, 0.01, 5], "s": [50, 900]},
        dt=dt,
    )
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final[..., 0], [[0, 0], [0, 0], [1 + np.sqrt(0.5)] * 2], rtol=1e-12)


def test_a_step_of_current_starts_a_cycle_with_its_own_period():
    neuron = {"v": "v - v^3/3 - w + {}", "w": "0.08*(v + 0.7 - 0.8*w)"}
    late, always = (
        run(flow(neuron | {"v": neuron["v"].format(i)}, [-1.2, -0.6])) for i in ("0.5*(t > 1e4)", 0.5)
    )
    assert float(late.cycle_time) == pytest.approx(float(always.cycle_time), rel=1e-8)


def test_a_run_that_ends_before_its_stimulus_is_undecided():
    ds = run(flow({"x": "(t > 1000) - x"}, [1]), t_max=100)
    assert (ds.regime, ds.fate_limit) == (Regime.UNDECIDED, Limit.T_MAX)


def test_forcing_of_zero_amplitude_is_no_forcing():
    ds = run(flow({"x": "1 - x + a*sin(t)"}, [0], {"a": 0}), {"a": [0, 1]})
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT, Regime.PERIODIC]
    assert ds.final[0] == 1
    free = run(flow({"x": "y", "y": "(1 - x^2)*y - x + a*sin(t)"}, [1, 0], {"a": 0}, forcing_period="2*pi"))
    assert float(free.cycle_time) == pytest.approx(6.66328686, abs=1e-7)


def test_two_incommensurate_drives():
    drives = "g*(cos(t) + cos(w*t))"
    ds = run(
        flow({"x": "y", "y": f"x - x^3 - 0.25*y + {drives}"}, [1, 0], {"g": 0, "w": GOLDEN}),
        {"g": [0.02, 0.35]},
    )
    assert ds.regime.values.tolist() == [Regime.QUASIPERIODIC, Regime.CHAOTIC]
    rates = {"r": [-0.1, 1]}
    ds = run(
        flow({"x": f"x*(r + {drives} - x)"}, [1], {"r": 1, "g": 0.2, "w": GOLDEN}, nonnegative=True), rates
    )
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT, Regime.QUASIPERIODIC]
    assert ds.survives.values.ravel().tolist() == [0, 1]


def test_a_map_finds_its_seasons_or_has_none():
    ds = run(discrete({"x": "x/2 + cos(2*pi*t/T)"}, [0], {"T": 12}), {"T": [12, 2.5, GOLDEN]})
    assert ds.regime.values.tolist() == [Regime.PERIODIC, Regime.PERIODIC, Regime.QUASIPERIODIC]


@pytest.mark.parametrize("drive", ["sin(t^2)", "log(1 + t)", "x/(1 + t) + x"])
def test_time_that_is_beyond_judging_is_said_once(drive, tmp_path, capsys):
    with pytest.warns(UserWarning, match="forcing_period") as caught:
        ds = run(flow({"x": f"{drive} - x"}, [1]), {"x": [1, 2]}, t_max=50, store=tmp_path / "s")
    assert len(caught) == 1
    assert ((ds.regime == Regime.UNDECIDED) & (ds.fate_limit == Limit.TIME)).all()
    assert "2 sets ended with equations that neither repeat" in call(capsys, "info", tmp_path / "s")[0]


def test_integrate_and_fire_has_its_closed_form_rate():
    neuron = flow({"v": "I - v"}, [0], {"I": 2}, events=[{"when": "v >= 1", "set": {"v": 0}}])
    ds = run(neuron, {"I": [0.5, 0.999, 1.001, 1.1, 2, 50]})
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT] * 2 + [Regime.PERIODIC] * 4
    np.testing.assert_allclose(ds.cycle_time[2:], -np.log(1 - 1 / ds.I[2:]), 1e-8)
    np.testing.assert_allclose(ds.maximum[2:], 1, rtol=1e-9)


def test_a_pulsed_harvest_has_its_closed_form_cycle():
    events = [{"every": 1, "set": {"x": "(1 - h)*x"}}]
    ds = run(
        flow({"x": "x*(1 - x)"}, [0.5], {"h": 0}, events=events, nonnegative=True), {"h": [0, 0.2, 0.6, 0.7]}
    )
    assert ds.regime.values.tolist() == [1, 2, 2, 1]
    kept = (1 - ds.h.values) * np.e
    np.testing.assert_allclose(ds.minimum[:, 0], np.maximum((kept - 1) / (np.e - 1), 0), rtol=1e-9)
    np.testing.assert_allclose(ds.lyapunov, -np.abs(np.log(kept)), rtol=1e-6)


@pytest.mark.parametrize("at", [0, 500])
def test_a_single_cull_changes_the_fate(at):
    events = [{"at": at, "set": {"x": "k*x"}}]
    ds = run(flow({"x": "x*(1 - x)*(x - 0.3)"}, [1], {"k": 1}, events=events), {"k": [0, 0.29, 0.31]})
    assert ds.final.values.ravel().tolist() == [0, 0, 1]


def test_a_map_with_events():
    ds = run(discrete({"x": "1.3*x"}, [0.1], events=[{"when": "x > 1", "set": {"x": 0.3}}]))
    assert (ds.regime, ds.period) == (Regime.PERIODIC, 5)


def test_a_ball_that_bounces_to_a_stop_fails_with_the_cause():
    ds = sweep.run(flow({"x": "v", "v": "-1"}, [1, 0], events=[{"when": "x <= 0", "set": {"v": "-v/2"}}]))
    assert (ds.regime, ds.fate_limit) == (Regime.FAILED, Limit.EVENTS)


@pytest.mark.parametrize(
    ("loss", "rest"),
    [("3*x*t*exp(-t)", 1), ("x*t^2/(4 + t^2)/2", 0.5), ("-(-t*x)/(1 + 4*t^2)*t", 0.75)],
)
def test_a_stimulus_may_be_spread_over_a_product(loss, rest):
    ds = run(flow({"x": f"x*(1 - x) - {loss}"}, [0.3]))
    assert ds.regime == Regime.FIXED_POINT
    np.testing.assert_allclose(ds.final, rest, rtol=1e-10)


def test_a_pulse_that_fills_its_period_is_no_forcing():
    model = flow(
        {"v": "v - v^3/3 - w + (mod(t, 10) < 10*d)", "w": "0.08*(v + 0.7 - 0.8*w)"}, (-1.2, -0.62), {"d": 1}
    )
    ds = run(model, {"d": [0.999, 1]})
    assert ds.regime.values.tolist() == [Regime.QUASIPERIODIC, Regime.PERIODIC]
    assert float(ds.cycle_time[1]) == pytest.approx(36.69879, abs=1e-5)


def test_a_refractory_timer_is_no_runaway():
    events = [{"when": "v >= 1", "set": {"v": 0, "s": 0}}]
    ds = run(flow({"v": "(I - v)*(s > 0.5)", "s": "1"}, (0, 10), {"I": 2}, events=events), {"I": [0.5, 2]})
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT, Regime.PERIODIC]
    np.testing.assert_allclose([ds.final[0, 0], ds.cycle_time[1]], [0.5, 0.5 + np.log(2)])
    assert ds.drift.sel(state="s").values.tolist() == [1, 0]


def test_a_cycle_that_is_harvested_out_of_step_fills_a_torus():
    equations = {"R": "R*(1 - R/K) - R*C/(1 + R)", "C": "R*C/(1 + R) - 0.5*C"}
    model = flow(equations, (1, 0.5), {"K": 4}, events=[{"every": 5, "set": {"C": "0.9*C"}}])
    assert (run(model, {"K": [4, 5]}).regime == Regime.QUASIPERIODIC).all()


def test_doses_that_are_long_gone_before_the_next_make_a_cycle():
    dose = {"every": "T", "set": {"G": "G + 1"}}
    model = flow({"G": "-a*G", "C": "a*G - e*C"}, (0, 0), {"a": 50, "e": 1, "T": 168}, events=[dose])
    ds = run(model, {"T": [168, 2160], "a": np.geomspace(6, 100, 8), "e": np.geomspace(0.1, 5, 6)})
    assert (ds.regime == Regime.PERIODIC).all()
    np.testing.assert_allclose(ds["mean"].sel(state="C") * ds.e * ds["T"], 1, rtol=1e-8)
    np.testing.assert_allclose(ds.lyapunov / ds.e, -1, rtol=1e-6)


def test_an_orbit_that_recovers_from_each_dose_is_not_taken_for_unforced(monkeypatch):
    monkeypatch.setattr(
        "sweep_kernels.fate.examination.find_cycle", partial(_only_unclocked, examination.find_cycle)
    )
    model = flow({"G": "-G"}, (0,), events=[{"every": 200, "set": {"G": "G + 1"}}])
    assert run(model, max_steps=5000).regime == Regime.UNDECIDED


def _only_unclocked(find_cycle, problem, look):
    """As where the search for a forced cycle has failed."""
    found, recurrence = find_cycle(problem, look)
    return found._replace(regime=found.regime * (not problem.clocked)), recurrence


@pytest.mark.parametrize(
    ("equations", "start", "end"),
    [
        ({"x": "x*(1 - x) - 6*(t < T)*x"}, [0.5], [1]),
        ({"x": "-x*(1 - x)*(1 - 6*(t < T))"}, [0.5], [0]),
        ({"x": "x - x^3 + 3*(t < T)*(y - x)", "y": "y - y^3 + 3*(t < T)*(x - y)"}, [0.5, -0.5], [1, -1]),
    ],
)
def test_what_a_stimulus_leaves_below_the_floats_comes_back(equations, start, end):
    ds = run(flow(equations, start, {"T": 1}), {"T": [100, 150, 300]})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final, [end] * 3, atol=1e-9)
