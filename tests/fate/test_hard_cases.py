"""Stiff cycles, long transients, rings of saddles, and what a batch must not change."""

import numpy as np
import pytest
import xarray as xr

import audit_labels
import check_literature
from models import flow, run
from stores import call
from sweep import Regime
from sweep.analyses.classes import Limit
from sweep.model.definition import system_of
from sweep_kernels.attractors.scene import Study
from sweep_kernels.solving.evolving import evolve_and_measure
from sweep_kernels.stepping.solver import Solver

INFECTION = "b0*(1 + b1*cos(2*pi*t))*S*I"
SEASONAL = flow(
    {"S": f"0.02 - 0.02*S - {INFECTION}", "E": f"{INFECTION} - 35.86*E", "I": "35.84*E - 100.02*I"},
    (0.06, 0.001, 0.001),
    {"b0": 1800, "b1": 0.28},
    nonnegative=True,
)
MAY_LEONARD = flow(
    {p: f"{p}*(1 - {p} - a*{q} - b*{r})" for p, q, r in ("xyz", "yzx", "zxy")},
    (0.5, 0.3, 0.2),
    {"a": 0.8, "b": 1.3},
)
BURSTER = flow(
    {"x": "y - x^3 + b*x^2 - z + I", "y": "1 - 5*x^2 - y", "z": "0.01*(4*(x + 1.6) - z)"},
    (-1, -5, 2),
    {"b": 3, "I": 3},
)
VAN_DER_POL = flow({"x": "y", "y": "mu*(1 - x^2)*y - x + a"}, (2, 0), {"mu": 1, "a": 0})
CHUA = flow(
    {"x": "a*(y - 2/7*x + 3/14*(abs(x + 1) - abs(x - 1)))", "y": "x - y + z", "z": "-b*y"},
    (0.7, 0, 0),
    {"a": 9, "b": 14},
)
LITERATURE = {model.name: model for model in check_literature.systems()}


def test_the_oregonator_has_its_published_period():
    assert float(run(LITERATURE["Oregonator"]).cycle_time) == pytest.approx(302.858044, abs=2e-6)


@pytest.mark.parametrize("t_max", [None, 1e25])
def test_no_stiff_step_is_long_enough_to_lose_a_total(t_max):
    equations = {"a": "0.7*(k*b*c - 3.7*a*c)", "b": "13*(3.7*a*c - k*b*c)/0.3", "c": "1.1*b - 3.7*a*c"}
    ds = run(flow(equations, (1.8, 0.03, 1.2), {"k": 1}), {"k": np.geomspace(0.01, 1, 200)}, t_max=t_max)
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final.values @ [1 / 0.7, 0.3 / 13, 0], 1.8 / 0.7 + 0.009 / 13, rtol=1e-8)


def test_a_total_does_not_drift_while_a_stiff_orbit_rests():
    assert not audit_labels.audit("deficiency_zero", number=2, seed=0, sets=5200).wrong


def test_nor_does_a_total_that_the_equations_hide():
    equations = {
        "S": "(mu*(I + R)*(I + R + S) - b*I*S)/(I + R + S)",
        "I": "I*(b*S - (0.6 + mu)*(I + R + S))/(I + R + S)",
        "R": "0.6*I - mu*R",
    }
    ds = run(flow(equations, (0.99, 0.01, 0), {"b": 1, "mu": 1e-4}), {"b": np.linspace(0.8, 5, 200)})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final.sum("state"), 1, rtol=1e-8)


def test_a_decay_that_sticks_where_its_rate_underflows_is_over():
    equations = {"S": "-1e-7*b*S*I", "I": "1e-7*(b*S - 0.4)*I", "z": "-1e-7*(0.3*z)"}
    ds = run(flow(equations, (1, 1e-10, 2), {"b": 1}), {"b": np.geomspace(0.45, 5, 100)})
    assert (ds.regime == Regime.FIXED_POINT).all() and (ds.final.sel(state="z") == 0).all()


def test_a_slow_state_behind_a_fast_one_comes_to_rest():
    np.testing.assert_allclose(
        run(flow({"x": "1e4*(y - x)", "y": "0.001*(1 - y)"}, (0.5, 0.2))).final, 1, rtol=1e-12
    )


def test_van_der_pol_however_stiff():
    ds = run(VAN_DER_POL, {"mu": np.geomspace(0.1, 1e5, 13), "a": [0, 0.5, 0.95, 1.05, 1.4]})
    assert (ds.regime == xr.where(ds.a < 1, Regime.PERIODIC, Regime.FIXED_POINT)).all()
    assert (ds.period == 1).all()
    assert float(ds.cycle_time[-1, 0]) == pytest.approx((3 - 2 * np.log(2)) * 1e5, rel=1e-5)


