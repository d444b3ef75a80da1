"""Period-2 orbits, against closed forms and against exact counts in rational arithmetic."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest

import sweep
from spectra import class_of, distance, run_sets
from sweep import Stability


def cycles(model, values=None, **options):
    return run_sets(model, values, ["cycles"], **options)


def counts(ds):
    return (ds.cycle_stability != Stability.ABSENT).sum("cycle").values


def logistic_pair(r):
    return (r + 1 + np.array([1, -1]) * np.sqrt((r + 1) * (r - 3))) / 2


def commensal_cycles(p):
    """Each as (a22 N2, a33 N3) in both phases, from the formulas for this one model."""
    alpha2, alpha3, gain = p["alpha2"], p["alpha3"], p["a23"] / p["a33"]
    hosts = [0, alpha3 - 1] if alpha3 > 1 else [0]
    orbits = [np.c_[logistic_pair(alpha2 + gain * z), [z, z]] for z in hosts if alpha2 + gain * z > 3]
    if alpha3 > 3:
        z = logistic_pair(alpha3)
        high, low = alpha2 + gain * z
        roots = np.roots([1, -2 * high, high**2 + low, 1 - high * low])
        forced = sorted(y.real for y in roots if y.imag == 0 and 0 < y.real < high)
        orbits += [np.c_[[y, y * (high - y)], z] for y in [0, *forced]]
    return np.reshape(orbits, (-1, 2, 2))


@pytest.fixture(scope="module")
def commensal_sets():
    rng = np.random.default_rng(0)
    ranges = {"alpha1": (0, 1.5), "alpha2": (0, 4.5), "alpha3": (0.5, 4.5), "a23": (0, 0.3)}
    values = {name: rng.uniform(*ends, 5000) for name, ends in ranges.items()}
    return values | {name: 10 ** rng.uniform(-1, 1, 5000) for name in ("a22", "a33")}


def test_discrete_commensal_is_complete(commensal_sets):
    ds = cycles("discrete_commensal", commensal_sets)
    assert ds.attrs["cycle_list"] == "complete"
    assert set(counts(ds)) >= {0, 1, 2, 3, 4, 6}
    assert not ds.cycles_truncated.any()
    states, multipliers, classes = (
        ds[f"cycle_{name}"].values for name in ("state", "multipliers", "stability")
    )
    for k, count in enumerate(counts(ds)):
        p = {name: column[k] for name, column in commensal_sets.items()}
        truth = commensal_cycles(p)
        np.testing.assert_allclose(states[k, :count, :, 1:] * [p["a22"], p["a33"]], truth, rtol=1e-8)
        for slot, (y, z) in enumerate(truth.swapaxes(1, 2)):
            first = p["alpha1"] + 0.1 * y / p["a22"] + 0.1 * z / p["a33"]
            slopes = np.prod(
                [first, p["alpha2"] - 2 * y + p["a23"] * z / p["a33"], p["alpha3"] - 2 * z], axis=1
            )
            assert distance(multipliers[k, slot], slopes) < 1e-8 * abs(slopes).max()
            assert classes[k, slot] == class_of(slopes + 0j, "map")


def forced_discriminant(alpha2):
    """Of the forced cycles' cubic, exactly, at alpha3 = 7/2 and a23 = 1/16: N3 alternates 3 and 3/2."""
    high, low = Fraction(alpha2) + Fraction(3, 16), Fraction(alpha2) + Fraction(3, 32)
    b, c, d = -2 * high, high**2 + low, 1 - high * low
    return 18 * b * c * d - 4 * b**3 * d + b**2 * c**2 - 4 * c**3 - 27 * d**2


def test_forced_cycles_are_told_apart_right_up_to_their_fold():
    low, high = 2.5, 4.0
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if forced_discriminant(middle) > 0 else (middle, high)
    offsets = 10.0 ** -np.arange(2, 12)
    ds = cycles(
        "discrete_commensal", {"alpha2": [*low - offsets, low, *high + offsets], "alpha3": 3.5, "a23": 1 / 16}
    )
    forced = np.isclose(ds.cycle_state[..., 0, 2], 3) & (ds.cycle_state.values[..., 0, 1] > 0)
    assert forced.sum(1).tolist() == [1] * 10 + [2] + [3] * 10
    assert (ds.cycle_stability.values[10, forced[10]] == Stability.NONHYPERBOLIC).sum() == 1


