import numpy as np
import pytest

import sweep
from sweep import Model, Regime

DOUBLINGS = [3, 1 + np.sqrt(6), 3.544090359551923, 3.564407266095433, 3.568759419543826]


def fate(model, values=None, **settings):
    return sweep.run(model, values or {}, progress=False, **settings)


def one_dimensional(equation, x, nonnegative=False, **parameters):
    return Model("map", {"x": equation}, parameters, {"x": x}, nonnegative)


def logistic_period(r):
    return 2 ** np.searchsorted(DOUBLINGS, r)


@pytest.mark.parametrize("start", [0.1, 0.3, 0.5, 0.9])
def test_every_point_near_a_doubling_gets_the_period_of_its_side(start):
    r = np.array([at + side * 10.0**-k for at in DOUBLINGS[:4] for side in (-1, 1) for k in (3, 4, 5, 6)])
    ds = fate("logistic", {"r": r, "x": start})
    np.testing.assert_array_equal(ds.period, logistic_period(r))
    np.testing.assert_array_equal(ds.regime, np.where(r < 3, Regime.FIXED_POINT, Regime.PERIODIC))


def test_a_million_logistic_maps_have_no_wrong_period():
    r = np.linspace(2.5, 3.568, 10**6)
    ds = fate("logistic", {"r": r})
    decided = (ds.regime != Regime.UNDECIDED).values
    np.testing.assert_array_equal(ds.period.values[decided], logistic_period(r)[decided])
    assert (~decided).mean() < 1e-4


def test_cycles_have_their_closed_form_values():
    r = np.linspace(3.01, 3.44, 50)
    ds = fate("logistic", {"r": r}).squeeze("state")
    root = np.sqrt((r + 1) * (r - 3))
    np.testing.assert_allclose(ds.minimum, (r + 1 - root) / (2 * r), rtol=1e-12)
    np.testing.assert_allclose(ds.maximum, (r + 1 + root) / (2 * r), rtol=1e-12)
    np.testing.assert_allclose(ds["mean"], (r + 1) / (2 * r), rtol=1e-12)
    np.testing.assert_allclose(ds.lyapunov, np.log(np.abs(4 + 2 * r - r**2)) / 2, atol=1e-10)


def test_the_period_three_window():
    opens, doubles = 1 + np.sqrt(8), 3.8414990075
    ds = fate("logistic", {"r": [opens - 1e-7, opens - 1e-3, opens + 1e-6, doubles - 1e-6, doubles + 1e-6]})
    assert ds.period.values.tolist() == [0, 0, 3, 3, 6]
    assert ds.regime[1] == Regime.CHAOTIC


def test_a_period_past_the_limit_is_undecided():
    assert fate("logistic", {"r": 3.5}, max_period=3).regime == Regime.UNDECIDED
    r = np.linspace(3.569935, 3.5699456, 300)
    assert (fate("logistic", {"r": r}).regime == Regime.UNDECIDED).all()
    assert fate("logistic", {"r": 3.56992}, max_period=128).period == 128


def test_labels_in_the_chaotic_range_agree_with_a_long_plain_run():
    r = np.random.default_rng(0).uniform(3.57, 4, 3000)
    ds = fate("logistic", {"r": r, "x": 0.3})
    x, total = np.full_like(r, 0.3), np.zeros_like(r)
    for step in range(40_000):
        x = r * x * (1 - x)
        total += np.log(np.abs(r * (1 - 2 * x))) * (step >= 20_000)
    exponent, regime = total / 20_000, ds.regime.values
    assert set(regime) <= {Regime.UNDECIDED, Regime.PERIODIC, Regime.CHAOTIC}
    assert (exponent[regime == Regime.PERIODIC] < 0).all()
    # Transient chaos in the narrowest windows can outlast any run.
    assert (exponent[regime == Regime.CHAOTIC] < 0).sum() <= 2
    assert (regime == Regime.UNDECIDED).mean() < 0.004


@pytest.mark.parametrize(
    ("model", "values", "exponent"),
    [("logistic", {"r": 4}, np.log(2)), ("henon", {"a": 1.4, "b": 0.3}, 0.41922)],
)
def test_chaos_has_its_published_exponent(model, values, exponent):
    ds = fate(model, values, t_max=10**6)
    assert ds.regime == Regime.CHAOTIC
    assert float(ds.lyapunov) == pytest.approx(exponent, abs=2e-3)


def test_a_start_at_the_critical_point_still_has_an_exponent():
    assert fate("logistic", {"r": 3.9, "x": 0.5}).regime == Regime.CHAOTIC


@pytest.mark.parametrize(("start", "final", "multiplier"), [(0.5, 0, 4), (0, 0, 4), (0.25, 0.75, 2)])
def test_landing_exactly_on_a_repeller(start, final, multiplier):
    ds = fate("logistic", {"r": 4, "x": start})
    assert (ds.regime, ds.period, ds.final.item()) == (Regime.FIXED_POINT, 1, final)
    assert float(ds.lyapunov) == pytest.approx(np.log(multiplier))


def test_rounding_does_not_land_the_tent_map_on_zero():
    assert fate(one_dimensional("2 * min(x, 1 - x)", 0.1234)).regime in (Regime.UNDECIDED, Regime.CHAOTIC)


