"""Distances from invariant hyperplanes, such as 1 - x, are followed as accurately as rare species."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

import sweep
from models import discrete, flow
from sweep import Model, Regime
from sweep.analyses.classes import Answer, Ending, Limit
from sweep.model.definition import system_of
from sweep_kernels.symbolic.hyperplanes import driven_hyperplanes

# The log-odds of x are s sin(t).
SHARE = Model("flow", {"x": "s*cos(t)*x*(1 - x)"}, {"s": 1}, {"x": 0.5})
STRENGTHS = np.array([1, 30, 40, 400])
FITNESS = {"f": "z - 2*y", "g": "x - 2*z", "m": "x*f + y*g + z*(y - 2*x)"}


def run(model, values=None, analysis="endpoint", **settings):
    return sweep.run(model, values, analyses=[analysis], progress=False, **settings)


@pytest.mark.parametrize(
    "equation", ["s*cos(t)*x*(1 - x)", "s*x*cos(t) - s*x^2*cos(t)", "s*cos(t)*x*(1 - x) + mutation*(1 - 2*x)"]
)
def test_a_share_comes_back_from_1(equation):
    model = replace(SHARE, equations={"x": equation}, parameters={"s": 1, "mutation": 0})
    ds = run(model, {"s": [*STRENGTHS, 4000]}, t_max=np.pi)
    np.testing.assert_allclose(ds.endpoint, 0.5, rtol=1e-6)


def test_fixed_steps_and_other_levels():
    model = Model("flow", {"x": "s*cos(t)*x*(1 - x/K)"}, {"s": 40, "K": 3}, {"x": 1})
    ds = run(model, {"K": [0.5, 1, 3, 1e9]}, analysis="trajectory", t_max=np.pi, dt=np.pi / 4000)
    # The first starts beyond its level, and the second on it.
    np.testing.assert_allclose(ds.trajectory[:, -1], 1, rtol=1e-6)
    assert (ds.trajectory[1:] <= ds.K[1:]).all()


@pytest.mark.parametrize("equation", ["s*cos(t)*x*(x - a)*(1 - x)", "s*cos(t)*x*(x - a - x^2 + a*x)"])
def test_a_state_comes_back_from_either_of_two_levels(equation):
    """Any x' = f(x) cos(t) is back at its start at t = pi."""
    model = Model("flow", {"x": equation}, {"s": 1, "a": 0.3}, {"x": 0.5})
    ds = run(model, {"s": [-300, 300], "x": [0.4, 0.9]}, t_max=np.pi)
    np.testing.assert_allclose(ds.endpoint[..., 0], [[0.4, 0.9]] * 2, rtol=1e-7)


def test_a_start_beyond_the_level():
    """1/x - 1 is -exp(-s sin(t)) / 2, so x blows up soon after t = pi."""
    values = {"s": 50, "x": 2}
    assert run(SHARE, values, t_max=np.pi).endpoint == pytest.approx(2, rel=1e-7)
    assert run(SHARE, values, t_max=4).endpoint_status == Ending.DIVERGED
    swinging = replace(SHARE, equations={"x": "s*cos(t)*(1 - x)"})
    assert run(swinging, values, t_max=2 * np.pi).endpoint == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize("mutation", [1e-20, 1e-12])
def test_a_rare_mutation_sets_how_near_a_share_comes(mutation):
    model = Model("flow", {"x": "s*cos(t)*x*(1 - x) + mu*(1 - 2*x)"}, {"s": 50, "mu": 0}, {"x": 0.5})

    def of_log_odds(t, u):
        return 50 * np.cos(t) - 2 * mutation * np.sinh(u)

    truth = solve_ivp(of_log_odds, (0, np.pi), [0.0], "LSODA", rtol=1e-12, atol=1e-12).y[0, -1]
    assert run(model, {"mu": mutation}, t_max=np.pi).endpoint == pytest.approx(expit(truth), rel=1e-6, abs=0)