def test_a_sink_is_found_where_some_states_are_only_rounding():
    ds = run(flow({"x": "y", "y": "z", "z": "-0.8 - 7*y + x^2 - 0.35*z"}, [0.01] * 3))
    np.testing.assert_allclose(ds.final, [-np.sqrt(0.8), 0, 0], rtol=1e-14, atol=1e-15)
    assert ds.regime == Regime.FIXED_POINT


@pytest.mark.parametrize(
    ("model", "values", "t_max"),
    [
        (SEASONAL, {"b0": np.linspace(1200, 2000, 8), "b1": np.linspace(0.2, 0.35, 8)}, 20_000),
        (CHUA, {"a": np.linspace(8, 16, 8), "b": np.linspace(14, 30, 8)}, 1e5),
        (BURSTER, {"b": np.linspace(2.7, 3, 8), "I": np.linspace(2.8, 3.6, 8)}, 1e6),
    ],
    ids=["measles", "Chua", "bursts"],
)
def test_a_far_longer_run_changes_hardly_a_label(model, values, t_max):
    usual, longer = run(model, values), run(model, values, t_max=t_max)
    assert (longer.regime == Regime.CHAOTIC).sum() > 2
    assert (usual.regime != longer.regime).sum() <= 2


def test_a_tangent_stays_true_through_deep_troughs():
    """SciPy, in logarithms, closes this cycle to 1e-9."""
    ds = run(SEASONAL, {"b0": 1770.2215488527577, "b1": 0.3307692860156056})
    assert (ds.regime, ds.period) == (Regime.PERIODIC, 5)


def test_only_doubtful_sets_get_a_second_look_and_a_limit_is_obeyed():
    values = {"r": [2.5, 3.9, 3.5699456]}
    easy, chaotic, slow = run("logistic", values).stop_time.values
    assert easy < 1000 < chaotic == 10_000 < slow <= 320_000
    for limit in ("t_max", "max_steps"):
        assert run("logistic", values, **{limit: 5000}).stop_time.max() == 5000


def test_chaos_beside_sinks_is_named_only_if_it_keeps_clear(tmp_path, capsys):
    ds = run("lorenz", {"rho": [24.0, 24.4], "x": -5, "y": 2, "z": 30}, store=tmp_path / "s")
    assert ds.regime.values.tolist() == [Regime.UNDECIDED, Regime.CHAOTIC]
    assert "1 set ended in chaos that nears" in call(capsys, "info", tmp_path / "s")[0]


def test_a_cycle_past_the_limit_says_so():
    assert run("logistic", {"r": 3.5}, max_period=3).fate_limit == Limit.MAX_PERIOD


def test_may_and_leonards_plane_has_its_heteroclinic_wedges():
    ds = run(MAY_LEONARD, {"a": np.linspace(0.01, 2, 14), "b": np.linspace(0.02, 2.03, 14)})
    ring = (ds.a + ds.b > 2) & ((ds.a < 1) | (ds.b < 1))
    assert (ds.regime == xr.where(ring, Regime.HETEROCLINIC, Regime.FIXED_POINT)).all()
    np.testing.assert_allclose(ds.maximum.values[ring], 1, rtol=1e-9)


def test_an_orbit_that_only_lingers_by_saddles_settles():
    ds = run(MAY_LEONARD, {"b": [1.1, 1.18], "y": [1e-30, 1e-200], "z": 1e-100})
    np.testing.assert_allclose(ds.final - 1 / (1.8 + ds.b), 0, atol=1e-12)


def test_a_ring_that_leaks_is_a_cycle():
    leaky = flow(
        {k: f"{text} + 1e-40" for k, text in MAY_LEONARD.equations.items()},
        (0.5, 0.3, 0.2),
        MAY_LEONARD.parameters,
    )
    assert run(leaky).regime == Regime.PERIODIC


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (SEASONAL, {"b1": np.linspace(0, 0.3, 70)}),
        (VAN_DER_POL, {"mu": np.geomspace(0.1, 1e3, 70)}),
        (MAY_LEONARD, {"b": np.linspace(0.5, 2, 70)}),
        ("lorenz", {"rho": np.linspace(20, 170, 70)}),
        ("henon", {"a": np.linspace(0, 1.5, 70)}),
    ],
)
def test_a_set_has_the_same_bits_in_any_batch(model, values):
    [(name, axis)] = values.items()
    whole = run(model, values, max_steps=4000)
    for chosen in (slice(3, None, 7), slice(20, 21), slice(64, 65)):
        xr.testing.assert_equal(run(model, {name: axis[chosen]}, max_steps=4000), whole.isel({name: chosen}))


