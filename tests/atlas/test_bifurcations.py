"""`bifurcations` against closed forms."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.boundaries import bracketing


def equilibria(model, **values):
    return sweep.run(model, values, analyses=["equilibria"], progress=False, threads=1)


def points(model, **values):
    return sweep.bifurcations(equilibria(model, **values))


def flow(parameters=("r",), **equations):
    return sweep.Model("flow", equations, dict.fromkeys(parameters, 1.0), dict.fromkeys(equations, 0.5))


def expect(found, name, *expected, tolerance=1e-8):
    assert list(found.kind.values) == [kind for kind, _ in expected]
    np.testing.assert_allclose(found[name], [value for _, value in expected], atol=tolerance, rtol=0)


FOLD = flow(x="r - x^2")


# With 8 values, 1 and 3 are grid points. With 2, both lie in one cell.
@pytest.mark.parametrize("r", [np.linspace(0.5, 4, 8), np.linspace(0.41, 3.9, 57), [0.5, 3.7]])
def test_logistic(r):
    found = points("logistic", r=r)
    expect(found, "r", ("transcritical", 1), ("flip", 3))
    assert list(found.equilibrium.values) == ["none", "x"]
    assert found.equilibrium_state.values[1, 0] == pytest.approx(2 / 3)
    assert found.stable.all()


@pytest.mark.parametrize("capacity", [np.linspace(0.5, 20, 40), np.geomspace(0.01, 1000, 7), [20, 0.5, 7, 7]])
def test_rosenzweig_macarthur(capacity):
    found = points("rosenzweig_macarthur", K=capacity)
    expect(found, "K", ("transcritical", 10 / 9), ("hopf", 110 / 9))
    assert list(found.equilibrium.values) == ["R", "R+C"]


@pytest.mark.parametrize("rho", [np.linspace(0, 30, 31), np.linspace(0.3, 29, 17)])
def test_lorenz_has_a_pitchfork_and_a_hopf_point_on_each_wing(rho):
    found = points("lorenz", rho=rho)
    expect(found, "rho", ("pitchfork", 1), ("hopf", 470 / 19), ("hopf", 470 / 19))
    wings = np.sort(found.equilibrium_state.sel(state="x")[1:])
    np.testing.assert_allclose(wings, np.sqrt(8 / 3 * (470 / 19 - 1)) * np.array([-1, 1]))


@pytest.mark.parametrize("count", [2, 20, 21, 1001])
def test_fold(count):
    expect(points(FOLD, r=np.linspace(-1, 1, count)), "r", ("fold", 0))


def test_discrete_commensal_flips():
    grid = np.linspace(1.05, 3.95, 24)
    found = points("discrete_commensal", alpha2=grid, alpha3=grid)
    flips = found.isel(point=((found.kind == "flip") & (found.equilibrium == "N2+N3")).values)
    on_alpha3 = abs(flips.alpha3 - 3) < 1e-8
    on_beta = abs(flips.alpha2 + 0.1 * (flips.alpha3 - 1) - 3) < 1e-8
    assert (on_alpha3 | on_beta).all()
    assert on_alpha3.sum() == len(grid)
    assert set(grid.round(9)) <= set(flips.alpha3[on_beta].values.round(9))
    assert set(found.kind.values) == {"flip", "transcritical"}


def test_mutualism_leaves_through_infinity_where_the_determinant_is_zero():
    grid = np.linspace(0.1, 3, 12)
    found = points("mutualism", a13=grid, a31=grid)
    assert set(found.kind.values) == {"infinity"}
    minor = 0.97 * 0.97 - found.a13 * found.a31
    coexistence = found.equilibrium == "N1+N2+N3"
    assert coexistence.sum() > 15
    assert abs(0.53 * minor - 0.13 * 0.3 * found.a31)[coexistence].max() < 1e-9
    assert abs(minor[~coexistence]).max() < 1e-9
    assert (found.stable == coexistence).all()


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"x": "r^2 - x^2"}, [("transcritical", 0)]),
        ({"x": "r*x - x^2"}, [("transcritical", 0)]),
        ({"x": "r*(x - 2) - (x - 2)^2"}, [("transcritical", 0)]),
        ({"x": "r*x - x^3"}, [("pitchfork", 0)]),
        ({"x": "r*(x - 0.3) - (x - 0.3)^3"}, [("pitchfork", 0)]),
        ({"x": "r + x - x^3"}, [("fold", -2 / 27**0.5), ("fold", 2 / 27**0.5)]),
        ({"x": "1 - r*x"}, [("infinity", 0)]),
        ({"x": "r - abs(x)"}, [("other", 0)]),
        ({"x": "r - x - abs(x)/2"}, []),
        ({"x": "r - x - x^3"}, []),
        ({"x": "y", "y": "r*y - x - x^2*y"}, [("hopf", 0)]),
        ({"x": "x*(2 + r - y)", "y": "y*(x - 1)"}, []),
        ({"x": "x*(1 - x - (1 + r)*y)", "y": "y*(1 - y - (1 + r)*x)"}, [("other", 0)] * 3),
        ({"x": "-x*y", "y": "(1 + r)*x*y - y"}, []),
        ({"x": "1e-6*(r - (1e6*x)^2)/1e6"}, [("fold", 0)]),
    ],
    ids=str,
)
def test_normal_forms(equations, expected):
    ds = equilibria(flow(**equations), r=np.linspace(-0.93, 1, 14))
    expect(sweep.bifurcations(ds), "r", *expected, tolerance=1e-7)


def test_the_budworms_folds():
    budworm = sweep.Model(
        "flow", {"x": "r*x*(1 - x/10) - x^2/(1 + x^2)"}, {"r": 1}, {"x": 1}, nonnegative=True
    )
    # Eliminating r from f = f' = 0 leaves 2 x^3 - 10 x^2 + 10 = 0.
    x = np.sort(np.roots([2, -10, 0, 10]))[:0:-1]
    expect(points(budworm, r=np.linspace(0.1, 1, 7)), "r", *(("fold", r) for r in 2 * x**3 / (1 + x**2) ** 2))


def test_maps():
    delayed = sweep.Model("map", {"x": "r*x*(1 - y)", "y": "x"}, {"r": 2}, {"x": 0.3, "y": 0.3})
    expect(points(delayed, r=np.linspace(1.3, 2.5, 9)), "r", ("neimark_sacker", 2))
    # One of Henon's fixed points is near -0.7 / a.
    henon = points("henon", a=np.linspace(-0.3, 1.4, 12))
    expect(henon, "a", ("fold", -0.49 / 4), ("infinity", 0), ("flip", 0.49 * 3 / 4))
    expect(points("ricker", r=np.linspace(0.5, 3, 9)), "r", ("flip", 2))


def test_expressions_are_followed_between_grid_points():
    found = points(flow(("r", "p"), x="r - x^2"), p=np.linspace(0, 2, 4), r="exp(p) - 2")
    expect(found, "p", ("fold", np.log(2)))
    assert abs(found.r) < 1e-9


def test_values_that_vary_together_move_together():
    along = {"r": xr.DataArray([0.0, 1, 2, 3], dims="k"), "p": xr.DataArray([2.0, 1.5, 1, 0.5], dims="k")}
    found = points(flow(("r", "p"), x="r - p - x^2"), **along)
    for name in ("k", "r", "p"):
        expect(found, name, ("fold", 4 / 3))


def test_slots_do_not_matter_and_a_missed_equilibrium_is_no_bifurcation():
    ds = equilibria("lorenz", rho=np.linspace(2, 30, 29))
    random = np.random.default_rng(0)
    for index in range(29):
        order = random.permutation(ds.sizes["equilibrium"])
        for name in ("stability", "feasible", "equilibrium_state"):
            ds[name].values[index] = ds[name].values[index, order]
        if index % 4 == 0:
            missed = np.flatnonzero(ds.feasible.values[index])[0]
            ds.stability.values[index, missed] = ds.feasible.values[index, missed] = 0
            ds.equilibrium_state.values[index, missed] = np.nan
    expect(sweep.bifurcations(ds), "rho", ("hopf", 470 / 19), ("hopf", 470 / 19))


def test_blocks_and_slices_change_nothing(monkeypatch):
    ds = equilibria("discrete_commensal", alpha2=np.linspace(2, 4, 9), alpha3=np.linspace(2, 4, 7))
    whole = sweep.bifurcations(ds)
    monkeypatch.setattr(bracketing, "_BLOCK_NUMBERS", 2000)
    xr.testing.assert_allclose(sweep.bifurcations(ds.transpose()), whole)
    line = sweep.bifurcations(ds.sel(alpha3=2, equilibrium="N2+N3"))
    expect(line.isel(point=line.stable.values), "alpha2", ("flip", 2.9))


def test_sets_that_are_not_computed_are_passed_over():
    ds = equilibria("logistic", r=np.linspace(0.6, 3.9, 12))
    ds.stability.values[6:] = ds.feasible.values[6:] = 255
    ds.equilibrium_state.values[6:] = np.nan
    expect(sweep.bifurcations(ds), "r", ("transcritical", 1))


def test_swept_starts_and_samples_are_not_directions():
    found = points("logistic", r=[2.5, 3.5], x=[0.1, 0.2, 0.3])
    expect(found, "r", *[("flip", 3)] * 3)
    np.testing.assert_allclose(found.x, [0.1, 0.2, 0.3])
    with pytest.raises(sweep.InputError, match="no neighbours"):
        points("logistic", **sweep.sample({"r": (2, 4)}, 16))


def test_it_says_which_analysis_it_needs():
    ds = sweep.run("logistic", {"r": [2, 3]}, analyses=["endpoint"], t_max=1, progress=False)
    with pytest.raises(sweep.InputError, match="'equilibria'"):
        sweep.bifurcations(ds)


def test_an_equilibrium_that_comes_in_from_infinity_is_not_taken_for_its_neighbour():
    ds = sweep.run(
        "henon", {"a": np.linspace(-0.3, 1.4, 40), "b": -0.9}, analyses=["equilibria"], progress=False
    )
    found = sweep.bifurcations(ds)
    np.testing.assert_allclose(found.a[found.kind == "infinity"], [0], atol=1e-6)
    assert not found.stable[found.kind == "infinity"].any()