def test_the_last_of_many_shares_is_found():
    rest = "1 - " + " - ".join(f"x{i}" for i in range(40))
    model = Model("flow", {f"x{i}": f"x{i}*z*cos(t)" for i in range(40)}, definitions={"z": rest})
    assert list(map(len, driven_hyperplanes(system_of(model)))) == [40]


def test_a_share_that_is_firmly_fixed_has_its_exponent():
    model = Model("flow", {"x": "s*x*(1 - x)*(m + cos(t))"}, {"s": 100, "m": 0.1}, {"x": 0.5})
    np.testing.assert_allclose(run(model, {"m": [-0.1, 0.1]}, "fate").lyapunov, -10, rtol=1e-7)


@pytest.mark.parametrize("analysis", ["endpoint", "extremes"])
def test_cells_that_synchronise_and_part_are_right_or_failed(analysis):
    """x - y is exp(-t - 2 s sin(t)), or exp(-t - 2 s t) if the coupling is steady."""
    equations = {"x": "a - x + s*cos(w*t)*(y - x)", "y": "b - y + s*cos(w*t)*(x - y)"}
    model = Model("flow", equations, {"s": 1, "w": 1, "a": 1, "b": 1}, {"x": 1.5, "y": 0.5})
    ds = run(model, {"w": [1, 0], "s": [5, 30]}, analysis, t_max=np.pi)
    assert ds[f"{analysis}_status"].values.tolist() == [[0, Ending.FAILED], [0, 0]]
    assert ds[f"{analysis}_limit"].values.tolist() == [[0, Limit.ROUNDING], [0, 0]]
    if analysis == "endpoint":
        gaps = ds.endpoint[..., 0] - ds.endpoint[..., 1]
        np.testing.assert_allclose(gaps, [[np.exp(-np.pi), np.nan], [0, 0]], atol=1e-8)


def test_a_root_of_a_curved_factor_is_left_rightly_or_not_at_all():
    ds = run(replace(SHARE, equations={"x": "s*cos(t)*x*log(3/x)"}), {"s": [10, 60]}, t_max=np.pi)
    np.testing.assert_allclose(ds.endpoint[:, 0], [0.5, np.nan], rtol=1e-4)


def test_two_cells_of_three_that_synchronise_and_part_fail():
    """Each heads for about 1 or -1, and then goes back the way it came."""
    equations = {x: f"s*cos(t)*({x} + sin(t)/100 - {x}^3)" for x in "xyz"}
    model = Model("flow", equations, {"s": 1}, {"x": 0.5, "y": 0.7, "z": -0.6})
    ds = run(model, {"s": [1, 15]}, t_max=np.pi)
    np.testing.assert_allclose(ds.endpoint, [[0.5, 0.7, -0.6], [np.nan] * 3], rtol=1e-6)


def test_cells_that_part_after_a_stimulus_get_no_wrong_attractor():
    """The one that is ahead stays so, and ends at 2."""
    equations = {"x": "x - x^3 + c*(y - x)", "y": "y - y^3 + c*(x - y)"}
    coupling = {"c": "s if t < 20 else -1.5"}
    model = Model("flow", equations, {"s": 1}, {"x": 0.5, "y": -0.4}, definitions=coupling)
    ds = run(model, {"s": [0.1, 2, 50]}, "fate")
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT, Regime.FAILED, Regime.FAILED]
    np.testing.assert_allclose(ds.final[0], [2, -2])


@pytest.mark.parametrize(
    "equations",
    [{"a": "w + 3 + sin(b - a)/2", "b": "w + sin(a - b)/2"}, {"a": "w + 3 + sin(w*t - a)", "b": "w"}],
)
def test_fast_phases_keep_their_difference(equations):
    """Adler's equation g' = 3 - sin(g) gains one turn in each time 2 pi / sqrt(8)."""
    model = Model("flow", equations, {"w": 1e8}, {"a": 1, "b": 0})
    a, b = run(model, t_max=400 * 2 * np.pi / np.sqrt(8)).endpoint.values
    assert a - b == pytest.approx(1 + 800 * np.pi, abs=2e-3)


