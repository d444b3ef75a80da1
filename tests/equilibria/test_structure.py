"""Equilibria that blind starts miss, and those within totals, round a circle or after a stimulus."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq

import check_equilibria
import sweep
from models import discrete, flow, run
from sweep import InputError, Stability


def listed(model, values=None):
    ds = sweep.run(model, values, analyses=["equilibria", "eigenvalues"], progress=False)
    return ds.isel(equilibrium=ds.stability.values != Stability.ABSENT)


@pytest.mark.parametrize("number", range(12))
def test_a_seeded_system_has_the_roots_of_its_groebner_basis(number):
    counts, story = check_equilibria.check(number)
    assert counts["missed"] == counts["false"] == 0, story


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
def test_a_forced_normal_form_has_the_amplitudes_of_its_cubic(unit):
    gain = "(m - 0.75*(C^2 + S^2)/u^2)"
    equations = {"C": f"{gain}*C + d*S - 0.05*u", "S": f"{gain}*S - d*C"}
    values = {"m": np.linspace(0, 0.4, 21), "d": [0, 0.088, 0.1], "u": unit}
    ds = run(flow(equations, (0, 0), {"m": 0, "d": 0, "u": 1}), values, "equilibria")
    for one in (ds.sel(m=m, d=d) for m in values["m"] for d in values["d"]):
        roots = np.roots([0.75**2, -1.5 * one.m, one.m**2 + one.d**2, -(0.05**2)])
        squares = np.sort(
            ((one.equilibrium_state / unit) ** 2).sum("state", skipna=False).dropna("equilibrium")
        )
        np.testing.assert_allclose(squares, np.sort(roots[roots.imag == 0].real))


def test_a_toggle_with_any_exponent_has_both_its_stable_states():
    model = flow({"u": "a/(1 + v^n) - u", "v": "a/(1 + u^n) - v"}, (1, 1), {"a": 3, "n": 2.5})
    ds = run(model, {"a": np.geomspace(0.5, 1e4, 60), "n": [1.5, 2.5, 7.3]}, "equilibria")
    assert (ds.stable_count == 1 + (ds.a > ds.n / (ds.n - 1) ** (1 + 1 / ds.n))).all()


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-10])
def test_two_roots_that_all_but_touch_are_both_found(gap):
    ds = listed(flow({"x": "exp(x - 51) - (x - 50) - g"}, (1,), {"g": gap}))
    np.testing.assert_allclose(
        ds.equilibrium_state[:, 0] - 51, np.sqrt(2 * gap) * np.array([-1, 1]), rtol=0.02
    )


def test_roots_that_are_many_decades_apart():
    ds = listed(flow({"x": "(x^6 - 64)*(1 + e*x) - x^2 + 4"}, (1,), {"e": 1e-40}))
    np.testing.assert_allclose(ds.equilibrium_state[:, 0], [-1e40, -2, 2])


def test_a_parameter_of_zero_leaves_nothing_to_solve_for():
    model = flow({"x": "1 - x^2 - a*y", "y": "x - y^3"}, (1, 1), {"a": 0})
    np.testing.assert_allclose(listed(model).equilibrium_state, [[-1, -1], [1, 1]])


def test_binding_rests_within_its_totals():
    rate = "(0.057*X*I - 0.0003*C)"
    ds = listed(flow({"X": f"-{rate}", "I": f"-{rate}", "C": rate}, (30, 200, 0), nonnegative=True))
    bound = brentq(lambda c: 0.057 * (30 - c) * (200 - c) - 0.0003 * c, 0, 30, xtol=1e-14)
    np.testing.assert_allclose(ds.equilibrium_state[0], [30 - bound, 200 - bound, bound], rtol=1e-9)
    assert (ds.stable_count, ds.stability[0], ds.feasible.values.tolist()) == (
        1,
        Stability.STABLE_NODE,
        [1, 0],
    )
    np.testing.assert_allclose(ds.eigenvalues[0], [-0.057 * (230 - 2 * bound) - 0.0003, np.nan, np.nan])


def test_an_epidemic_with_a_fixed_population_has_its_threshold():
    equations = {
        "S": "0.01*(N - S) - b*S*I/N + 0.02*R",
        "E": "b*S*I/N - 0.21*E",
        "I": "0.2*E - 0.11*I",
        "R": "0.1*I - 0.03*R",
        "cases": "0.2*E",
    }
    model = flow(
        equations, (990, 0, 10, 0, 7), {"b": 1}, nonnegative=True, definitions={"N": "S + E + I + R"}
    )
    ds = run(model, {"b": np.linspace(0.02, 0.5, 9)}, "equilibria")
    assert (ds.stable_count == 1).all()
    assert len(sweep.plot.branches(ds, Figure().subplots()).lines) > 3
    point = sweep.bifurcations(ds).squeeze("point")
    assert point.kind == "transcritical"
    np.testing.assert_allclose(
        [point.b, *point.equilibrium_state], [0.1155, 1000, 0, 0, 0, np.nan], atol=1e-6
    )


def test_an_end_product_has_what_is_left_of_the_total():
    rate = "(S*E - C)"
    ds = listed(flow({"S": f"-{rate}", "E": f"C - {rate}", "C": f"{rate} - C", "P": "C"}, (10, 1, 0, 0)))
    np.testing.assert_allclose(ds.equilibrium_state, [[0, 1, 0, 10]])


def test_a_total_that_is_swept_is_a_parameter():
    model = discrete({"S": "S - 0.1*S*I + I/2", "I": "I + 0.1*S*I - I/2"}, (1, 1), nonnegative=True)
    points = sweep.bifurcations(run(model, {"S": np.linspace(1, 8, 6)}, "equilibria"))
    np.testing.assert_allclose(points.S, [4])


def test_an_angle_rests_once_in_a_turn():
    ds = listed(flow({"a": "v", "v": "-0.1*v - sin(a)"}, (40, 0)))
    np.testing.assert_allclose(ds.equilibrium_state[:, 0], [0, np.pi])
    assert (ds.stable_count, ds.equilibria_truncated) == (1, 0)


def test_phases_lock_at_their_difference():
    ds = listed(flow({"a": "1 + sin(b - a)", "b": "2 + sin(a - b)"}, (0.5, 3)))
    np.testing.assert_allclose(ds.equilibrium_state, 0.5 + np.array([[0, np.pi / 6], [0, 5 * np.pi / 6]]))
    np.testing.assert_allclose(ds.leading, [-(3**0.5), 3**0.5])


@pytest.mark.parametrize(
    ("drive", "rest"), [("a*sin(t)", 1), ("t*exp(-t)", 1), ("heav(t - 5)", 2), ("min(t, 3)", 4), ("t - t", 1)]
)
def test_a_drive_that_drops_out_or_ends(drive, rest):
    ds = listed(flow({"x": f"1 - x + {drive}"}, (0,), {"a": 1}), {"a": 0})
    assert ds.equilibrium_state.values.tolist() == [[rest]]


def test_a_drive_that_goes_on_has_no_list():
    model = flow({"x": "1 - x + a*sin(t)"}, (0,), {"a": 0})
    with pytest.raises(InputError, match="depend on t"):
        listed(model, {"a": 1})
    ds = run(model, {"a": [0, 1]}, "equilibria")
    assert (ds.stable_count.values.tolist(), ds.equilibria_truncated.values.tolist()) == ([1, 0], [0, 1])


@pytest.mark.parametrize("unit", [1, 1e-7])
def test_two_conics_cross_where_they_should_until_they_touch(unit):
    """A circle of radius r and the hyperbola x y = 1 meet at four points, two double ones, or none."""
    circle = "x^2 + (y/k)^2 - r^2"
    model = flow({"x": circle, "y": f"x*y/k - 1 + {circle}"}, (1, unit), {"r": 2, "k": unit})
    radii = np.array([1, np.sqrt(2) - 1e-9, np.sqrt(2) + 1e-9, 2, 1e3])
    ds = sweep.run(model, {"r": radii}, analyses=["equilibria"], progress=False)
    for r, found in zip(radii, ds.equilibrium_state.values, strict=True):
        half = r * r / 2
        far = np.sqrt(half + np.sqrt(half * half - 1)) if half > 1 else np.nan
        expected = np.sort([far, 1 / far, -far, -1 / far])
        np.testing.assert_allclose(np.sort(found[:4, 0]), expected, rtol=1e-6)