@pytest.mark.parametrize(("shift", "rest"), [(0, 0), (0.25, 0.25)])
def test_a_map_that_uses_up_the_bits_of_its_start_has_not_landed(shift, rest):
    model = one_dimensional(f"mod(4*x + {shift}, 1)", 0.3141)
    ds = fate(model, {"x": [0.3141, 0.1, 0.5]})
    assert np.isin(ds.regime[:2], (Regime.UNDECIDED, Regime.CHAOTIC)).all()
    assert (ds.regime[2], ds.final[2].item()) == (Regime.FIXED_POINT, rest)


def test_underflow_is_not_extinction():
    ds = fate("ricker", {"r": np.linspace(5, 30, 200)})
    assert not (ds.regime == Regime.FIXED_POINT).any()
    assert not (ds.survives == 0).any()
    assert (ds.regime[:10] == Regime.CHAOTIC).all()


def test_deep_troughs_are_not_mistaken_for_returns():
    r = np.linspace(4, 6.5, 2000)
    ds = fate("ricker", {"r": r})
    assert (ds.regime == Regime.UNDECIDED).mean() < 0.002
    cycles = ds.where(ds.period > 0, drop=True)
    assert cycles.sizes["r"] > 0
    for rate, start, period in zip(
        cycles.r.values, cycles.final.values[:, 0], cycles.period.values, strict=True
    ):
        x = start
        for _ in range(100 * int(period)):
            x *= np.exp(rate * (1 - x))
        assert x == pytest.approx(start, rel=1e-6, abs=0)


def test_a_species_comes_back_from_below_the_smallest_float():
    # x falls by a factor of about 1e-1000 while y is still high.
    equations = {"x": "x * exp(1 - x - y)", "y": "0.99 * y"}
    model = Model("map", equations, initial={"x": 0.5, "y": 30}, nonnegative=True)
    ds = fate(model)
    assert ds.regime == Regime.FIXED_POINT
    np.testing.assert_allclose(ds.final, [1, 0], atol=1e-12)
    assert ds.survives.values.tolist() == [1, 0]
    assert float(fate(model, analyses=["endpoint"], t_max=9000).endpoint[0]) == pytest.approx(1)


def test_a_clipped_population_really_dies():
    ds = fate(one_dimensional("max(0, 4.002 * x * (1 - x))", 0.3, nonnegative=True))
    assert (ds.regime, ds.survives.item()) == (Regime.FIXED_POINT, 0)


def test_a_rare_species_on_its_way_up_has_not_diverged():
    ds = fate(one_dimensional("1.1 * x / (1 + x)", 1e-60))
    assert ds.regime == Regime.FIXED_POINT
    assert ds.final.item() == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("equation", "regime"),
    [
        ("1.01 * x", Regime.DIVERGED),
        ("-1.05 * x", Regime.DIVERGED),
        ("x + x^2", Regime.DIVERGED),
        ("x + 1e-9", Regime.UNDECIDED),
        ("x * (1 + 1e-10)", Regime.UNDECIDED),
        ("log(x)", Regime.FAILED),
        ("x", Regime.FIXED_POINT),
        ("-x", Regime.PERIODIC),
        ("0", Regime.FIXED_POINT),
        ("cos(x)", Regime.FIXED_POINT),
        ("mod(x + 0.3819660112501051, 1)", Regime.QUASIPERIODIC),
        ("mod(x + 0.606661 - 0.1 * sin(2 * pi * x), 1)", Regime.QUASIPERIODIC),
    ],
)
def test_simple_maps(equation, regime):
    assert fate(one_dimensional(equation, 0.5)).regime == regime


def test_the_ghost_of_a_fold_is_no_fixed_point():
    ds = fate(one_dimensional("x + c - x^2", 0.1, c=0), {"c": [-1e-6, -1e-10, -1e-14, 1e-10, 1e-6]})
    assert (ds.regime[:3] != Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final[3:, 0], [1e-5, 1e-3], rtol=1e-6)


def test_a_torus_is_born_at_the_neimark_sacker_point():
    delayed = Model("map", {"x": "r * x * (1 - y)", "y": "x"}, {"r": 2}, {"x": 0.3, "y": 0.2})
    near = np.array([1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7])
    below, above = fate(delayed, {"r": 2 - near}).regime, fate(delayed, {"r": 2 + near}).regime
    assert (below == Regime.FIXED_POINT).all()
    assert set(above.values) <= {Regime.QUASIPERIODIC, Regime.UNDECIDED}
    assert (above[:3] == Regime.QUASIPERIODIC).all()
    assert (fate(delayed, {"r": np.linspace(2.03, 2.14, 100)}).regime == Regime.QUASIPERIODIC).mean() > 0.97
    assert fate(delayed, {"r": 2.19}).period == 7


def test_a_seasonal_map_counts_its_seasons():
    equation = "(r + 0.1 * cos(pi * t)) * x * (1 - x)"
    model = Model("map", {"x": equation}, {"r": 2}, {"x": 0.3}, forcing_period=2)
    ds = fate(model, {"r": [0.5, 2, 3.35]})
    assert ds.regime.values.tolist() == [Regime.FIXED_POINT, Regime.PERIODIC, Regime.PERIODIC]
    assert ds.period.values.tolist() == [1, 1, 2]