def test_an_allele_comes_back_in_a_map():
    selection = {"w": "exp(a) if t < 50 else exp(-a)"}
    model = Model("map", {"p": "p*w/(p*w + 1 - p)"}, {"a": 1}, {"p": 0.5}, definitions=selection)
    np.testing.assert_allclose(run(model, {"a": [0.1, 1, 10]}, t_max=100).endpoint, 0.5, rtol=1e-9)


def test_a_map_that_leaps_across_its_level_keeps_the_bits_of_plain_python():
    model = Model("map", {"x": "x + (2 + mod(t, 2)/2)*x*(1 - x)"}, {}, {"x": 0.3}, nonnegative=True)
    x = 0.3
    for t in range(200):
        x = x + (2 + t % 2 / 2) * x * (1 - x)
    assert run(model, t_max=200).endpoint == x


@pytest.mark.parametrize(
    "model",
    [
        Model(
            "flow",
            {"x": "x*(f - m)", "y": "y*(g - m)"},
            initial={"x": 0.5, "y": 0.3},
            definitions={"z": "1 - x - y", **FITNESS},
        ),
        Model(
            "flow",
            {"x": "x*(f - m)", "y": "y*(g - m)", "z": "z*(y - 2*x - m)"},
            initial={"x": 0.5, "y": 0.3, "z": 0.2},
            definitions=FITNESS,
        ),
    ],
)
def test_rock_paper_scissors_is_heteroclinic_written_either_way(model):
    ds = run(model, analysis="fate")
    assert ds.regime == Regime.HETEROCLINIC
    assert (ds.minimum >= 0).all() and (ds.maximum <= 1).all()


def test_an_infection_that_is_written_as_a_remainder():
    equations = {"S": "mu - beta*S*(1 - S - R) - mu*S", "R": "g*(1 - S - R) - mu*R"}
    model = Model("flow", equations, {"mu": 1e-3, "beta": 3, "g": 1}, {"S": 0.99, "R": 0})

    def rates(_, y):
        return [1e-3 * (1 - y[0]) - 3 * y[0] * np.exp(y[1]), 3 * y[0] - 1.001]

    truth = solve_ivp(rates, (0, 900), [0.99, np.log(0.01)], "DOP853", rtol=1e-12, atol=1e-12, max_step=1)
    assert truth.y[1].min() < np.log(1e-50)
    assert run(model, t_max=900).endpoint.sel(state="S") == pytest.approx(truth.y[0, -1], rel=1e-6)


def test_events_carry_the_distance():
    """At the top, the odds are cut by a factor of e."""
    model = replace(SHARE, events=[{"at": np.pi / 2, "set": {"x": "x/(x + exp(1)*(1 - x))"}}])
    np.testing.assert_allclose(run(model, {"s": STRENGTHS}, t_max=np.pi).endpoint, expit(-1), rtol=1e-6)


def test_the_other_analyses():
    model = replace(SHARE, equations={**SHARE.equations, "y": "0"}, initial={"x": 0.5, "y": 0.75})
    values, settings = {"s": STRENGTHS[1:3]}, {"t_max": 6 * np.pi}
    ds = run(model, values, "extremes", outputs={"odds": "log(x / (1 - x))"}, **settings)
    np.testing.assert_allclose(ds.peak.sel(state="odds"), ds.s, rtol=1e-6)
    np.testing.assert_allclose(ds.integral.sel(state="x"), 3 * np.pi, rtol=1e-6)
    assert (run(model, values, "dominance", **settings).reversals == 6).all()
    np.testing.assert_allclose(run(model, values, "orbit", points=1, **settings).orbit.sel(state="x"), 1)
    ds = run(SHARE, values, "fate")
    assert (ds.regime == Regime.PERIODIC).all()
    np.testing.assert_allclose(ds["mean"], 0.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "equation", "exponent"),
    [
        ("flow", "x*(1 - x)*(m + cos(t))", -0.25),
        ("map", "x*exp(m + cos(t))/(1 - x + x*exp(m + cos(t)))", -0.25),
    ],
)
def test_the_spectrum_has_no_exponent_for_the_distance(kind, equation, exponent):
    ds = run(Model(kind, {"x": equation}, {"m": 0.25}, {"x": 0.5}), analysis="spectrum", t_max=2000)
    assert ds.spectrum.values == pytest.approx([exponent], abs=2e-3)


