"""Epidemics and predators whose troughs are far below any absolute tolerance, or any float."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import lambertw

import sweep
from models import discrete, flow, run
from stores import call
from sweep import Regime
from sweep.analyses.classes import Ending
from sweep.model.definition import system_of

MU = 1 / 25550
SEIR = {"S": "mu*(N - S) - new", "E": "new - (mu + 0.2)*E", "I": "0.2*E - (mu + gamma)*I"}
SEIR_EXPANDED = {
    "S": "mu*N - mu*S - R0*gamma*S*I/N",
    "E": "-0.2*E - E*mu + I/N*S*gamma*R0",
    "I": "-(gamma*I - E/5) - mu*I",
}
PREDATION = flow(
    {"N": "0.8*N*(1 - N/K) - 2.5*N*P/(N + 1)", "P": "P*(1.25*N/(N + 1) - 0.4)"}, (0.5, 0.5), {"K": 100}
)


def seir(equations=SEIR, **fields):
    parameters = {"R0": 3, "gamma": 0.2, "mu": MU, "N": 1e6}
    return flow(equations, (999990, 0, 10), parameters, definitions={"new": "R0*gamma*S*I/N"}, **fields)


def endemic(r0, gamma, mu=MU):
    susceptible = 1e6 * (mu + 0.2) * (mu + gamma) / (0.2 * r0 * gamma)
    exposed = mu * (1e6 - susceptible) / (mu + 0.2)
    return np.stack([susceptible, exposed, 0.2 * exposed / (mu + gamma)], axis=-1)


def in_logarithms(rate, start, end, **options):
    """`rate` gives the growth per head, from the time and the logarithms."""
    return solve_ivp(rate, (0, end), np.log(start), "DOP853", rtol=1e-12, atol=1e-12, **options)


@pytest.mark.parametrize(
    "model", [seir(), seir(nonnegative=True), seir(SEIR_EXPANDED)], ids=["plain", "nonnegative", "expanded"]
)
def test_an_epidemic_with_births_comes_to_rest(model):
    r0, gamma = np.array([1.2, 1.63, 2.06, 3, 9, 18]), np.array([1 / 14, 0.2, 1 / 3])
    ds = run(model, {"R0": r0, "gamma": gamma})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final, endemic(r0[:, None], gamma), rtol=1e-9)


@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize("length", [300, 5000])
def test_a_group_and_what_it_feeds_come_back_from_any_depth(length, dt):
    """In the longer season the trough is below 1e-211. H acts on nothing, and M can grow by itself."""
    equations = {"E": "b*I - E", "I": "E - I", "H": "I - 2*H", "M": "1e-3*I + (b - 1.2)*M/2"}
    model = flow(equations, (1, 1, 1, 1), {"T": length}, definitions={"b": "0.4 + 1.5*t/T"})

    def rate(t, logs):
        e, i, h, m = logs
        b = 0.4 + 1.5 * t / length
        return (
            b * np.exp(i - e) - 1,
            np.exp(e - i) - 1,
            np.exp(i - h) - 2,
            1e-3 * np.exp(i - m) + (b - 1.2) / 2,
        )

    end = 0.8 * length
    exact = in_logarithms(rate, [1, 1, 1, 1], end, t_eval=np.linspace(0, end, 9)).y.T
    path = sweep.simulate(model, t_max=end, points=9, dt=dt, progress=False).trajectory
    np.testing.assert_allclose(path, np.exp(exact), rtol=1e-5, atol=1e-305)


@pytest.mark.parametrize("defined", [False, True])
def test_a_seasonal_epidemic_keeps_its_period_and_its_sign(defined):
    new = "b0*(1 + b1*cos(2*pi*t))*S*I"
    term = "new" if defined else new
    equations = {"S": f"0.02 - 0.02*S - {term}", "E": f"{term} - 35.86*E", "I": "35.84*E - 100.02*I"}
    fields = {"definitions": {"new": new}, "forcing_period": 1, "nonnegative": True}
    model = flow(equations, (0.06, 0.001, 0.001), {"b0": 500, "b1": 0}, **fields)
    ds = run(model, {"b0": [500, 1000], "b1": [0.08076923076923076, 0.35]})
    assert (ds.regime[0, 0], ds.period[0, 0]) == (Regime.PERIODIC, 1)
    assert (ds.regime < Regime.DIVERGED).all() and (ds.minimum > 0).all()


def test_a_cycle_through_a_trough_below_every_float():
    ds = run(PREDATION, {"K": [100, 200, 400]}, t_max=5e4)
    assert (ds.regime == Regime.PERIODIC).all() and (ds.period == 1).all()
    assert float(ds.cycle_time[0]) == pytest.approx(552.082025, abs=1e-5)
    assert np.log10(ds.minimum[1, 0]) == pytest.approx(-254.9, abs=0.05)

    def rate(_, logs):
        n, p = np.exp(logs)
        return 0.8 * (1 - n / 400) - 2.5 * p / (n + 1), 1.25 * n / (n + 1) - 0.4

    def rising(_, logs):
        return logs[1]

    rising.direction = 1
    exact = in_logarithms(rate, [0.5, 0.5], 9000, events=rising, max_step=1)
    assert float(ds.cycle_time[2]) == pytest.approx(np.diff(exact.t_events[0])[-1], rel=1e-8)
    assert exact.y[0].min() < np.log(1e-308) and ds.minimum[2, 0] == 0


@pytest.mark.parametrize("capacity", [200, 400])
def test_the_spectrum_of_a_cycle_through_deep_troughs(capacity):
    """The exponents add up to the mean trace. The first is 0, but for where in its trough the run ends."""

    def rate(_, logs):
        n, p, _ = np.exp(logs)
        prey, predator = 0.8 * (1 - n / capacity) - 2.5 * p / (n + 1), 1.25 * n / (n + 1) - 0.4
        return prey, predator, prey + predator - 0.8 * n / capacity + 2.5 * n * p / (n + 1) ** 2

    logs = in_logarithms(rate, [0.5, 0.5, 1], 8000, t_eval=[2000, 8000], max_step=1).y
    found = run(PREDATION, {"K": capacity}, "spectrum", t_max=8000).spectrum
    assert float(found.sum()) == pytest.approx(np.diff(logs[2]).item() / 6000, abs=3e-3)
    assert abs(run(PREDATION, {"K": capacity}, "spectrum", t_max=2e5).spectrum[0]) < 5e-3


def test_a_dying_group_has_its_own_exponents():
    model = flow({"S": "1 - S", "E": "0.25*S*I - E", "I": "E - I"}, (0.5, 0, 1))
    np.testing.assert_allclose(run(model, {}, "spectrum", t_max=1e4).spectrum, [-0.5, -1, -1.5], rtol=1e-6)


@pytest.mark.parametrize(
    ("attacked", "slope"),
    [
        ("H - H*exp(-a*P)", 1),
        ("H*(1 - (1 + a*P/2)^-2)", 1),
        ("H*(1 - 0.5^(a*P))", np.log(2)),
        ("H*log(1 + a*P)", 1),
    ],
)
def test_a_rare_parasitoid_is_not_lost_to_cancellation(attacked, slope):
    model = discrete({"H": "H", "P": attacked}, (1, 1e-30), {"a": 1})
    ds = run(model, {"a": [0.5, 1.5]}, "endpoint", t_max=20)
    np.testing.assert_allclose(ds.endpoint[:, 1], 1e-30 * (slope * ds.a) ** 20, rtol=1e-12)


@pytest.mark.parametrize("dt", [None, 0.002])
@pytest.mark.parametrize(
    ("equation", "start", "end"),
    [
        ("x*(t - 40) + a*exp(-x)", 0.5, 0.5),
        ("min(x, 1)*(t - 40)", 0.5, 0.5),
        ("(x if x < 2 + a else 2)*(t - 40)", 0.5, 0.5),
        ("x*(t - 40) + 1e-20*(79 < t <= 79.5)", 1e-200, None),
    ],
)
@pytest.mark.filterwarnings("ignore:No equation uses a")
def test_a_source_or_a_cap_that_is_off_does_not_stop_a_comeback(equation, start, end, dt):
    """The trough is e^-800 of the start."""
    end = end or 1e-20 * quad(lambda t: np.exp(800 - (t - 40) ** 2 / 2), 79, 79.5)[0]
    model = flow({"x": equation}, (start,), {"a": 0})
    ds = run(model, {"a": [0, 1e-300, 0]}, "endpoint", t_max=80, dt=dt, chunk_size=2)
    np.testing.assert_allclose(ds.endpoint[::2, 0], end, rtol=0.04 if dt else 1e-6)


def test_a_chain_binomial_keeps_its_digits():
    ds = run(discrete({"x": "1 - (1 - 0.8*x)*(1 - 0.7*x)"}, (1e-20,)))
    assert ds.regime == Regime.FIXED_POINT
    assert ds.final.item() == pytest.approx(0.5 / 0.56)


def test_a_mutant_is_followed_by_its_own_size_late_in_a_run():
    equations = {
        "S": "0.0125*(1 - S) - S*(200*I + 250*J)",
        "I": "(200*S - 100)*I",
        "J": "2e-3*S*I + (250*S - 100)*J",
    }

    def rate(_, logs):
        s, i, j = np.exp(logs)
        return (
            0.0125 * (1 / s - 1) - 200 * i - 250 * j,
            200 * s - 100,
            2e-3 * s * np.exp(logs[1] - logs[2]) + 250 * s - 100,
        )

    exact = np.exp(in_logarithms(rate, [1, 1e-6, 1e-9], 300, max_step=0.1).y[:, -1])
    found = run(flow(equations, (1, 1e-6, 1e-9)), {}, "endpoint", t_max=300).endpoint
    np.testing.assert_allclose(found[::2], exact[::2], rtol=1e-3)


def test_stages_of_a_map_come_back_from_below_the_smallest_float():
    model = discrete({"J": "A*(0.01 if t < 1000 else 100)", "A": "J"}, (0, 1))
    np.testing.assert_allclose(run(model, {}, "endpoint", t_max=2000).endpoint, [0, 1], rtol=1e-12)


@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_what_cannot_go_negative_does_not(nonnegative, rtol):
    equations = {
        "A": "-k*A",
        "B": "k*A - p*k*A - B",
        "C": "1 - K^2.5/(K^2.5 + B^2.5) - 30*C",
        "D": "sqrt(C) - D",
    }
    model = flow(equations, (1, 0, 0, 0), {"k": 1, "p": 0.3, "K": 0.1}, nonnegative=nonnegative)
    ds = sweep.simulate(
        model, {"k": np.geomspace(0.1, 100, 20)}, t_max=2000, points=41, rtol=rtol, progress=False
    )
    assert (ds.trajectory_status == Ending.REACHED).all() and (ds.trajectory >= 0).all()


def test_signs_are_shown_for_each_sets_own_parameters():
    model = flow({"x": "-x", "y": "(1 - p)*x - y"}, (1, 0), {"p": 0})
    ds = run(model, {"p": [0.5, 2], "x": [1, -1]}, "endpoint", t_max=1)
    np.testing.assert_allclose(ds.endpoint[..., 1], np.outer(1 - ds.p, ds.x) / np.e, rtol=1e-8)


@pytest.mark.parametrize(
    ("equations", "groups"),
    [
        ({"S": "1 - S - S*I", "E": "S*I - E", "I": "E - I", "R": "I - R"}, ["E I", "R"]),
        ({"T": "T*(1 - T) - T*V", "I": "T*V - I", "V": "I - V"}, ["T", "I V"]),
        ({"S": "1 - S*(I + J)", "E": "S*I - E", "I": "E - I", "F": "S*J - F", "J": "F - J"}, ["E I", "F J"]),
        ({"S": "1 - S*I", "E": "S*(I + 1e-6) - E", "I": "E - I"}, []),
        ({"x": "y", "y": "-x - y"}, []),
    ],
)
def test_groups_are_found_on_the_graph(equations, groups):
    model = sweep.Model("flow", equations)
    assert [" ".join(model.states[i] for i in g.members) for g in system_of(model).siphons] == groups


def test_the_example_is_at_its_closed_form_everywhere(tmp_path, capsys):
    call(capsys, "run", Path(__file__).parents[2] / "examples/seir.toml", "-o", tmp_path / "store")
    ds = sweep.open(tmp_path / "store")
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(
        ds.final, endemic(ds.R0.values[:, None], ds.gamma.values, 3.9139e-5), rtol=1e-9
    )


@pytest.mark.parametrize("settings", [{}, {"method": "stiff"}, {"dt": 1e-6}], ids=str)
def test_a_logarithm_is_true_at_any_depth(settings):
    # log(x) is -d t (1 - t / 2), and y, which it feeds, is (1 + t) x.
    equations = {
        "x": "d*(t - 1)*x",
        "y": "d*(t - 1)*y + x",
        "a": "log(x)",
        "b": "log10(y/3)",
        "c": "log(y/x)",
    }
    depths = np.array([600, 1100, 6000])
    ds = run(flow(equations, (1, 1, 0, 0, 0), {"d": 1}), {"d": depths}, "endpoint", t_max=2, **settings)
    a, c = -2 * depths / 3, np.full(3, 3 * np.log(3) - 2)
    expected = [a, (a + c - 2 * np.log(3)) / np.log(10), c]
    np.testing.assert_allclose(ds.endpoint.sel(state=["a", "b", "c"]).T, expected, rtol=1e-5)


def test_a_logarithm_of_no_degree_is_right():
    model, depths = flow({"x": "d*(t - 1)*x", "a": "log(x + k)"}, (1, 0), {"d": 1, "k": 0}), [1100, 6000]
    ds = run(model, {"d": depths, "k": [0, 1e-250]}, "endpoint", t_max=2)
    np.testing.assert_allclose(ds.endpoint.sel(state="a", k=0), -2 * np.array(depths) / 3, rtol=1e-6)
    times, floor = np.linspace(0, 2, 200_001), np.log(1e-250)
    areas = [np.trapezoid(np.logaddexp(-d * times * (1 - times / 2), floor), times) for d in depths]
    np.testing.assert_allclose(ds.endpoint.sel(state="a", k=1e-250), areas, rtol=1e-6)


@pytest.mark.parametrize(
    "equations",
    [
        {"N": "N*log(1/N) - dose*N"},
        {"S": "S*log(1/(S + R)) - dose*S - S/100", "R": "R*log(1/(S + R)) - dose*R + S/100"},
        {"S": "-S*log(S + R) - dose*S + (R - 2*S)/100", "R": "-R*log(S + R) - dose*R + (2*S - R)/100"},
    ],
    ids=["one clone", "mutating", "switching"],
)
def test_a_gompertz_tumour_comes_back_from_any_depth(equations):
    # The logarithm of the total is linear: u' = -u - dose.
    start, kill = [1 / len(equations)] * len(equations), np.array([100, 600, 5000])
    model = flow(equations, start, {"kill": 1}, definitions={"dose": "kill*(t < 10)"})
    total = run(model, {"kill": kill}, "endpoint", t_max=18).endpoint.sum("state")
    np.testing.assert_allclose(np.log(total), kill * np.expm1(-10) * np.exp(-8), rtol=1e-5)


def test_a_gompertz_tumour_rests_where_the_slope_of_its_ratio_overflows():
    kill = np.array([1, 400, 450])
    ds = run(flow({"N": "N*log(1/N) - kill*N"}, (1,), {"kill": 1}), {"kill": kill})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(np.log(ds.final[:, 0]), -kill, rtol=1e-9)


def test_the_log_load_of_a_virus_that_only_decays():
    # From this start, V is exp(-c t).
    model = flow({"I": "-c*I", "V": "c*I - 2*c*V"}, (1, 1), {"c": 1})
    c = np.array([1, 10, 40])
    ds = run(model, {"c": c}, "extremes", t_max=100, outputs={"load": "log(V)"}).sel(state="load")
    np.testing.assert_allclose([ds.trough, ds.integral], [-100 * c, -5000 * c], rtol=1e-6)


def test_a_count_whose_rate_grows_without_bound_does_not_rest():
    ds = run(flow({"V": "-V", "A": "log10(V)"}, (1e5, 0))).sel(state="A")
    assert ds.drift == -np.inf and ds.minimum.isnull()


def test_a_state_does_not_rest_where_its_rate_is_infinite():
    g = np.array([1e-20, 1e-22, 1e-40])
    ds = run(flow({"c": "-g*log(c) - c"}, (1e-4,), {"g": 1}), {"g": g}, t_max=1000)
    np.testing.assert_allclose(ds.final[:, 0], g * lambertw(1 / g).real, rtol=1e-9)