def test_degenerate_sets_of_discrete_commensal():
    values = {"alpha2": [3, 3, 2, 2, 2], "alpha3": [3, 3.5, 3.5, 3.5, 3.5], "a23": [0, 0, 0, 0.1, 0]}
    ds = cycles(
        "discrete_commensal",
        values
        | {"a22": [1, 1, 0, 1, 1], "a33": [1, 1, 1, 0, 1]}
        | {
            "alpha1": [0.5, 0.5, 0.5, 0.5, 0.35],
            "a13": 0.3,
        },
    )
    assert counts(ds).tolist() == [0, 2, 1, 0, 2]
    # In the last set N1 neither grows nor shrinks on the cycle of N3, so a line of cycles passes through it.
    assert ds.cycles_truncated.values.tolist() == [0, 0, 0, 0, 1]
    assert ds.cycle_stability[4, 0] == ds.cycle_stability[1, 1] == Stability.NONHYPERBOLIC


@pytest.mark.parametrize(("name", "birth"), [("logistic", 3), ("ricker", 2)])
def test_a_fixed_point_is_never_a_cycle_even_at_the_flip(name, birth):
    below, above = birth - np.r_[0, 10.0 ** -np.arange(16)], birth + 10.0 ** -np.arange(1, 9)
    ds = cycles(name, {"r": np.r_[below, above]})
    assert counts(ds).tolist() == [0] * len(below) + [1] * len(above)
    assert (ds.cycle_stability[len(below) :, 0] == Stability.STABLE_NODE).all()


def test_the_logistic_cycle_loses_stability_at_one_plus_root_six():
    r = 1 + 6**0.5 + np.array([-1e-10, 0, 1e-10])
    ds = cycles("logistic", {"r": r})
    assert ds.cycle_stability[:, 0].values.tolist() == [1, 7, 5]
    np.testing.assert_allclose(ds.cycle_multipliers[:, 0, 0], 4 + 2 * r - r * r, rtol=1e-12)


def test_ricker_has_one_cycle_however_unstable():
    ds = cycles("ricker", {"r": np.linspace(2.01, 6, 400)})
    assert ds.attrs["cycle_list"] == "search"
    assert (counts(ds) == 1).all()
    np.testing.assert_allclose(ds.cycle_state[:, 0].sum("phase"), 2)


def test_henon_by_search():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0.05, 3, 1000), rng.uniform(-0.9, 0.9, 1000)
    ds, exists = cycles("henon", {"a": a, "b": b}), 4 * a > 3 * (1 - b) ** 2
    np.testing.assert_array_equal(counts(ds), exists)
    a, b = a[exists], b[exists]
    x = (1 - b + np.array([[1], [-1]]) * np.sqrt(4 * a - 3 * (1 - b) ** 2)) / (2 * a)
    np.testing.assert_allclose(ds.cycle_state[exists, 0, :, 0].T, x)
    np.testing.assert_allclose(ds.cycle_multipliers[exists, 0].values.prod(-1), b * b, atol=1e-13)


def test_the_search_agrees_with_the_complete_list(commensal_sets):
    model = sweep.load_model("discrete_commensal")
    hidden = dataclasses.replace(model, equations=model.equations | {"N3": "N3 * (alpha3 - a33*N3 + 0*N2)"})
    values = {name: column[:400] for name, column in commensal_sets.items()}
    searched = cycles(hidden, values)
    assert searched.attrs["cycle_list"] == "search"
    np.testing.assert_array_equal(counts(searched), counts(cycles(model, values)))


def test_a_cubic_map_that_drives_another_state():
    model = sweep.Model("map", {"y": "y/2 + cos(x)", "x": "4*x^3 - 3*x"}, initial={"x": 0.1, "y": 0})
    ds = cycles(model)
    assert ds.attrs["cycle_list"] == "complete"
    # This is cos(3 arccos x), whose 2-cycles are at these angles.
    x = np.cos(np.pi * np.array([[2 / 5, 6 / 5], [1 / 4, 3 / 4], [1 / 5, 3 / 5]]))
    np.testing.assert_allclose(ds.cycle_state.sel(state="x"), x)
    np.testing.assert_allclose(ds.cycle_state.sel(state="y"), (np.cos(x) / 2 + np.cos(x[:, ::-1])) / 0.75)
    np.testing.assert_allclose(ds.cycle_leading, 9)


def test_a_host_that_grows_without_bound_is_no_cycle():
    equations = {"H": "2 * H * exp(-P)", "P": "H * (1 - exp(-P))"}
    assert counts(cycles(sweep.Model("map", equations, initial={"H": 1, "P": 1}, nonnegative=True))) == 0


def test_too_many_cycles_are_flagged():
    ds = cycles(sweep.Model("map", {"x": "a * sin(x)"}, {"a": 1}, {"x": 1}), {"a": [0.5, 20]})
    assert ds.cycles_truncated.values.tolist() == [0, 1]
    x = ds.cycle_state.values[1, ..., 0]
    np.testing.assert_allclose(20 * np.sin(x), x[:, ::-1], atol=1e-10)


def test_a_flow_is_refused():
    with pytest.raises(sweep.InputError, match="is a flow"):
        cycles("lorenz")
