"""The certificate of global stability: never given wrongly, and found wherever weights exist."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from spectra import run_communities, run_sets
from sweep.analyses.declaration import Batch
from sweep.analyses.equilibria import Certificate, weights_of


def weights_for(interactions):
    sets, n, _ = interactions.shape
    inputs = np.vstack([np.ones((2 * n, sets)), interactions.reshape(sets, -1).T])
    return weights_of(sweep.lotka_volterra(np.ones(n), interactions[0]), Batch(inputs)).T


def least_eigenvalue(weights, interactions):
    q = -weights[..., None] * interactions
    q = q + q.swapaxes(-1, -2)
    unit = np.sqrt(np.einsum("...ii->...i", q))
    return np.linalg.eigvalsh(q / unit[..., None] / unit[..., None, :])[..., 0]


def test_mutualism_is_certified_exactly_where_its_determinant_is_positive():
    rng = np.random.default_rng(0)
    p = {name: 10 ** rng.uniform(-2, 2, 100_000) for name in sweep.load_model("mutualism").parameters}
    edge = (p["a13"] * p["a31"] + p["a12"] * p["a23"] * p["a31"] / p["a22"]) / p["a33"]
    offsets = rng.choice([-1, 1], 50_000) * 10 ** rng.uniform(-11, -1, 50_000)
    p["a11"][:50_000] = edge[:50_000] * (1 + offsets)
    ds = run_sets("mutualism", p, ["equilibria"])
    np.testing.assert_array_equal(ds.globally_stable, p["a11"] > edge)
    last = ds.sel(equilibrium="N1+N2+N3")
    np.testing.assert_array_equal(last.feasible, p["a11"] > edge)


@pytest.mark.parametrize(("name", "attractor"), [("commensal", "N1+N2+N3"), ("prey_predator", "none")])
def test_models_that_are_always_globally_stable(name, attractor):
    rng = np.random.default_rng(0)
    values = {key: 10 ** rng.uniform(-2, 2, 20_000) for key in sweep.load_model(name).parameters}
    ds = run_sets(name, values, ["equilibria"])
    assert (ds.globally_stable == Certificate.CERTIFIED).all()
    assert ((ds.feasible & (ds.leading < 0)) == (ds.equilibrium == attractor)).all()
    if name == "prey_predator":
        assert (ds.feasible == (ds.equilibrium == "none")).all()


@pytest.mark.parametrize("n", range(1, 11))
def test_weights_are_found_wherever_they_were_planted(n):
    rng = np.random.default_rng(n)
    turn, skew = np.linalg.qr(rng.normal(size=(200, n, n)))[0], rng.normal(size=(200, n, n))
    definite = turn * 10 ** rng.uniform(-4, 0, (200, 1, n)) @ turn.swapaxes(1, 2)
    interactions = -(definite + skew - skew.swapaxes(1, 2)) * 10 ** rng.uniform(-4, 4, (200, n, 1))
    weights = weights_for(interactions)
    assert (weights > 0).all()
    assert (least_eigenvalue(weights, interactions) > 0).all()


@pytest.mark.parametrize("n", [2, 3])
def test_the_closed_form_and_the_search_agree(n):
    rng = np.random.default_rng(n)
    interactions = rng.normal(size=(5000, n, n)) * (rng.random((5000, n, n)) < 0.8) - np.eye(n)
    padded = np.tile(-np.eye(4), (5000, 1, 1))
    padded[:, :n, :n] = interactions
    weights = weights_for(interactions)
    certified = weights[:, 0] > 0
    assert 0.2 < certified.mean() < 0.8
    np.testing.assert_array_equal(weights_for(padded)[:, 0] > 0, certified)
    assert (least_eigenvalue(weights[certified], interactions[certified]) > 0).all()


@pytest.mark.parametrize("n", [3, 5])
def test_a_certified_community_goes_to_its_one_stable_equilibrium(n):
    rng = np.random.default_rng(n)
    growth, interactions = rng.normal(size=(30, n)), 0.5 * rng.normal(size=(30, n, n)) - np.eye(n)
    ds = run_communities(growth, interactions)
    certified = np.flatnonzero(ds.globally_stable)
    assert len(certified) > 5
    for k in certified:
        (goal,) = ds.equilibrium_state.values[k, (ds.feasible[k] == 1) & (ds.leading[k] < 0)]
        logarithms = solve_ivp(
            lambda t, y, k=k: growth[k] + interactions[k] @ np.exp(y),
            (0, 1e4),
            rng.normal(size=n),
            "LSODA",
            rtol=1e-9,
        )
        np.testing.assert_allclose(np.exp(logarithms.y[:, -1]), goal, atol=1e-4)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_neutral_and_singular_communities_are_not_certified(n):
    rng = np.random.default_rng(n)
    root = rng.normal(size=(100, n, n))
    skew, singular = root - root.swapaxes(1, 2), -root[..., 1:] @ root[..., 1:].swapaxes(1, 2)
    assert np.isnan(weights_for(np.concatenate([skew, singular]))).all()


@pytest.mark.parametrize("name", ["discrete_commensal", "rosenzweig_macarthur"])
def test_it_does_not_apply_to_maps_or_other_forms(name):
    assert run_sets(name).globally_stable == Certificate.NOT_APPLICABLE
