"""Lotka-Volterra equilibria against numpy.linalg, and against cases built to be degenerate."""

import numpy as np
import pytest

import sweep
from spectra import class_of, distance, run_communities, run_sets
from sweep import Stability

SIZES = range(2, 9)


def by_numpy(ds, growth, interactions, kind="flow"):
    states = np.zeros(ds.equilibrium_state.shape)
    for slot, name in enumerate(ds.equilibrium.values):
        face = [i for i, state in enumerate(ds.state.values) if state in name.split("+")]
        wanted = (kind == "map") - growth[:, face, None]
        states[:, slot, face] = np.linalg.solve(interactions[:, face][:, :, face], wanted)[..., 0]
    rates = growth[:, None] + np.einsum("sij,sej->sei", interactions, states)
    jacobians = states[..., None] * interactions[:, None] + rates[..., None] * np.eye(growth.shape[1])
    return states, np.linalg.eigvals(jacobians).astype(complex)


def assert_same_spectra(found, expected, rtol):
    gaps = abs(found[..., None] - expected[..., None, :])
    worst = np.maximum(gaps.min(-1).max(-1), gaps.min(-2).max(-1))
    assert (worst <= rtol * abs(expected).max(-1)).all()


def random_communities(n, seed=0):
    rng, sets = np.random.default_rng([n, seed]), 16000 >> n
    return rng.normal(size=(sets, n)), rng.normal(size=(sets, n, n))


@pytest.mark.parametrize("kind", ["flow", "map"])
@pytest.mark.parametrize("n", [1, *SIZES])
def test_random_communities_match_numpy(n, kind):
    growth, interactions = random_communities(n)
    ds = run_communities(growth, interactions, kind)
    states, eigenvalues = by_numpy(ds, growth, interactions, kind)
    np.testing.assert_allclose(ds.equilibrium_state, states, rtol=1e-8)
    assert_same_spectra(ds.eigenvalues.values, eigenvalues, 1e-8)
    np.testing.assert_array_equal(ds.stability, class_of(eigenvalues, kind))
    np.testing.assert_array_equal(ds.feasible, (states >= 0).all(-1))
    rates = abs(ds.eigenvalues.values) if kind == "map" else ds.eigenvalues.values.real
    np.testing.assert_allclose(ds.leading, rates[..., 0], rtol=1e-14)
    assert (np.diff(rates) <= 0).all()


@pytest.mark.parametrize("n", SIZES)
def test_no_choice_of_units_changes_an_answer(n):
    growth, interactions = random_communities(n, 1)
    rng = np.random.default_rng(n)
    units, speed = 10.0 ** rng.uniform(-30, 30, growth.shape), 10.0 ** rng.uniform(-30, 30, (len(growth), 1))
    plain = run_communities(growth, interactions)
    scaled = run_communities(growth * speed, interactions * (speed / units)[:, None])
    for name in ("stability", "feasible", "globally_stable"):
        np.testing.assert_array_equal(scaled[name], plain[name])
    np.testing.assert_allclose(scaled.equilibrium_state / units[:, None], plain.equilibrium_state, rtol=1e-8)
    assert_same_spectra(scaled.eigenvalues.values / speed[..., None], plain.eigenvalues.values, 1e-8)


@pytest.mark.parametrize("n", SIZES)
def test_species_whose_rates_differ_a_millionfold(n):
    growth, interactions = random_communities(n, 2)
    speeds = 10.0 ** np.random.default_rng(n).uniform(-3, 3, growth.shape)
    growth, interactions = growth * speeds, interactions * speeds[..., None]
    ds = run_communities(growth, interactions)
    _, eigenvalues = by_numpy(ds, growth, interactions)
    assert_same_spectra(ds.eigenvalues.values, eigenvalues, 1e-8)
    clear = abs(eigenvalues.real).min(-1) > 1e-11 * abs(eigenvalues).max(-1)
    assert clear.mean() > 0.99
    np.testing.assert_array_equal(ds.stability.values[clear], class_of(eigenvalues)[clear])


def with_interior(jacobians, rng):
    """Communities whose last equilibrium has these Jacobians."""
    states = rng.uniform(0.5, 2, jacobians.shape[:2])
    interactions = jacobians / states[..., None]
    return -np.einsum("sij,sj->si", interactions, states), interactions


def disguised(matrix, rng, sets=40):
    turn = np.linalg.qr(rng.normal(size=(sets, *matrix.shape)))[0]
    return turn @ matrix @ turn.transpose(0, 2, 1)


@pytest.mark.parametrize("chain", [1, 2, 3])
@pytest.mark.parametrize("n", SIZES)
def test_a_repeated_eigenvalue_is_a_node_even_if_defective(n, chain):
    rng = np.random.default_rng(n)
    matrix = np.diag([-1.0] * min(n, 3) + list(-2.0 - np.arange(max(0, n - 3))))
    matrix += np.diag(np.arange(1, n) < chain, 1)
    ds = run_communities(*with_interior(disguised(matrix, rng), rng)).isel(equilibrium=-1)
    assert (ds.stability == Stability.STABLE_NODE).all()
    assert max(distance(found, np.diag(matrix)) for found in ds.eigenvalues.values) < 1e-13 ** (1 / chain)


