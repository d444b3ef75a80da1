"""Models whose steps are loops, and whose matrices go to LAPACK."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import sweep
from models import flow, run
from sweep.model.definition import system_of
from sweep_kernels.stepping.recipe import can_be_stiff
from sweep_kernels.symbolic.graph import walk


def test_seventy_states_rest_or_cycle():
    """A Hopf oscillator feeds a stiff chain of filters, so both attractors are known."""
    equations = {"x": "m*x - y - x*(x^2 + y^2)", "y": "x + m*y - y*(x^2 + y^2)", "z0": "500*(2 + x - z0)"}
    equations |= {f"z{k}": f"500*(z{k - 1} - z{k})" for k in range(1, 68)}
    ds = run(flow(equations, [0.5] + [0] * 69, {"m": 0}), {"m": [-0.5, 1]}, method="stiff", rtol=1e-7)
    assert ds.regime.values.tolist() == [sweep.Regime.FIXED_POINT, sweep.Regime.PERIODIC]
    assert ds.lyapunov[0] == pytest.approx(-0.5)
    assert ds.cycle_time[1] == pytest.approx(2 * np.pi)
    assert ds.maximum.sel(state="z67").values == pytest.approx([2, 2 + abs(1 + 1j / 500) ** -68])


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_the_dense_output_of_a_ring(method, size=45):
    rates = np.geomspace(1, 50, size)
    equations = {f"x{k}": f"{rates[k - 1]}*x{(k - 1) % size} - {rates[k]}*x{k}" for k in range(size)}
    start, matrix = np.arange(1.0, size + 1), np.roll(np.diag(rates), 1, axis=0) - np.diag(rates)
    ds = run(flow(equations, start), None, "trajectory", t_max=2, points=70, method=method)
    np.testing.assert_allclose(ds.trajectory, [expm(matrix * t) @ start for t in ds.time.values], rtol=1e-7)


def test_a_denominator_of_a_hundred_terms():
    terms = [f"{k / 100}*x^{k % 3 + 1}" for k in range(100)]
    ds = run(flow({"x": f"exp(-x) / (1 + {' + '.join(terms)})"}, [0]), None, "endpoint", t_max=1)

    def rate(t, x):
        return np.exp(-x) / (1 + sum(k / 100 * x ** (k % 3 + 1) for k in range(100)))

    assert ds.endpoint.item() == pytest.approx(solve_ivp(rate, (0, 1), [0], rtol=1e-11, atol=1e-13).y[0, -1])


def test_factors_that_would_overflow_the_stack_are_never_made():
    names = [f"x{k}" for k in range(201)]
    coupled = flow({x: f"all - {x}" for x in names}, [0] * 201, definitions={"all": " + ".join(names)})
    chained = flow({x: f"{names[k - 1]} - {x}" for k, x in enumerate(names)}, [0] * 201)
    assert [can_be_stiff(system_of(own)) for own in (coupled, chained)] == [False, True]


@pytest.mark.parametrize("damping", [0.05, 1e-4])
def test_the_leading_multiplier_of_a_forced_chain(damping):
    """It is linear, and its slowest rate is the damping. The second leaves a rough multiplier in doubt."""
    equations = {"x0": "cos(t) - d*x0"} | {f"x{k}": f"{1 + k}*(x{k - 1} - x{k})" for k in range(1, 18)}
    ds = run(flow(equations, [0.3] * 18, {"d": 1}), {"d": [damping, 0.6]})
    assert (ds.regime == sweep.Regime.PERIODIC).all() and (ds.period == 1).all()
    np.testing.assert_allclose(ds.lyapunov, [-damping, -0.6], rtol=1e-4)
    np.testing.assert_allclose(ds.maximum.sel(state="x0"), 1 / np.hypot(1, ds.d), rtol=1e-6)


def test_a_network_of_phases_follows_its_equations_with_a_sine_for_each(n=14):
    rng = np.random.default_rng(0)
    speeds, links, start = rng.normal(size=n), rng.random((n, n)), 6 * rng.random(n)
    equations = {
        f"a{i}": f"{speeds[i]} - K*("
        + " + ".join(f"{links[i, j]}*sin(a{i} - a{j} + lag)" for j in range(n) if j != i)
        + ") + "
        + " - ".join(f"cos(a{j} - a{i})/50" for j in range(n))
        for i in range(n)
    }
    model, signs = flow(equations, start, {"K": 0.1, "lag": 0.4}), np.r_[1, -np.ones(n - 1)]

    def rates(_, a):
        return (
            speeds
            - 0.1 * (links * np.sin(a[:, None] - a + 0.4) * (1 - np.eye(n))).sum(1)
            + np.cos(a - a[:, None]) @ signs / 50
        )

    truth = solve_ivp(rates, (0, 5), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(run(model, None, "endpoint", t_max=5).endpoint, truth, atol=1e-8)
    assert sum(part.op in ("sin", "cos") for part in walk(system_of(model).equations)) <= 8 * n
