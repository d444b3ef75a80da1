"""Events and switches, beside closed forms and SciPy."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import sweep
from models import discrete, flow, run
from stores import call
from sweep.analyses.classes import Ending, Limit

WAYS = {"auto": {}, "stiff": {"method": "stiff"}, "dt": {"dt": 0.003}}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)

# `last` keeps the time of the latest event.
NEURON = flow(
    {"v": "I - v", "spikes": "0", "last": "0"},
    (0, 0, 0),
    {"I": 2},
    events=[{"when": "v >= 1", "set": {"v": 0, "spikes": "spikes + 1", "last": "t"}}],
)
BALL = flow({"h": "v", "v": "-1"}, (0.5, 0), {"e": 0.5}, events=[{"when": "h <= 0", "set": {"v": "-e*v"}}])
IMPACTS = flow(
    {"x": "v", "v": "-x + cos(w*t)"}, (1, 0), {"w": 2}, events=[{"when": "x < 0", "set": {"v": "-0.8*v"}}]
)


def piecewise(rate, t_max, start, guard, reset):
    """By SciPy, from each downward zero of `guard` to the next."""
    guard.terminal, guard.direction, time = True, -1, 0.0
    while time < t_max:
        path = solve_ivp(rate, (time, t_max), start, "DOP853", events=guard, rtol=1e-12, atol=1e-13)
        time, start = path.t[-1], reset(path.y[:, -1]) if path.status else path.y[:, -1]
    return start


@every_way
def test_integrate_and_fire(way):
    current = np.linspace(1.01, 30, 100)
    interval = np.log(current / (current - 1))
    spikes = 20 // interval
    v, count, last = run(NEURON, {"I": current}, "endpoint", t_max=20, **way).endpoint.values.T
    np.testing.assert_array_equal(count, spikes)
    np.testing.assert_allclose(last, spikes * interval, rtol=1e-8)
    np.testing.assert_allclose(v, current * -np.expm1(spikes * interval - 20), atol=1e-6)


@every_way
def test_an_impact_oscillator(way):
    ds = run(IMPACTS, {"w": [1.9, 2.1, 4]}, "endpoint", t_max=40, **way)
    for w, found in zip(ds.w.values, ds.endpoint, strict=True):
        expected = piecewise(
            lambda t, u, w=w: (u[1], np.cos(w * t) - u[0]),
            40,
            (1, 0),
            lambda _, u: u[0],
            lambda u: (0, -0.8 * u[1]),
        )
        np.testing.assert_allclose(found, expected, atol=2e-7)


@every_way
def test_repeated_doses_count_at_their_own_times(way):
    events = [{"every": "T", "first": 0, "set": {"gut": "gut + 1"}}]
    model = flow({"gut": "-3*gut", "blood": "3*gut - blood"}, (0, 0), {"T": 1}, events=events)
    ds = run(model, {"T": [0.3, 0.75, 100]}, "trajectory", t_max=3, points=11, **way)
    since = ds.time - ds["T"] * xr.DataArray(np.arange(11), dims="dose")
    gut, blood = np.exp(-3 * abs(since)), 1.5 * (np.exp(-abs(since)) - np.exp(-3 * abs(since)))
    for name, terms in {"gut": gut, "blood": blood}.items():
        assert (
            abs(ds.trajectory.sel(state=name) - terms.where(since > -1e-9).sum("dose")).max(skipna=False)
            < 3e-8
        )


@every_way
def test_pulse_vaccination_through_deep_troughs(way):
    model = flow(
        {"S": "0.1*(1 - S) - 60*S*I", "I": "60*S*I - 20*I"},
        (0.4, 1e-3),
        {"p": 0.5},
        nonnegative=True,
        events=[{"every": 2, "set": {"S": "(1 - p)*S"}}],
    )
    ds = run(model, {"p": [0.1, 0.9]}, "endpoint", t_max=60, **way)
    for p, found in zip(ds.p.values, ds.endpoint, strict=True):
        u = np.array([0.4, np.log(1e-3)])
        for _ in range(30):
            path = solve_ivp(
                lambda _, u: (0.1 * (1 - u[0]) - 60 * u[0] * np.exp(u[1]), 60 * u[0] - 20),
                *((0, 2), u, "DOP853"),
                rtol=1e-13,
                atol=1e-13,
            )
            u = path.y[:, -1] * (1 - p, 1)
        np.testing.assert_allclose(found, [u[0], np.exp(u[1])], rtol=1e-3 if "dt" in way else 1e-6)


@every_way
def test_the_spectrum_of_a_model_with_resets(way):
    # Each reset halves u, and a shift along the orbit neither grows nor shrinks.
    events = [{"when": "v >= 1", "set": {"v": 0, "u": "u/2 + 1"}}]
    ds = run(flow({"v": "2 - v", "u": "-u"}, (0, 1), events=events), {}, "spectrum", t_max=1000, **way)
    np.testing.assert_allclose(ds.spectrum, [0, -2], atol=2e-3)


def test_the_spectrum_across_a_jump_in_the_equations():
    # A relay oscillator: the sum of its exponents is the trace, and one is the zero of the flow.
    model = flow({"x": "y", "y": "-x - 0.5*y + sign(y)"}, (3, 0))
    np.testing.assert_allclose(run(model, {}, "spectrum", t_max=4000).spectrum, [0, -0.25], atol=2e-3)


@every_way
def test_no_pulse_is_stepped_over(way):
    model = flow({"x": "heav(t - 5)*heav(5 + w - t)/w", "y": "1 if mod(t, 3) < w else 0"}, (0, 0), {"w": 1})
    ds = run(model, {"w": [1, 1e-3, 1e-9]}, "endpoint", t_max=10, **way)
    np.testing.assert_allclose(ds.endpoint, [[1, 4 * w] for w in ds.w.values], rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_a_threshold_that_is_barely_passed_counts(method):
    events = [{"when": "x > 1 - gap", "set": {"n": "n + 1"}}]
    model = flow({"x": "y", "y": "-x", "n": "0"}, (0, 1, 0), {"gap": 0}, events=events)
    ds = run(model, {"gap": [1e-2, 1e-6, -1e-6]}, "endpoint", t_max=60, method=method)
    assert ds.endpoint.sel(state="n").values.tolist() == [10, 10, 0]


def test_kinks_are_landed_on():
    def rate(_, u):
        x, y, z = u
        return 9 * (y - 2 / 7 * x + 3 / 14 * (abs(x + 1) - abs(x - 1))), x - y + z, -14.3 * y

    equations = {"x": "9*(y - 2/7*x + 3/14*(abs(x + 1) - abs(x - 1)))", "y": "x - y + z", "z": "-14.3*y"}
    expected = solve_ivp(rate, (0, 10), (0.7, 0, 0), "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    np.testing.assert_allclose(
        run(flow(equations, (0.7, 0, 0)), {}, "endpoint", t_max=10).endpoint, expected, 1e-6
    )


@every_way
def test_events_at_one_time_apply_in_order_and_each_sees_the_old_values(way):
    events = [{"at": 1, "set": {"a": "b", "b": "a"}}, {"at": 1, "set": {"a": "10*a"}}]
    events.append({"when": "a > 15", "set": {"b": "b + 100"}})
    ds = run(flow({"a": "0", "b": "0"}, (1, 2), events=events), {}, "trajectory", t_max=2, points=3, **way)
    assert ds.trajectory.values.tolist() == [[1, 2], [20, 101], [20, 101]]


def test_a_condition_that_holds_at_the_start_does_not_fire():
    assert run(NEURON, {"v": 1.5}, "endpoint", t_max=5).endpoint.sel(state="spikes") == 0


def test_a_map_with_events_gives_the_bits_of_plain_python():
    events = [{"every": 3, "set": {"x": "x/2"}}, {"when": "x > 0.9", "set": {"x": "x - 0.3"}}]
    x, expected = 0.3, [0.3]
    for n in range(1, 201):
        x = 3.9 * x * (1 - x)
        high = x > 0.9
        x = (x / 2 if n % 3 == 0 else x) - 0.3 * high
        expected.append(x)
    ds = run(discrete({"x": "3.9*x*(1 - x)"}, (0.3,), events=events), {}, "trajectory", t_max=200)
    assert ds.trajectory.values.ravel().tolist() == expected


def test_maxima_and_reversals_see_the_events():
    assert np.allclose(run(NEURON, {}, "orbit", t_max=50).orbit.sel(state="v").dropna("point"), 1)
    model = flow({"a": "1", "b": "0"}, (0, 0.25), events=[{"when": "a >= 1", "set": {"a": 0}}])
    ds = run(model, {}, "dominance", t_max=10.1)
    assert (ds.reversal_time.item(), ds.reversals.item()) == (pytest.approx(0.25), 20)


@every_way
def test_bounces_that_pile_up_end_the_set_and_say_so(way, tmp_path, capsys):
    # The last bounce is at (1 + e) / (1 - e).
    ds = run(BALL, {"e": [0.5, 0.9]}, "trajectory", t_max=10, points=26, store=tmp_path / "s", **way)
    assert ds.trajectory_status.values.tolist() == [Ending.FAILED, Ending.REACHED]
    assert ds.trajectory_limit.values.tolist() == [Limit.EVENTS, Limit.NONE]
    assert ds.trajectory[0].dropna("time").time[-1] == pytest.approx(2.8, abs=way.get("dt", 1e-9))
    assert "Events pile up" in call(capsys, "info", tmp_path / "s")[0]


@pytest.mark.parametrize(
    "model",
    [
        flow({"x": "0.5 - sign(x)", "y": "x - sign(y)"}, (1, 2)),
        flow({"x": "v", "v": "-2*sign(x) - sign(v)"}, (1, 0)),
        flow(
            {"h": "v", "v": "-9"}, (1, 0), events=[{"when": "h < 0 and v < 0", "set": {"v": "-v/2", "h": 0}}]
        ),
        flow(
            {"x": "1"}, (0,), events=[{"when": f"x {c} 1", "set": {"x": x}} for c, x in ((">", 0), ("<", 2))]
        ),
    ],
    ids=["sliding on two", "twisting", "bouncing", "each sets off the other"],
)
def test_chatter_ends_the_set(model):
    ds = run(model, {}, "endpoint", t_max=10)
    assert (ds.endpoint_status, ds.endpoint_limit) == (Ending.FAILED, Limit.EVENTS)


@pytest.mark.parametrize("way", ["auto", "stiff"])
def test_events_pile_up_however_fast_their_gaps_shrink(way):
    # The gaps are log(2) / g^k, so they sum to less than 8.
    reset = {"when": "y <= 1", "set": {"y": 2, "a": "g*a"}}
    model = flow({"y": "-a*y", "a": "0"}, (2, 1), {"g": 2}, events=[reset])
    ds = run(model, {"g": [1.1, 1.5, 2, 10, 1e3, 1e6]}, "endpoint", t_max=10, method=way)
    assert (ds.endpoint_status == Ending.FAILED).all()
    assert (ds.endpoint_limit == Limit.EVENTS).all()


def test_a_set_with_events_gets_the_same_bits_whatever_its_neighbours():
    def results(w, **options):
        values = {"w": xr.DataArray(w, dims="set")}
        return sweep.run(IMPACTS, values, analyses=["endpoint", "spectrum"], t_max=60, **options)

    w = np.random.default_rng(0).uniform(0.5, 4, 150)
    together, apart = results(w, threads=1), results(w[::-1], chunk_size=7).isel(set=slice(None, None, -1))
    for name in together.data_vars:
        np.testing.assert_array_equal(together[name], apart[name], err_msg=name)


def test_a_smooth_pulse_is_not_stepped_over():
    model = flow({"x": "exp(-((mod(t, 1000) - 500)/w)^2)/w", "y": "1/cosh((t - 70)/w)/w"}, (0, 0), {"w": 1})
    ds = run(model, {"w": [1, 0.1, 1e-4]}, "endpoint", t_max=5520)
    np.testing.assert_allclose(ds.endpoint, np.tile([6 * np.sqrt(np.pi), np.pi], (3, 1)), rtol=1e-6)


def test_each_infusion_has_one_peak():
    model, k = flow({"C": "100*(mod(t, 12) < 1) - k*C"}, (0,), {"k": 1}), np.array([10, 50, 100, 1000])
    peaks = run(model, {"k": k}, "orbit", t_max=1200).orbit.dropna("point", how="all")[..., 0]
    np.testing.assert_allclose(peaks, np.outer(-100 / k * np.expm1(-k), np.ones(50)), rtol=1e-7)


@pytest.mark.parametrize("t_max", [100, 1e12])
def test_bounces_are_timed_exactly_however_long_a_step_could_be(t_max):
    ds = run(BALL, {"e": [0.2, 0.5, 0.9]}, t_max=t_max)
    np.testing.assert_allclose(ds.stop_time, (1 + ds.e) / (1 - ds.e), rtol=1e-9)


@every_way
def test_a_condition_that_holds_for_an_instant_fires_once(way):
    counts = {
        "t >= 0.3 and t <= 0.3 + w": [1, 1],
        "t > 0.3 and t <= 0.3 + w": [0, 1],
        "0.7 <= x <= 0.7 + w": [1, 1],
        "abs(t - 1.1) <= w": [1, 1],
        "mod(t, 0.6) <= w": [3, 3],
        "heav(t - 1) + (t > 1) > 1.5 and t <= 1 + w": [0, 1],
        "y <= w": [1, 1],
    }
    events = [{"when": when, "set": {f"n{k}": f"n{k} + 1"}} for k, when in enumerate(counts)]
    equations = {"x": "cos(t/2)", "y": "1"} | {f"n{k}": "0" for k in range(len(counts))}
    model = flow(
        equations, (0, 1, *[0] * len(counts)), {"w": 0}, events=[*events, {"at": 1.5, "set": {"y": 0}}]
    )
    ds = run(model, {"w": [0, 0.01]}, "endpoint", t_max=2, **way)
    np.testing.assert_array_equal(ds.endpoint.values.T[2:], list(counts.values()))
