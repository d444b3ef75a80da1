import numpy as np
import pytest
import xarray as xr

import sweep
from models import flow
from published import EXAMPLES, name_of, values_of
from sweep import Regime, Stability

STATES = ("N1", "N2", "N3")


def run(model, values=None, **settings):
    return sweep.run(model, values or {}, progress=False, **settings)


@pytest.mark.parametrize("example", EXAMPLES, ids=name_of)
@pytest.mark.parametrize("dt", [None, 0.01])
def test_published_examples(example, dt):
    ds = run(
        example["model"], values_of(example), dt=None if example["model"] == "discrete_commensal" else dt
    )
    truth = example["fate"]
    if truth["kind"] == "finite_time_blow_up":
        assert ds.regime == Regime.DIVERGED
        assert float(ds.stop_time) == pytest.approx(truth["time"], abs=1e-6)
    elif truth["kind"] == "goes_negative":
        assert (ds.regime, ds.stop_time) == (Regime.NEGATIVE, truth["step"])
    else:
        assert (ds.regime, ds.period) == (Regime.FIXED_POINT, 1)
        np.testing.assert_allclose(ds.final, truth["state"], rtol=1e-10)
        assert (ds.lyapunov > 0) == (truth["kind"] == "lands_on_fixed_point")


def test_every_species_of_prey_predator_dies_out():
    names = list(sweep.load_model("prey_predator").parameters)
    ds = run("prey_predator", sweep.sample(dict.fromkeys(names, (0.01, 3)), 512))
    assert (ds.regime == Regime.FIXED_POINT).all()
    assert (ds.survives == 0).all()
    assert (ds.final == 0).all()


def test_an_orbit_is_judged_within_the_face_it_starts_on():
    values = {"alpha1": 1.5, "alpha3": 3.2, "a33": 1, "a13": 0.1, "N1": [0, 0.1], "N2": 0, "N3": 0.3}
    ds = run("discrete_commensal", values)
    assert ds.regime.values.tolist() == [Regime.PERIODIC, Regime.DIVERGED]
    assert ds.period[0] == 2
    assert ds.lyapunov[0] < 0
    assert ds.survives[0].values.tolist() == [0, 0, 1]


def test_mutualism_never_contradicts_its_determinant():
    rng = np.random.default_rng(0)
    model = sweep.load_model("mutualism")
    draws = {name: rng.uniform(0.05, 2, 10**5) for name in (*model.parameters, *STATES)}
    ds = run(model, {name: xr.DataArray(values, dims="set") for name, values in draws.items()})
    a11, a22, a33, a12, a13, a23, a31 = (draws[f"a{ij}"] for ij in (11, 22, 33, 12, 13, 23, 31))
    determinant = a22 * (a11 * a33 - a13 * a31) - a12 * a23 * a31
    decided = np.isin(ds.regime, (Regime.UNDECIDED, Regime.FAILED), invert=True)
    expected = np.where(determinant > 0, Regime.FIXED_POINT, Regime.DIVERGED)
    np.testing.assert_array_equal(ds.regime.values[decided], expected[decided])
    assert decided.mean() >= 0.9999


@pytest.fixture(scope="module")
def demo():
    axis = np.linspace(1, 4, 1000)
    values = {"alpha1": 0.5, "alpha2": axis, "alpha3": axis}
    return run("discrete_commensal", values, analyses=["fate", "equilibria", "cycles"], t_max=4000)


