"""The Newton search, on models whose equilibria are known in closed form."""

import numpy as np
import pytest

import sweep
from spectra import class_of, run_sets
from sweep import Stability


def flow(equations, nonnegative=False, start=1.0, **parameters):
    return sweep.Model("flow", equations, parameters, dict.fromkeys(equations, start), nonnegative)


def found(ds):
    there = ds.stability.values != Stability.ABSENT
    return ds.equilibrium_state.values[there], ds.stability.values[there].tolist()


def test_lorenz_through_its_pitchfork_and_hopf_points():
    rho = np.array([0.5, 1 - 1e-9, 1, 1 + 1e-9, 1.2, 10, 470 / 19 - 1e-9, 470 / 19, 470 / 19 + 1e-9, 1e4])
    ds = run_sets("lorenz", {"rho": rho, "sigma": 10, "beta": 8 / 3})
    assert ds.attrs["equilibrium_list"] == "search"
    expected = [[1], [1], [7], [1, 3, 1], [1, 3, 1], [2, 3, 2], [2, 3, 2], [7, 3, 7], [4, 3, 4], [4, 3, 4]]
    for k, r in enumerate(rho):
        states, classes = found(ds.isel(set=k))
        side = np.sqrt(8 / 3 * max(r - 1, 0))
        truth = [[-side, -side, r - 1], [0, 0, 0], [side, side, r - 1]] if r > 1 else [[0, 0, 0]]
        np.testing.assert_allclose(states, truth, rtol=1e-5)
        assert classes == expected[k]
    assert (ds.feasible == (ds.stability != Stability.ABSENT)).all()


def test_rosenzweig_macarthur_in_any_units():
    rng = np.random.default_rng(0)
    r, a, h, m = 10 ** rng.uniform(-1, 1, (4, 2000))
    e = m * h * (1 + 10 ** rng.uniform(-2, 2, 2000))
    prey = m / (a * (e - m * h))
    capacity, unit, speed = prey * 10 ** rng.uniform(-2, 2, 2000), *10 ** rng.uniform(-6, 6, (2, 2000))
    predator = r / a * (1 - prey / capacity) * (1 + a * h * prey)
    values = {
        "r": r * speed,
        "K": capacity * unit,
        "a": a * speed / unit,
        "h": h / speed,
        "m": m * speed,
        "e": e,
    }
    ds = run_sets("rosenzweig_macarthur", values)
    truth = np.zeros((2000, 3, 2))
    truth[:, 1, 0], truth[:, 2, 0], truth[:, 2, 1] = capacity, prey, predator
    np.testing.assert_allclose(ds.equilibrium_state[:, :3], truth * unit[:, None, None], rtol=1e-9)
    assert (ds.stability[:, 3:] == Stability.ABSENT).all()
    np.testing.assert_array_equal(ds.feasible[:, 2], predator > 0)
    np.testing.assert_array_equal(ds.leading[:, 2] < 0, (predator > 0) & (capacity < 2 * prey + 1 / (a * h)))


def test_where_the_consumer_invades_two_equilibria_are_one():
    states, classes = found(run_sets("rosenzweig_macarthur", {"K": 10 / 9}))
    np.testing.assert_allclose(states, [[0, 0], [10 / 9, 0]], rtol=1e-12)
    assert classes == [Stability.SADDLE, Stability.NONHYPERBOLIC]


def test_hastings_powell_has_every_feasible_equilibrium():
    rng = np.random.default_rng(0)
    a1, b1, d1, d2 = (rng.uniform(*ends, 1000) for ends in [(3, 8), (2, 6.2), (0.2, 0.45), (0.005, 0.03)])
    ds = run_sets("hastings_powell", {"a1": a1, "b1": b1, "d1": d1, "d2": d2})
    y, edge = d2 / (0.1 - 2 * d2), d1 / (a1 - b1 * d1)
    for k in range(1000):
        roots = np.roots([-b1[k], b1[k] - 1, 1 - a1[k] * y[k]])
        inside = [x.real for x in roots if x.imag == 0 and x.real > 0 and a1[k] * x / (1 + b1[k] * x) > d1[k]]
        truth = [0, 1, *([edge[k]] if 0 < edge[k] < 1 else []), *sorted(inside)]
        np.testing.assert_allclose(ds.equilibrium_state.values[k, ds.feasible.values[k] == 1, 0], truth)


@pytest.mark.parametrize("centre", [0, 0.7])
def test_a_fold_has_none_then_one_then_two(centre):
    ds = run_sets(flow({"x": "r - x^2 + 2*c*x - c^2"}, r=0, c=centre), {"r": [-1e-10, 0, 1e-10, 4]})
    assert ds.stability.values.tolist() == [[0, 0], [7, 0], [5, 1], [5, 1]]
    expected = [[np.nan, np.nan], [0, np.nan], [-1e-5, 1e-5], [-2, 2]]
    np.testing.assert_allclose(ds.equilibrium_state[..., 0] - centre, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("equations", "state"),
    [
        ({"x": "-x^3"}, [0]),
        ({"x": "x^3 - 3*x^2 + 3*x - 1"}, [1]),
        ({"x": "y", "y": "(x - 0.3)^2 + (x - 0.3)*y"}, [0.3, 0]),
        ({"x": "y - x^3", "y": "-x - y^3"}, [0, 0]),
        ({"x": "-sqrt(x)"}, [0]),
        ({"x": "-abs(x)"}, [0]),
        ({"x": "x^2 + 1 - cos(x)", "y": "1 - y"}, [0, 1]),
    ],
)
def test_a_degenerate_equilibrium_is_listed_once(equations, state):
    states, classes = found(run_sets(flow(equations)))
    assert classes == [Stability.NONHYPERBOLIC]
    np.testing.assert_allclose(states[0], state, atol=1e-4)