def test_a_share_that_swings_by_hundreds_of_e_folds_is_not_at_rest():
    assert run(SHARE, {"s": 400}, "fate").regime in (Regime.PERIODIC, Regime.UNDECIDED)


@pytest.mark.parametrize(
    ("equations", "members"),
    [
        ({"x": "x*(1 - x)"}, []),
        ({"S": "1 - S*I - S", "I": "S*I - I"}, []),
        ({"x": "x*(1 - x) - x*y", "y": "y*(x - 0.5)"}, []),
        ({"x": "x*(1 - x)*(y - 0.5)", "y": "y*(1 - y)*(0.5 - x)"}, [[0], [1]]),
        (
            {
                "a": "a*(c - a*c - b*d)",
                "b": "b*(d - a*c - b*d)",
                "c": "c*(b - c*b - d*a)",
                "d": "d*(a - c*b - d*a)",
            },
            [[0, 1], [2, 3]],
        ),
    ],
)
def test_only_hyperplanes_that_an_orbit_can_leave_are_found(equations, members):
    assert list(map(sorted, driven_hyperplanes(system_of(Model("flow", equations))))) == members


def test_an_invariant_circle_that_attracts_and_then_repels_is_left_rightly_or_not_at_all():
    pull = "(1 - x^2 - y^2)*s*cos(t)"
    model = flow({"x": f"x*{pull} - y", "y": f"y*{pull} + x"}, (0.3, 0), {"s": 1})
    ds = run(model, {"s": [1, 4, 15, 50]}, "endpoint", t_max=2 * np.pi)
    np.testing.assert_allclose(ds.endpoint[:2], [[0.3, 0]] * 2, atol=1e-5)
    assert (ds.endpoint_limit[2:] == Limit.ROUNDING).all()
    assert np.isin(
        run(model, {"s": [20, 50]}, "fate").regime, (Regime.FAILED, Regime.UNDECIDED, Regime.PERIODIC)
    ).all()


@pytest.mark.parametrize(
    ("equations", "truth"),
    [
        (
            {"x": "cos(t) - x + (t/T - 1)*(x + y)", "y": "-cos(t) - y + (t/T - 1)*(x + y)"},
            lambda x, y: x + y - 1.2,
        ),
        ({"x": "1 - x", "y": "1 - y + 2*(t/T - 1)*(y - x)"}, lambda x, y: y - x - 0.6),
    ],
    ids=["antiphase", "one way"],
)
def test_a_sum_that_all_but_vanishes_and_comes_back_is_right_or_failed(equations, truth):
    model = flow(equations, (0.3, 0.9), {"T": 1})
    assert abs(truth(*run(model, {"T": 1}, "endpoint", t_max=3).endpoint.values)) < 1e-6
    assert run(model, {"T": 30}, "endpoint", t_max=90).endpoint_limit == Limit.ROUNDING


def test_cells_in_synchrony_need_no_end_time_with_fixed_steps():
    model = flow({"x": "cos(t) - x^3 + y - x", "y": "cos(t) - y^3 + x - y"}, (0.3, 0.9))
    assert run(model, analysis="spectrum", dt=0.02, max_steps=5000).spectrum_status == 0