@pytest.mark.parametrize(
    ("damping", "expected"),
    [(0, Stability.NONHYPERBOLIC), (1e-10, Stability.STABLE_FOCUS), (-1e-10, None)],
)
@pytest.mark.parametrize("kind", ["flow", "map"])
@pytest.mark.parametrize("n", SIZES)
def test_a_pair_on_the_boundary_and_just_off_it(n, kind, damping, expected):
    rng = np.random.default_rng(n)
    matrix = np.diag(-rng.uniform(0.3, 1.5, n))
    pair = (1 - damping) * np.exp(0.9j) - 1 if kind == "map" else 0.9j - damping
    matrix[:2, :2] = [[pair.real, pair.imag], [-pair.imag, pair.real]]
    growth, interactions = with_interior(disguised(matrix, rng), rng)
    ds = run_communities(growth + (kind == "map"), interactions, kind).isel(equilibrium=-1)
    unstable = Stability.UNSTABLE_FOCUS if n == 2 else Stability.SADDLE_FOCUS
    assert (ds.stability == (expected or unstable)).all()


@pytest.mark.parametrize("n", SIZES)
def test_where_two_equilibria_meet_both_are_nonhyperbolic_and_feasible(n):
    rng = np.random.default_rng(n)
    interactions, states = rng.normal(size=(40, n, n)), rng.uniform(0.5, 2, (40, n))
    states[:, 0] = 0
    ds = run_communities(-np.einsum("sij,sj->si", interactions, states), interactions)
    names = list(ds.state.values)
    both = ds.sel(equilibrium=["+".join(names), "+".join(names[1:])])
    assert (both.stability == Stability.NONHYPERBOLIC).all()
    assert both.feasible.all()
    assert (both.equilibrium_state.isel(state=0) == 0).all()
    assert (abs(both.eigenvalues).min("mode") == 0).all()


@pytest.mark.parametrize("n", SIZES)
def test_a_singular_face_is_absent(n):
    rng = np.random.default_rng(n)
    interactions = rng.normal(size=(40, n, n - 1)) @ rng.normal(size=(40, n - 1, n))
    interactions *= 10.0 ** rng.uniform(-6, 6, (40, n, 1)) * 10.0 ** rng.uniform(-6, 6, (40, 1, n))
    ds = run_communities(rng.normal(size=(40, n)), interactions)
    last = ds.isel(equilibrium=-1)
    assert (last.stability == Stability.ABSENT).all()
    assert not last.feasible.any()
    assert all(last[name].isnull().all() for name in ("leading", "equilibrium_state", "eigenvalues"))
    assert (ds.stability[:, :-1] != Stability.ABSENT).all()


def test_the_classic_predator_and_prey_have_a_centre_and_no_axial_states():
    model = sweep.Model("flow", {"x": "a*x - x*y", "y": "(x - 2) * y / 4"}, {"a": 3}, {"x": 1, "y": 1})
    ds = run_sets(model)
    assert ds.attrs["equilibrium_list"] == "complete"
    assert ds.equilibrium.values.tolist() == ["none", "y", "x", "x+y"]
    assert ds.stability.values.tolist() == [Stability.SADDLE, 0, 0, Stability.NONHYPERBOLIC]
    np.testing.assert_allclose(ds.eigenvalues[-1], np.array([1j, -1j]) * 1.5**0.5)


@pytest.mark.parametrize(
    ("equation", "complete"),
    [
        ("r*x*(1 - x/K)", True),
        ("r*x - r*x^2/K", True),
        ("-(x - K) * (x*exp(log(r)) if K > 0 else 0) / K", True),
        ("r*x*(1 - x/K)*(1 + x)", False),
        ("r*(K - x)", False),
        ("r*x*log(K/x)", False),
    ],
)
def test_the_form_is_recognised_however_it_is_written(equation, complete):
    ds = run_sets(sweep.Model("flow", {"x": equation}, {"r": 2, "K": 5}, {"x": 1}))
    assert ds.attrs["equilibrium_list"] == ("complete" if complete else "search")
    assert np.isclose(ds.equilibrium_state, 5, rtol=1e-14).sum() == 1


def test_cancellation_in_a_growth_rate_counts_as_rounding():
    model = sweep.Model("flow", {"x": "x * (b - d - e - x)"}, {"b": 0.3, "d": 0.1, "e": 0.2}, {"x": 1})
    assert (run_sets(model).stability == Stability.NONHYPERBOLIC).all()


def test_equations_that_are_undefined_have_no_equilibria():
    model = sweep.Model("flow", {"x": "x * (1 - x/K)"}, {"K": 1}, {"x": 1})
    ds = run_sets(model, {"K": [0, 2]})
    assert ds.stability.values.tolist() == [[0, 0], [Stability.UNSTABLE_NODE, Stability.STABLE_NODE]]
    assert ds.globally_stable.values.tolist() == [0, 1]


def test_twelve_species_have_all_their_equilibria():
    rng = np.random.default_rng(0)
    growth, interactions = rng.normal(size=(1, 12)), rng.normal(size=(1, 12, 12))
    ds = run_communities(growth, interactions)
    assert ds.sizes["equilibrium"] == 4096
    np.testing.assert_array_equal(ds.stability, class_of(by_numpy(ds, growth, interactions)[1]))


def test_a_set_has_the_same_bits_in_any_chunk():
    growth, interactions = random_communities(3)
    interactions[::5] = interactions[::5].round()
    whole = run_communities(growth[:300], interactions[:300])
    assert whole.equals(run_communities(growth[:300], interactions[:300], chunk_size=37, threads=2))
    alone = run_communities(growth[:300], interactions[:300], analyses=["equilibria"])
    assert alone.leading.equals(whole.leading)


@pytest.mark.parametrize("analysis", ["equilibria", "eigenvalues", "cycles"])
def test_a_model_that_depends_on_time_is_refused(analysis):
    with pytest.raises(sweep.InputError, match="do not depend on t"):
        run_sets(sweep.Model("map", {"x": "x * (2 + sin(t) - x)"}, initial={"x": 1}), analyses=[analysis])