def closed_form_period(alpha2, alpha3):
    """1 or 2 where such an orbit with N1 = 0 is stable, else 0."""
    p = sweep.load_model("discrete_commensal").parameters

    def invasion(n2, n3):
        return 0.5 + p["a12"] * n2 / p["a22"] + p["a13"] * n3 / p["a33"]

    def two_cycle(r):
        root = np.sqrt((r + 1) * (r - 3))
        return (r + 1 + root) / 2, (r + 1 - root) / 2

    limit, host = 1 + np.sqrt(6), alpha3 - 1
    beta = alpha2 + p["a23"] * host / p["a33"]
    steady = (alpha3 > 1) & (alpha3 < 3)
    one = steady & (beta > 1) & (beta < 3) & (invasion(beta - 1, host) < 1)
    high, low = two_cycle(beta)
    two = steady & (beta > 3) & (beta < limit) & (invasion(high, host) * invasion(low, host) < 1)
    high, low = two_cycle(alpha3)
    gamma, mu = (alpha2 + p["a23"] * n3 / p["a33"] for n3 in (high, low))
    forced = (alpha3 > 3) & (alpha3 < limit)
    companions = np.zeros((forced.sum(), 3, 3))
    companions[:, 1, 0] = companions[:, 2, 1] = 1
    g, m, high, low = gamma[forced], mu[forced], high[forced], low[forced]
    companions[:, 0] = np.stack([2 * g, -(g**2 + m), g * m - 1], axis=1)
    for y in np.linalg.eigvals(companions).T:
        real, y = (y.imag == 0) & (y.real > 0) & (y.real < g), y.real
        after = y * (g - y)
        stable = (np.abs((g - 2 * y) * (m - 2 * after)) < 1) & (invasion(y, high) * invasion(after, low) < 1)
        two[forced] |= real & stable
    return one + 2 * two


def test_the_demo_grid_matches_the_closed_form_regions(demo):
    with np.errstate(invalid="ignore"):
        expected = closed_form_period(*np.meshgrid(demo.alpha2, demo.alpha3, indexing="ij"))
    period, decided = demo.period.values, (demo.regime != Regime.UNDECIDED).values
    # The grid has lines that lie exactly on a bifurcation, where the closed form says nothing.
    clear = ~np.isclose(demo.alpha3, 1) & ~np.isclose(demo.alpha3, 3)
    for p in (1, 2):
        assert (expected[(period == p) & clear] == p).all()
        assert (period[expected == p] == p).mean() > 0.998
    assert (period[decided & (expected == 1)] == 1).all()


def test_the_demo_grid_has_no_torus(demo):
    # Each species is a one-dimensional map driven by the next, but some cycles have periods in the hundreds.
    assert not (demo.regime == Regime.QUASIPERIODIC).any()


def test_the_demo_grid_agrees_with_equilibria_and_cycles(demo):
    attracting = [Stability.STABLE_NODE, Stability.STABLE_FOCUS, Stability.NONHYPERBOLIC]
    for period, states, classes in (
        (1, demo.equilibrium_state.values, demo.stability.values),
        (2, demo.cycle_state.values, demo.cycle_stability.values[..., None]),
    ):
        found = (demo.period == period).values
        final = demo.final.values[found].reshape(-1, *[1] * period, 3)
        matches = (np.abs(states[found] - final).max(axis=-1) < 1e-6) & np.isin(classes[found], attracting)
        assert matches.reshape(len(final), -1).any(axis=1).all()


def test_a_ratio_dependent_predator_takes_its_prey_to_the_origin():
    equations = {"R": "R*(1 - R/10) - a*F", "C": "0.1*a*F - 0.1*C"}
    model = flow(equations, (1, 1), {"a": 2}, nonnegative=True, definitions={"F": "R/(1 + 0.1*a*R/C)"})
    ds = run(model, {"a": np.linspace(1.2, 3, 10)})
    assert (ds.regime == Regime.FIXED_POINT).all()
    assert (ds.final == 0).all()
    assert (ds.survives == 0).all()
    # The prey falls at a - 1, and the starving predator at 0.1.
    np.testing.assert_allclose(ds.lyapunov, -0.1, rtol=1e-6)


def test_the_gap_between_patches_in_synchrony_is_about_zero():
    equations = {}
    for i in (0, 1):
        equations[f"R{i}"] = f"R{i}*(1 - R{i}/3) - R{i}*C{i}/(1 + R{i})"
        equations[f"C{i}"] = f"C{i}*(R{i}/(1 + R{i}) - 0.3) + D*(C{1 - i} - C{i})"
    model = flow(equations, (1.1, 1.05, 1, 1.2), {"D": 0.2}, nonnegative=True)
    ds = run(model, {"D": [0.2, 0.3]}, outputs={"gap": "abs(C0 - C1)"})
    assert (ds.regime == Regime.PERIODIC).all()
    assert (abs(ds["mean"].sel(state="gap")) < 1e-9).all()
