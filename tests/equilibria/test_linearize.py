"""`linearize`, against the matrix exponential and the papers' closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

import sweep
from spectra import run_sets

ONES = dict.fromkeys(sweep.load_model("commensal").parameters, 1)


def perturbations(linear, start, **solver):
    ds = sweep.simulate(linear, dict(zip(linear.states, start, strict=True)), progress=False, **solver)
    return ds.time.values, ds.trajectory.values


@pytest.mark.parametrize("slot", range(8))
def test_perturbations_follow_the_matrix_exponential(slot):
    a = np.array([[-0.97, 0.13, 0.37], [0, -0.53, 0.3], [0.3, 0, -0.97]])
    state = run_sets("mutualism").equilibrium_state.values[slot]
    jacobian = np.diag([0.17, 0.1, 0.97] + a @ state) + state[:, None] * a
    times, found = perturbations(sweep.linearize("mutualism", f"E{slot + 1}"), [1, -3, 2], t_max=3, points=7)
    np.testing.assert_allclose(found, [expm(jacobian * t) @ [1, -3, 2] for t in times], rtol=1e-7, atol=1e-9)


def test_a_map_gives_powers_of_its_multiplier():
    _, found = perturbations(sweep.linearize("logistic", 1, {"r": 2.5}), [1], t_max=4)
    np.testing.assert_allclose(found[:, 0], (-0.5) ** np.arange(5))


@pytest.mark.parametrize(
    ("at", "values", "time"),
    [("E1", {"a1": 3}, np.log(2) / (3 - 1)), ("E2", {"a1": 3, "a3": 3, "a33": 3}, np.log(2) / (4 - 2))],
)
def test_reversal_times_match_the_commensal_formulas(at, values, time):
    linear = sweep.linearize("commensal", at, ONES | values)
    ds = run_sets(linear, {"N1": 2, "N2": 4, "N3": 1}, ["dominance"], t_max=2)
    assert ds.reversal_time.sel(pair="N1=N2") == pytest.approx(time, rel=1e-7)


def test_a_reversal_that_the_paper_predicts_does_not_happen():
    linear = sweep.linearize("commensal", "E8", ONES | {"a3": 3, "a33": 3})
    assert (
        run_sets(linear, {"N1": 1, "N2": 3, "N3": 2}, ["dominance"], t_max=5).reversals.sel(pair="N2=N3") == 0
    )


@pytest.mark.parametrize(
    "at", ["N1+N2", "N2 + N1", 6, np.int64(6), [2.68, 1, 0], {"N3": 0, "N2": 1.00001, "N1": 2.68001}]
)
def test_every_way_of_naming_an_equilibrium_gives_the_same_model(at):
    expected, found = (perturbations(sweep.linearize("commensal", k), [1, 2, 3], t_max=1) for k in ("E7", at))
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-10)


def test_it_starts_at_the_initial_state_less_the_equilibrium():
    linear = sweep.linearize("rosenzweig_macarthur", "R", {"K": "2 * R", "R": 4})
    assert linear.initial == {"R": -4, "C": 1}
    assert (linear.kind, linear.nonnegative) == ("flow", False)


def test_states_need_no_defaults():
    assert sweep.linearize(sweep.Model("flow", {"x": "4 - x^2"}), [2]).equations == {"x": "-4.0*x"}


@pytest.mark.parametrize(
    ("model", "at", "values", "message"),
    [
        ("mutualism", [1.5, 0, 1], None, r"not an equilibrium. Did you mean \(0.63116"),
        ("discrete_commensal", [0, 1.25, 3], {"alpha2": 1.5, "alpha3": 3.5}, "not an equilibrium"),
        (sweep.Model("flow", {"x": "1 + x^2"}), [0], None, "not an equilibrium"),
        (sweep.Model("flow", {"x": "-sqrt(x)"}), [0], None, "no finite slope"),
        (sweep.Model("flow", {"x": "t - x"}), [0], None, "do not depend on t"),
        (sweep.Model("flow", {"x": "a - x"}, {"a": None}), 0, None, "No value for a"),
        ("mutualism", "E9", None, "no equilibrium 'E9'"),
        ("mutualism", 8, None, "has 8 equilibria"),
        ("lorenz", 1, {"rho": 0.5}, "has 1 equilibria"),
        ("lorenz", "x+y+z", None, "fits the equilibria"),
        ("discrete_commensal", "N1", None, "absent"),
        ("mutualism", [1, 2], None, "each of N1, N2, N3"),
        ("mutualism", {"N1": 0}, None, "each of N1, N2, N3"),
        ("logistic", True, None, "name or index"),
        ("mutualism", "E8", {"a1": [1, 2]}, "one set"),
        ("mutualism", "E8", {"a111": 1}, "Did you mean 'a11'"),
    ],
)
def test_refusals(model, at, values, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.linearize(model, at, values)


def test_arguments_picked_from_a_lazy_dataset():
    ds = run_sets("mutualism", {"a1": [0.17, 0.2]}).isel(set=1, equilibrium=-1).chunk()
    expected = sweep.linearize("mutualism", "N1+N2+N3", {"a1": 0.2})
    assert sweep.linearize("mutualism", ds.equilibrium, {"a1": ds.a1}) == expected