def test_an_event_may_take_a_share_near_1():
    """It adds to the log-odds what the flow then takes away."""
    events = [{"every": 10, "first": 0, "set": {"x": "x*exp(10*s)/(x*exp(10*s) + 1 - x)"}}]
    ds = run(
        flow({"x": "-s*x*(1 - x)"}, [0.3], {"s": 1}, events=events),
        {"s": [1, 3, 4]},
        "endpoint",
        t_max=50 - 1e-9,
    )
    np.testing.assert_allclose(ds.endpoint, 0.3, rtol=1e-6)


@pytest.mark.parametrize(
    ("analysis", "name"), [("endpoint", "endpoint"), ("trajectory", "trajectory"), ("extremes", "peak")]
)
def test_an_output_sees_how_near_1_a_share_is(analysis, name):
    model = flow({"x": "s*x*(1 - x)"}, [0.5], {"s": 1})
    ds = run(model, {"s": [0.01, 0.3, 1]}, analysis, outputs={"odds": "log(x/(1 - x))"}, t_max=100)
    np.testing.assert_allclose(ds[name].sel(state="odds"), ds.s * ds.get("time", 100), rtol=1e-7, atol=1e-12)


def test_so_does_a_condition():
    model = flow(
        {"x": "x*(1 - x)", "T": "0"}, (0.5, 0), {"e": 1}, events=[{"when": "1 - x < e", "set": {"T": "t"}}]
    )
    ds = run(model, {"e": [1e-10, 1e-14, 1e-30]}, "endpoint", t_max=100)
    np.testing.assert_allclose(ds.endpoint.sel(state="T"), -np.log(ds.e), rtol=1e-8)


SELECTION = {"s": "S*cos(t/50)"}
CORNERS = {
    "haplotypes": flow(
        {"a": "a*(2*s - W) - 0.1*D", "b": "b*(s - W) + 0.1*D", "c": "c*(s - W) + 0.1*D"},
        (0.25, 0.25, 0.25),
        {"S": 1},
        definitions=SELECTION | {"D": "a*(1 - a - b - c) - b*c", "W": "s*(2*a + b + c)"},
    ),
    "demes": flow(
        {"p": "s*p*(1 - p) + 0.01*(q - p)", "q": "s*q*(1 - q) + 0.03*(p - q)"},
        (0.25, 0.25),
        {"S": 1},
        definitions=SELECTION,
    ),
    "power": flow({"x": "s*x*(1 - x)^1.001"}, [0.25], {"S": 1}, definitions=SELECTION),
    "generations": discrete(
        {"p": "0.99*P + 0.01*Q", "q": "0.97*Q + 0.03*P"},
        (0.25, 0.25),
        {"S": 1},
        definitions={"w": "exp(S*cos(pi*(t + 0.5)/157))", "P": "p*w/(p*w + 1 - p)", "Q": "q*w/(q*w + 1 - q)"},
    ),
}


@pytest.mark.parametrize("name", CORNERS)
def test_a_return_from_a_corner_is_right_or_fails(name):
    """Selection adds up to nothing, so each share comes back to its start."""
    ds = run(CORNERS[name], {"S": [0.1, 1]}, "endpoint", t_max=157 if name == "generations" else 50 * np.pi)
    np.testing.assert_allclose(ds.endpoint[0], 0.25, rtol=1e-6)
    assert ds.endpoint_limit[1] == Limit.ROUNDING or np.allclose(ds.endpoint[1], 0.25, rtol=1e-6)


def test_the_few_that_an_epidemic_leaves_are_not_gone():
    model = flow({"S": "-50*S*I", "I": "50*S*I - I"}, (0.999, 0.001), nonnegative=True)
    ds = run(model, None, "fate").sel(state="S")
    assert ds.regime == Regime.FIXED_POINT and ds.survives == Answer.YES
    assert ds.final == pytest.approx(0.999 * np.exp(-50), rel=1e-6, abs=0)