@pytest.mark.parametrize(
    "equation",
    [
        "1 + x^2",
        "exp(-x)",
        "1/x",
        "exp(-x^2)",
        "1/(1 + x^2)",
        "tanh(x) - 1",
        "x/(1 + x) - 1",
        "-1 if x < 0 else 1",
    ],
)
def test_a_rate_that_only_tends_to_zero_or_jumps_over_it_has_no_equilibrium(equation):
    assert found(run_sets(flow({"x": equation})))[1] == []


def test_an_allee_threshold_far_from_the_start():
    threshold, capacity = np.meshgrid(10.0 ** np.arange(-8, 9), [1.001, 3, 1e3, 1e6])
    threshold, capacity = threshold.ravel(), (threshold * capacity).ravel()
    ds = run_sets(flow({"x": "x * (x/A - 1) * (1 - x/K)"}, True, A=1, K=2), {"A": threshold, "K": capacity})
    np.testing.assert_allclose(ds.equilibrium_state[..., 0].T, [0 * capacity, threshold, capacity])
    assert (ds.stability == [1, 5, 1]).all()


def test_random_cubics_against_their_roots():
    a, b, c = np.random.default_rng(0).normal(size=(3, 2000)) * 3
    ds = run_sets(flow({"x": "x^3 + a*x^2 + b*x + c"}, a=0, b=0, c=0), {"a": a, "b": b, "c": c})
    for k, states in enumerate(ds.equilibrium_state.values[..., 0]):
        roots = np.roots([1, a[k], b[k], c[k]])
        np.testing.assert_allclose(states[np.isfinite(states)], np.sort(roots[roots.imag == 0].real))


def test_nine_equilibria_come_in_dictionary_order():
    states, _ = found(run_sets(flow({"x": "(x - 0.1) - (x - 0.1)^3", "y": "(y - 3) - (y - 3)^3"})))
    np.testing.assert_allclose(states, [[x, y] for x in (-0.9, 0.1, 1.1) for y in (2, 3, 4)])


def test_an_epidemic_has_its_disease_free_and_endemic_states():
    equations = {"S": "m*(N - S) - b*S*I/N", "I": "b*S*I/N - (g + m)*I", "R": "g*I - m*R"}
    states, classes = found(run_sets(flow(equations, True, m=1e-4, N=1e7, b=0.5, g=0.1)))
    susceptible = 1e7 * 0.1001 / 0.5
    infected = 1e-4 * (1e7 - susceptible) / 0.1001
    np.testing.assert_allclose(states, [[1e7, 0, 0], [susceptible, infected, 1e3 * infected]])
    assert classes == [Stability.SADDLE, Stability.STABLE_FOCUS]


def test_henon_fixed_points_and_multipliers():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0.05, 2, 500), rng.uniform(-0.9, 0.9, 500)
    ds = run_sets("henon", {"a": a, "b": b})
    x = ((b - 1) + np.array([[-1], [1]]) * np.sqrt((1 - b) ** 2 + 4 * a)) / (2 * a)
    np.testing.assert_allclose(ds.equilibrium_state[..., 0].T, x)
    multipliers = -(a * x)[..., None] + np.sqrt((a * x) ** 2 + b + 0j)[..., None] * [1, -1]
    np.testing.assert_array_equal(ds.stability.T, class_of(multipliers, "map"))


def test_too_many_equilibria_are_flagged_and_the_nearest_kept():
    ds = run_sets(flow({"x": "sin(x) - k*x"}, k=0), {"k": [0, 0.5]})
    assert ds.equilibria_truncated.values.tolist() == [1, 0]
    turns = ds.equilibrium_state.values[0, :, 0] / np.pi
    np.testing.assert_allclose(turns, turns.round(), atol=1e-12)
    assert {-1, 0, 1} <= set(turns.round())


def test_a_line_of_equilibria_is_flagged_and_never_called_stable():
    ds = run_sets(flow({"S": "-S*I", "I": "S*I - I/2", "R": "I/2"}, True))
    assert ds.equilibria_truncated == 1
    assert (ds.stability == Stability.NONHYPERBOLIC).all()
    assert (ds.equilibrium_state.sel(state="I") == 0).all()


def test_among_too_many_the_state_that_resists_invasion_is_kept():
    ds = run_sets(flow({f"x{i}": f"x{i} * (1 - x{i}^2)" for i in range(6)}, True))
    assert ds.equilibria_truncated == 1
    assert ds.feasible.all()
    assert ds.stability[-1] == Stability.STABLE_NODE


def test_thirty_two_states():
    equations = {f"x{i}": f"1/(1 + x{(i - 1) % 32}) - x{i}" for i in range(32)}
    ds = run_sets(flow(equations, True))
    np.testing.assert_allclose(ds.equilibrium_state[0], (5**0.5 - 1) / 2)
    assert ds.stability[0] == Stability.STABLE_FOCUS


def test_a_set_has_the_same_bits_in_any_chunk():
    values = {"b1": np.linspace(2, 6, 50)}
    assert run_sets("hastings_powell", values).equals(
        run_sets("hastings_powell", values, chunk_size=7, threads=2)
    )
