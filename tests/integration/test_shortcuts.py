"""What a step saves by its parameters' values, or while nothing is rare, changes no answer."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from models import flow, run
from sweep.model.definition import system_of
from sweep_kernels.stepping.arithmetic import may_need_extended_range
from sweep_kernels.symbolic.exponents import whole_exponents


def test_a_whole_exponent_gives_the_closed_form_and_the_same_bits_in_any_sweep():
    model = flow({"x": "-x^n", "y": "-y^(m + 1)"}, (1, 1), {"n": 3, "m": 0.5})
    assert whole_exponents(system_of(model), ((0, 3.0), (1, 0.5))) == {0: 3.0}
    ds = run(model, {"n": [2, 2.5, 3], "m": [0.5, 1]}, "endpoint", t_max=10)
    for name, excess in (("x", ds.n - 1), ("y", ds.m)):
        assert abs(ds.endpoint.sel(state=name) / (1 + 10 * excess) ** (-1 / excess) - 1).max() < 1e-8
    for n in (2, 3):
        alone = run(model, {"n": n}, "endpoint", t_max=10).endpoint
        np.testing.assert_array_equal(alone, ds.endpoint.sel(n=n, m=0.5))


@pytest.mark.parametrize("way", [{}, {"method": "stiff"}, {"dt": 0.002}], ids=str)
def test_each_set_has_its_own_steady_terms(way):
    model = flow({"x": "V * (exp(-E/T) - x/tau) / V"}, (0,), {"V": 3, "E": 1, "T": 2, "tau": 1})
    ds = run(model, {"T": np.linspace(1, 3, 30), "tau": np.geomspace(0.1, 10, 7)}, "endpoint", t_max=2, **way)
    exact = ds.tau * np.exp(-1 / ds["T"]) * -np.expm1(-2 / ds.tau)
    assert abs(ds.endpoint / exact - 1).max() < 1e-8


def test_a_start_on_an_unstable_threshold_stays_there():
    thresholds = np.linspace(1, 100, 100)
    model = flow({"x": "x/A - 1"}, (1,), {"A": 1})
    ds = run(model, {"A": thresholds, "x": "A"}, "endpoint", t_max=5000)
    np.testing.assert_array_equal(ds.endpoint.values[:, 0], thresholds)


def test_a_long_chain_of_rare_groups_comes_back_beside_sets_that_never_get_rare(links=12):
    equations = {"x0": "g*x0"} | {f"x{i}": f"x{i - 1} + 0.1*x0 - (2 + g/9)*x{i}" for i in range(1, links)}
    model = flow(equations, [1] * links, {"dip": 1}, definitions={"g": "dip * (t/2000 - 1)"})
    assert may_need_extended_range(system_of(model))

    def rate(t, ratios, dip):
        g = dip * (t / 2000 - 1)
        return np.r_[1, ratios[:-1]] + 0.1 - (2 + g / 9 + g) * ratios

    # The first falls to exp(-1000 dip), and is back at 1 in the end. The rest are followed as ratios to it.
    ds = run(model, {"dip": [0.01, 1, 0.1, 0.6]}, "endpoint", t_max=4000)
    for dip, end in zip(ds.dip.values, ds.endpoint.values, strict=True):
        exact = solve_ivp(rate, (0, 4000), np.ones(links - 1), "LSODA", args=(dip,), rtol=1e-11, atol=1e-13).y
        np.testing.assert_allclose(end, np.r_[1, exact[:, -1]], rtol=1e-5)
    np.testing.assert_array_equal(run(model, {"dip": 0.1}, "endpoint", t_max=4000).endpoint, ds.endpoint[2])
