"""Rare states that act on each other, or that a threshold, a root or a logarithm tells of."""

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import expit

import sweep
from models import discrete, flow, run
from sweep import Regime
from sweep.analyses.classes import Ending, Limit

METHODS = pytest.mark.parametrize("settings", [{}, {"method": "stiff"}, {"dt": 0.002}], ids=str)


@METHODS
def test_a_threshold_far_below_the_lift(settings):
    model = flow({"I": "-I if t < 600 else I", "n": "I < 1e-150"}, (1, 0))
    found = run(model, {}, "endpoint", t_max=1200, **settings).endpoint
    np.testing.assert_allclose(found, [1, 1200 - 300 * np.log(10)], rtol=1e-6)


@METHODS
def test_the_logarithm_of_what_a_square_feeds(settings):
    model = flow({"a": "-a", "b": "a^2 - 3*b", "y": "log(b)"}, (1, 1, 0))
    ds = run(model, {}, "endpoint", t_max=400, **settings)
    np.testing.assert_allclose(ds.endpoint, [np.exp(-400), 0, -160_000], rtol=1e-6)


def test_a_ratio_of_two_that_only_decay():
    model = flow({"x": "x*(x/(x + y) - 15)", "y": "-14.6*y"}, (1, 1))
    ds = run(model, {}, "endpoint", t_max=50, outputs={"level": "log(y)"})
    logs = solve_ivp(lambda t, u: expit(u + 14.6 * t) - 15, (0, 50), [0.0], rtol=1e-12, atol=1e-12)
    assert np.log(ds.endpoint[0]) == pytest.approx(logs.y[0, -1], abs=1e-6)
    assert ds.endpoint.sel(state="level") == pytest.approx(-730, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_a_predator_and_its_prey_meet_at_any_depth(method):
    """At K = 0 only their ratio counts. The season takes both to e^-3000 and back."""
    equations = {"x": "(t - 10)*60*x + x - 2*x*y/(K + x + y)", "y": "(t - 10)*60*y + x*y/(K + x + y) - y/3"}
    ds = run(flow(equations, (1, 1), {"K": 0}), {"K": [0, 1e-200, 1]}, "endpoint", t_max=20, method=method)

    def rate(t, u, level):
        x, y = np.exp(u - np.logaddexp.reduce([*u, level - 30 * t * (t - 20)]))
        return 1 - 2 * y, x - 1 / 3

    for level, found in zip([-np.inf, np.log(1e-200), 0], ds.endpoint, strict=True):
        exact = solve_ivp(rate, (0, 20), [0.0, 0.0], args=(level,), rtol=1e-11, atol=1e-11, max_step=0.01)
        np.testing.assert_allclose(np.log(found), exact.y[:, -1], atol=1e-5)


def test_the_rarer_of_two_is_known():
    # log(x/y) is 100 t (t - 7) (t - 9)/3.
    equations = {"x": "x*(100*t^2 - 3200*t/3 + 2100 - 3000)", "y": "-3000*y", "ahead": "x > y", "n": "0"}
    model = flow(equations, (1, 1, 0, 0), events=[{"when": "x < y", "set": {"n": "n + t"}}])
    np.testing.assert_allclose(run(model, {}, "endpoint", t_max=10).endpoint[2:], [8, 7], rtol=1e-7)


def test_a_root_of_a_rare_state():
    model = flow({"x": "d*(t - 1)*x", "y": "x^0.002"}, (1, 0), {"d": 1})
    found = run(model, {"d": 4000}, "endpoint", t_max=2).endpoint
    np.testing.assert_allclose(found, [1, quad(lambda t: np.exp(-8 * t * (1 - t / 2)), 0, 2)[0]], rtol=1e-5)


def test_a_state_comes_back_from_where_a_dying_source_held_it():
    model = flow({"a": "-30*a", "x": "a + x*(-90 if t < 40 else 30)"}, (1, 1 / 60))
    found = run(model, {}, "endpoint", t_max=80).endpoint
    assert found[1] == pytest.approx(2 / 60, rel=1e-6)


@pytest.mark.parametrize("dt", [None, 0.001])
def test_one_whose_source_has_underflowed_fails_if_that_matters(dt):
    model = flow({"x": "exp(-30*t) + x*(-90 if t < 40 else r)"}, (1 / 60,), {"r": 1})
    ds = run(model, {"r": [30, -1]}, "endpoint", t_max=80, dt=dt)
    np.testing.assert_array_equal(ds.endpoint_status, [Ending.FAILED, Ending.REACHED])
    assert ds.endpoint_limit[0] == Limit.UNDERFLOW and ds.endpoint[1] < 1e-275


def test_a_trajectory_shows_a_source_from_when_it_is_switched_on():
    model = flow({"x": "-x*(1000 + x)*(t < 5) + x*(t > 20) + (t > 10)"}, (1,))
    path = sweep.simulate(model, t_max=12, points=1201, progress=False).trajectory
    np.testing.assert_allclose(path[1000:, 0], np.linspace(0, 2, 201), atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_the_exponents_of_two_that_die_in_a_fixed_ratio(method):
    """With r = x/y, r' = r (1 - r)/(1 + r), and y' = -5 y."""
    model = flow({"x": "x*((y - x)/(x + y) - 5)", "y": "-5*y"}, (3, 1))
    found = run(model, {}, "spectrum", t_max=1000, method=method).spectrum
    np.testing.assert_allclose(found, [-5, -5.5], rtol=1e-4)


def iterated(step, start, count):
    with mpmath.workdps(60):
        path = [[mpmath.mpf(x) for x in start]]
        for t in range(count):
            path.append(step(t, *path[-1]))
    return path


@pytest.mark.parametrize("events", [[], [{"at": 3, "set": {"x": "x"}}]], ids=["plain", "with an event"])
def test_a_map_comes_back_from_a_plunge(events):
    """Ricker's map falls from 810 to e^-8090 in one step."""
    model = discrete({"x": "x*exp(10*(1 - x))"}, (0.1,), events=events)
    exact = iterated(lambda t, x: [x * mpmath.exp(10 * (1 - x))], [0.1], 810)
    path = sweep.simulate(model, t_max=810, points=811, progress=False).trajectory
    np.testing.assert_allclose(path, np.array(exact, float), rtol=1e-7, atol=1e-305)
    assert path[-1] > 1e-3
    ds = run(model, {}, "extremes", t_max=810, outputs={"level": "log(x)"})
    assert ds.trough.sel(state="level") == pytest.approx(float(mpmath.log(exact[2][0])), rel=1e-12)


def test_a_parasitoid_of_a_rare_host_comes_back():
    model = discrete(
        {"H": "H*(1e-30 if t < 20 else 1e30 if t < 40 else 1)", "P": "H*(1 - exp(-P))*g"},
        (1, 1),
        definitions={"g": "1 if t < 40 else 1e100"},
    )

    def step(t, h, p):
        return [
            h * (1e-30 if t < 20 else 1e30 if t < 40 else 1),
            -h * mpmath.expm1(-p) * (1 if t < 40 else 1e100),
        ]

    exact = iterated(step, [1, 1], 159)[-1]
    assert 1e-200 < exact[1] < 1e-50
    np.testing.assert_allclose(
        run(model, {}, "endpoint", t_max=159).endpoint, np.array(exact, float), rtol=1e-10
    )


def test_the_exponent_of_a_map_that_plunges():
    model = discrete({"x": "x*exp(2000*cos(pi*t + pi) - 0.25)", "y": "0.5*y + 1"}, (1, 0))
    np.testing.assert_allclose(
        run(model, {}, "spectrum", t_max=4000).spectrum, [-0.25, np.log(0.5)], rtol=1e-6
    )


def test_what_is_squared_away_ends_at_zero():
    model = discrete({"x": "3*x^2/(1 + x^2)"}, (0.1,))
    assert run(model, {}, "endpoint", t_max=1000).endpoint == 0
    ds = run(model)
    assert ds.regime == Regime.FIXED_POINT and ds.final == 0


@pytest.mark.parametrize("gain", [-0.05, 0.05])
def test_an_invader_is_judged_through_vast_seasons(gain):
    model = flow({"x": "x*(m - s*sin(t) - x)", "y": "1 - y - x"}, (0.5, 1), {"s": 1, "m": gain})
    ds = run(model, {"s": [30, 100, 800]})
    assert (ds.regime == (Regime.PERIODIC if gain > 0 else Regime.FIXED_POINT)).all()
    np.testing.assert_allclose(ds.lyapunov, -0.05, rtol=1e-4)


def test_a_share_that_swings_by_hundreds_of_e_folds_is_not_at_rest():
    ds = run(flow({"x": "s*cos(t)*x*(1 - x)"}, (0.5,), {"s": 1}), {"s": [800, 2000]})
    assert ds.regime.isin([Regime.UNDECIDED, Regime.PERIODIC]).all()


def test_an_equilibrium_is_found_at_any_size():
    kill = np.array([3, 5, 30, 60, -5, -60])
    model = flow({"x": "x*(0.1*log(1/x) - d*c)", "c": "1 - c"}, (0.5, 0.2), {"d": 1})
    ds = run(model, {"d": kill}, "equilibria")
    assert (ds.stable_count == 1).all()
    stable = ds.equilibrium_state.sel(state="x").where(ds.leading < 0).max("equilibrium")
    np.testing.assert_allclose(np.log(stable), -10 * kill, rtol=1e-12)


def test_a_cycle_of_two_that_are_rare_together():
    """Their ratio settles at 1, and the season takes both down by 1000 e-folds."""
    season = "1 - 500*sin(t) - x - y"
    model = flow({"x": f"x*({season} + (y - x)/(x + y))", "y": f"y*({season})"}, (0.3, 0.1))
    ds = run(model)
    assert (ds.regime, ds.period) == (Regime.PERIODIC, 1)
    np.testing.assert_allclose(ds["mean"], 0.5, rtol=1e-6)


@pytest.mark.parametrize("rate", ["log(K/V)", "1000*((K/V)^0.001 - 1)"])
def test_a_ratio_to_a_parameter_is_true_at_any_depth(rate):
    model = flow({"V": f"0.01*V*{rate} - 20*heav(100 - t)*V"}, (1e9,), {"K": 1e12})

    def logs(t, u):
        return 0.01 * (-u if "log" in rate else 1000 * np.expm1(-u / 1000)) - 20 * (t < 100)

    exact = solve_ivp(logs, (0, 600), [np.log(1e-3)], rtol=1e-12, atol=1e-12).y[0, -1]
    assert np.log(run(model, {}, "endpoint", t_max=600).endpoint / 1e12) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("power", ["0.999", "p"])
def test_an_infection_that_spreads_as_a_power_of_itself_comes_back(power):
    model = flow(
        {"I": f"(0.1 if t < 2000 else 2)*I^{power} - I"}, (0.5,), {"p": 0.999} if power == "p" else {}
    )
    # With u = I^0.001, u' = (b - u)/1000.
    trough = 0.1 + (0.5**0.001 - 0.1) * np.exp(-2)
    found = run(model, {}, "endpoint", t_max=2500).endpoint
    assert np.log(found) == pytest.approx(1000 * np.log(2 + (trough - 2) * np.exp(-0.5)), abs=1e-5)


@pytest.mark.parametrize("start", [(1, 800), (0, 800)])
def test_one_cohort_gets_far_rarer_than_another(start):
    model = discrete({"J": "10*A*exp(-A - 0.1*J)", "A": "0.5*J"}, start)
    exact = iterated(lambda t, j, a: [10 * a * mpmath.exp(-a - j / 10), j / 2], start, 3001)[-1]
    np.testing.assert_allclose(run(model, {}, "endpoint", t_max=3001).endpoint, np.array(exact, float), 1e-9)


@pytest.mark.parametrize(
    ("image", "step"),
    [
        ("x*3^(1 - x)", lambda x: x * 3 ** (1 - x)),
        ("3*x/(1 + x)^200", lambda x: 3 * x / (1 + x) ** 200),
        ("exp(log(x) + 1.5*(1 - x))", lambda x: x * mpmath.exp(1.5 * (1 - x))),
    ],
)
def test_a_plunge_however_it_is_written(image, step):
    exact = float(iterated(lambda t, x: [step(x)], [1000], 900)[-1][0])
    assert exact > 1e-250
    np.testing.assert_allclose(
        run(discrete({"x": image}, (1000,)), {}, "endpoint", t_max=900).endpoint, exact, 1e-9
    )


def test_a_threshold_below_the_floor_of_a_plain_decay():
    model = flow({"x": "-x", "c": "x < 1e-300"}, (1, 0))
    assert run(model, {}, "endpoint", t_max=800).endpoint[1] == pytest.approx(
        800 - 300 * np.log(10), abs=1e-5
    )


def test_the_logarithm_of_what_a_share_lacks():
    model = flow({"p": "10*p*(1 - p)", "z": "log(1 - p)"}, (0.5, 0))
    exact = -50_000 - np.pi**2 / 120
    assert run(model, {}, "endpoint", t_max=100).endpoint[1] == pytest.approx(exact, rel=1e-8)
