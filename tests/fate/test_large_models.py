"""Models whose steps are loops, and whose matrices go to LAPACK."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import sweep
from models import flow, run
from sweep.model.definition import system_of
from sweep_kernels.stepping.recipe import can_be_stiff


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