@pytest.mark.parametrize(
    ("name", "regime"),
    [
        ("chattering cell", Regime.PERIODIC),
        ("enzyme kinetics", Regime.FIXED_POINT),
        ("Josephson junction", Regime.PERIODIC),
        ("pulse vaccination", Regime.PERIODIC),
        ("flour beetles", Regime.CHAOTIC),
    ],
)
def test_scipy_bears_out_a_published_system(name, regime):
    assert check_literature.checked(LITERATURE[name]) == (regime, False)


def test_vast_growth_that_another_state_turns_back_has_not_diverged():
    """x grows by tens of decades until y passes 1. The oscillator makes that take many steps."""
    equations = {"x": "x*(a - y)*(1 + u^2)", "y": "0.1*y*(2 - y)", "u": "v", "v": "3*(1 - u^2)*v - 9*u"}
    ds = run(flow(equations, (1, 1e-3, 1, 0), {"a": 1}), {"a": [1, 3]})
    assert ds.regime.values.tolist() == [Regime.PERIODIC, Regime.DIVERGED]


def test_keplers_ellipses_are_not_chaotic_however_thin():
    kepler = flow({"r": "u", "u": "w^2*r - 1/r^2", "w": "-2*u*w/r"}, (1, 0, 1e-3), {})
    assert run(kepler).regime in (Regime.PERIODIC, Regime.UNDECIDED)
    assert not run(kepler, {"w": 0.01}, "spectrum").spectrum[0] > 0.1


def test_three_turns_within_one_step_are_counted():
    """Past b = 1/4, the flat top of cos(t) - b cos(2 t) is two maxima."""
    gain = "(1 - x^2 - y^2)"
    equations = {"x": f"{gain}*x - y", "y": f"{gain}*y + x", "z": "x - b*(x^2 - y^2) - z - y + 4*b*x*y"}
    system = system_of(flow(equations, (1, 0, 0), {"b": 0}))
    b, phase = np.repeat([0.24999, 0.25001], 20), np.linspace(0.3, 6, 40)
    inputs = np.array([np.cos(phase), np.sin(phase), np.cos(phase) - b * np.cos(2 * phase), b])
    study = Study.of(system, Solver(np.inf, None, 1e-9, 1000), 64, np.zeros(1, np.uint8))
    with np.errstate(all="ignore"):
        _, maxima = evolve_and_measure(
            study.problem, study.scene(inputs).frame, inputs[:3], np.full(40, 2 * np.pi)
        )
    assert maxima[2].tolist() == [1] * 20 + [2] * 20


def test_a_ripple_within_one_step_is_counted_wherever_the_steps_fall():
    """The last state is the sum of two waves. Past b = 1/2, the faster one gives it a second maximum."""
    gain = "(1 - x^2 - y^2)"
    equations = {"x": f"{gain}*x - y", "y": f"{gain}*y + x", "z": "x + 2*b*x*y - z - y + 2*b*(x^2 - y^2)"}
    system = system_of(flow(equations, (1, 0, 0), {"b": 0}))
    b, phase = np.repeat([0.4999, 0.5001], 20), np.linspace(0, 6, 40)
    inputs = np.array([np.cos(phase), np.sin(phase), np.cos(phase) + b * np.sin(2 * phase), b])
    study = Study.of(system, Solver(np.inf, None, 1e-9, 1000), 64, np.zeros(1, np.uint8))
    with np.errstate(all="ignore"):
        _, maxima = evolve_and_measure(
            study.problem, study.scene(inputs).frame, inputs[:3], np.full(40, 2 * np.pi)
        )
    assert maxima[2].tolist() == [1] * 20 + [2] * 20


def test_a_rest_at_which_a_dose_has_an_infinite_slope():
    model = flow({"c": "-c/3", "x": "1 + sqrt(c)/(1 + sqrt(c)) - x"}, (1, 0))
    ds = run(model)
    assert ds.regime == Regime.FIXED_POINT and ds.final.values.tolist() == [0, 1] and ds.stop_time < 1000


def test_a_landing_on_a_repeller_counts_only_if_it_is_exact():
    """Beside 1/2 the image rounds to 1, though the true orbit is chaotic."""
    ds = run("logistic", {"r": 4, "x": [0.5, 0.5 + 1e-9]})
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT, Regime.UNDECIDED]
