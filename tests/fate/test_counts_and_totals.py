"""States that nothing depends on, and sums that never change."""

import numpy as np
import pytest

from models import discrete, flow, run, sir
from sweep import Regime
from sweep.model.definition import system_of
from sweep_kernels.symbolic.conservation_laws import conservation_laws_of


def test_a_count_of_cases_grows_for_ever_or_stops():
    equations = {"I": "b*I*(1 - I) - I", "C": "b*I*(1 - I)"}
    ds = run(flow(equations, [0.1, 0], {"b": 2}, nonnegative=True), {"b": [0.5, 4]})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.drift, [[0, 0], [0, 0.75]], rtol=1e-12)
    assert float(ds.final[0, 1]) == pytest.approx(2 * np.log(1.1) - 0.1, rel=1e-6)
    assert ds.maximum.isnull().values.tolist() == [[False, False], [False, True]]


def test_a_count_on_a_cycle_or_chaos_advances_at_the_mean():
    ds = run(discrete({"x": "r*x*(1 - x)", "c": "c + x"}, [0.3, 0], {"r": 2}), {"r": [2, 3.2, 3.9]})
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT, Regime.PERIODIC, Regime.CHAOTIC]
    np.testing.assert_allclose(ds.drift[:, 1], ds["mean"][:, 0], rtol=1e-3)


def test_a_position_that_only_swings_has_a_range():
    ds = run(flow({"x": "v", "v": "cos(t) - v"}, [0, 0]))
    assert (ds.regime, ds.drift.values.tolist()) == (Regime.PERIODIC, [0, 0])
    np.testing.assert_allclose([ds.minimum[0], ds.maximum[0]], [-np.sqrt(0.5), np.sqrt(0.5)], atol=1e-6)


def test_a_stock_that_is_drawn_down_for_ever_goes_negative():
    ds = run(flow({"x": "1 - x", "stock": "-x"}, [1, 1e6], nonnegative=True))
    assert (ds.regime, float(ds.stop_time)) == (Regime.NEGATIVE, pytest.approx(1e6))


@pytest.mark.parametrize(
    ("equations", "count"),
    [
        ({"a": "-k*a*b + c", "b": "c - b*a*k", "c": "k*a*b - c"}, 2),
        ({"a": "(b - a)/k", "b": "q*(a - b)"}, 1),
        ({"a": "-2*a^2 + 2*b/(k + b)", "b": "a*a - b/(b + k)"}, 1),
        ({"a": "k*(a + b) - k*a - a*b/(a + b)", "b": "a*b/(a + b) - k*b"}, 1),
        ({"a": "b - a", "b": "a - 1.0001*b"}, 0),
    ],
)
def test_totals_are_found_however_they_are_written(equations, count):
    assert (
        len(conservation_laws_of(system_of(flow(equations, [1] * len(equations), {"k": 2, "q": 3})))) == count
    )


def test_binding_comes_to_rest_with_its_totals():
    equations = {"X": "-r", "I": "-r", "C": "r"}
    ds = run(flow(equations, [30, 200, 0], definitions={"r": "0.057*X*I - 0.0003*C"}, nonnegative=True))
    bound = min(np.roots([0.057, -0.057 * 230 - 0.0003, 0.057 * 6000]))
    np.testing.assert_allclose(ds.final, [30 - bound, 200 - bound, bound], rtol=1e-9)
    assert float(ds.lyapunov) == pytest.approx(-0.057 * (230 - 2 * bound) - 0.0003)


@pytest.mark.parametrize("settings", [{}, {"rtol": 1e-5}, {"dt": 0.1}])
def test_a_closed_ecosystem_cycles_as_its_reduced_form_does(settings):
    equations = {"P": "P*(N/(1 + N) - 0.1 - Z/(1 + P))", "Z": "Z*(0.5*P/(1 + P) - 0.08)"}
    closed = equations | {"N": "0.1*P + 0.08*Z + 0.5*P*Z/(1 + P) - N*P/(1 + N)"}
    ds = run(flow(closed, [1, 0.5, 1]), **settings)
    reduced = run(flow(equations, [1, 0.5], definitions={"N": "2.5 - P - Z"}))
    assert ds.regime == Regime.PERIODIC
    assert float(ds.cycle_time) == pytest.approx(float(reduced.cycle_time), rel=1e-4)


def test_a_second_order_reaction_runs_to_its_end():
    ds = run(flow({"a": "-2*a^2", "b": "a^2"}, [1, 0], nonnegative=True))
    assert ds.regime == Regime.FIXED_POINT
    np.testing.assert_allclose(ds.final, [0, 0.5], rtol=1e-7)


def test_a_substrate_piles_up_once_its_enzyme_is_saturated():
    ds = run(flow({"S": "k - S/(1 + S)", "P": "S/(1 + S) - P"}, [0, 0], {"k": 1}), {"k": [0.999, 1.001, 5]})
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT, Regime.DIVERGED, Regime.DIVERGED]


def test_a_total_in_other_units_is_found_over_a_common_denominator():
    equations = {"S": "u*(g*I*(S/u + I) - b*I*S/u)/(S/u + I)", "I": "b*I*S/u/(S/u + I) - g*I"}
    ds = run(flow(equations, (9e-6, 1), {"u": 1e-6, "b": 2, "g": 1}))
    np.testing.assert_allclose([*ds.final, ds.lyapunov], [5e-6, 5, -1])


def test_an_epidemic_that_is_over_within_a_few_steps_has_its_final_size():
    ds = run(sir(), {"beta": [0.11, 0.3, 0.6]}, t_max=365)
    assert ds.regime.values.tolist() == [Regime.UNDECIDED, Regime.FIXED_POINT, Regime.FIXED_POINT]
    left = ds.final.sel(state="S").values[1:]
    np.testing.assert_allclose(np.log(left / 0.999), np.array([3, 6]) * (left - 1), rtol=1e-6)
