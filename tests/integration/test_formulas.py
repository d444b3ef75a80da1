"""Values and slopes where the written formula gives 0/0, inf/inf or 0 * inf."""

import mpmath
import numpy as np
import pytest
import sympy

import sweep
from models import discrete, flow, run
from sweep import Regime, Stability
from sweep.model.definition import system_of
from sweep_kernels.compiler.evaluate import evaluate
from sweep_kernels.symbolic.graph import apply, symbol
from sweep_kernels.symbolic.identities import ignores

OFFSETS = np.array([0, 1e-13, -1e-7, 1e-3, 0.05, -0.2, 3, -30])


def check(text, points, **parameters):
    """Against arithmetic with 400 digits, a hair to one side of each point."""
    system = system_of(sweep.Model("flow", {"x": text}, parameters))
    columns = dict(
        zip((*system.states, *system.parameters), (np.array(points), *parameters.values()), strict=True)
    )
    found = evaluate([*system.equations, *system.jacobian[0]], columns, len(points))
    exact = sympy.sympify(
        text, {name: sympy.Rational(str(v)) for name, v in parameters.items()}, rational=True
    )
    both = sympy.lambdify(x := sympy.Symbol("x"), [exact, exact.diff(x)], "mpmath")
    with mpmath.workdps(400):
        truth = [list(map(float, both(mpmath.mpf(str(point)) + mpmath.mpf("1e-80")))) for point in points]
    np.testing.assert_allclose(found.T, truth, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize(
    "text",
    [
        "0.32*(-50 - x)/(exp((-50 - x)/4) - 1)",
        "0.1*(x + 50)/(1 - exp(-(x + 50)/10))",
        "(0.1*x + 5)/(1 - exp(-0.1*x - 5))",
        "0.3/(1 - exp(-(x + 50)/18))*(x/18 + 50/18)",
        "(x + 50)*(exp((x + 50)/k) - 1)^-1",
        "(x - v)/(exp(x/k) - exp(v/k))",
        "x/(1 - exp(v/k - x/k)) - x/7 - v/(1 - exp(v/k - x/k)) + 2",
        "(x - v)/tanh((x - v)/k)",
        "(2*x - 2*v)/(1 - 1/exp((x - v)/k))",
    ],
)
def test_gating_rates(text):
    check(text, OFFSETS - 50, k=4, v=-50)


@pytest.mark.parametrize(
    "text",
    [
        "x/(exp(x) - 1)",
        "(exp(x) - 1)/x",
        "sin(x)/x",
        "(1 - cos(x))/x^2",
        "x/sinh(x)",
        "(2*x - 3*x*exp(-k*x))/(1 - exp(-k*x))",
        "log(1 + x^2)/x^2",
        "x*(0.1 - 2*exp(-x/13))/(1 - exp(-x/13))/(1 + exp(-x))^2",
        "x*(0.1 - 2*exp(-x/13))/(1 - exp(-x/13))*exp(x/50)*(1 + tanh(x))",
        "(sqrt(1 + x^2) - 1)/x",
        "x^2*exp(x)/(exp(x) - 1)^2",
        "(k^x - 1)/x",
        "(exp(-x) - exp(-k*x))/x",
    ],
)
def test_other_removable_singularities(text):
    check(text, OFFSETS, k=4)


@pytest.mark.parametrize(
    "text",
    [
        "1/(1 + exp(-k*(x - 1)))",
        "exp(k*(x - 1))/(1 + exp(k*(x - 1)))",
        "exp(k*x)*(1/(1 + exp(k*x)))",
        "log(1 + exp(k*(x - 1)))/k",
        "(exp(k*x) - exp(-k*x))/(exp(k*x) + exp(-k*x))",
        "(exp(2*k*x) - 1)/(exp(2*k*x) + 1)",
        "sinh(k*x)/cosh(k*x)",
        "1/cosh(k*x)^2",
        "exp(k*x)/(exp(k*x) + exp(k) + exp(k*x^2))",
        "exp(k*x)/(1 + exp(k*x))^2",
        "exp(0.3*k*x)/(1 + exp(k*x))",
        "exp(-exp(k*x))",
        "(1 + exp(k*x))^-0.3",
        "(x - 2)/(exp(k*(x - 2)) - 1)",
        "(exp(k*x) - x*(exp(k*x) + 1))/(exp(k*x) + 1)",
        "exp(k*x)/(1 + 3*(1 + exp(k*x)))",
    ],
)
def test_steep_sigmoids(text):
    check(text, [-2, -0.71, -0.705, 0, 1e-9, 1e-3, 0.2, 0.705, 0.71, 1, 1.001, 3], k=1000)


@pytest.mark.parametrize("n", [1, 2.5, 800])
@pytest.mark.parametrize(
    "text",
    [
        "x^n/(K^n + x^n)",
        "K^n/(K^n + x^n)",
        "1/(1 + (K/x)^n)",
        "(x/K)^n/(1 + (x/K)^n)",
        "1/(1 + K^n*x^-n)",
        "2*x^n/(K^n + x^n + (2*x)^n)",
        "n/(1 + K/x)",
        "(x^n - x*(K^n + x^n))/(K^n + x^n)",
        "1/(1 + (K/x)^4) + 1/(1/K + 1/x)",
    ],
)
def test_hill_terms(text, n):
    check(text, [0, 1e-200, 1e-5, 0.1, 0.3, 0.31, 7], K=0.3, n=n)


@pytest.mark.parametrize(
    "text",
    [
        "(1 + tanh(x))/2",
        "0.3 - 0.3*tanh(-x)",
        "1 - 1/(1 + exp(x))",
        "2 - 2*exp(-x)/(1 + exp(-x))",
        "1 - 1/(1 + (x/100)^40)",
        "((8 + exp(x)) - sqrt((8 + exp(x))^2 - 4*exp(x)))/2",
        "tanh(t - 50) - tanh(t - 60)",
    ],
)
def test_the_tail_of_a_switch_keeps_its_digits(text):
    system = system_of(sweep.Model("flow", {"x": text}))
    found = evaluate(system.equations, {system.states[0]: -30.0, system.time: 1.0}, 1).item()
    exact = sympy.sympify(text, rational=True).subs({"x": -30, "t": 1}).evalf(100)
    assert found == pytest.approx(float(exact), rel=1e-12, abs=0)


def test_a_true_pole_stays_one():
    system = system_of(sweep.Model("flow", {"x": "(x + 1e-9)/(exp(x) - 1)"}))
    assert evaluate(system.equations, {system.states[0]: 0.0}, 1) == np.inf


def test_a_steep_switch_has_its_exponent_and_both_its_stable_states():
    model = flow({"x": "0.1 - x + 1/(1 + exp(-1000*(x - 1)))"}, (0.2,))
    ds = sweep.run(model, analyses=["fate", "equilibria"], progress=False)
    assert ds.regime == Regime.FIXED_POINT
    np.testing.assert_allclose([ds.final.item(), ds.lyapunov], [0.1, -1])
    np.testing.assert_allclose(ds.equilibrium_state[ds.stability == Stability.STABLE_NODE, 0], [0.1, 1.1])


@pytest.mark.parametrize("dt", [None, 0.001])
def test_a_gate_clamped_at_its_singular_voltage(dt):
    model = flow({"m": "0.32*(-50 - v)/(exp((-50 - v)/4) - 1)*(1 - m)"}, (0,), {"v": -50})
    assert run(model, {}, "endpoint", t_max=1, dt=dt).endpoint.item() == pytest.approx(
        1 - np.exp(-1.28), 1e-9
    )


def test_a_map_with_a_nested_fraction_keeps_the_bits_of_plain_python():
    x = 0.3
    for _ in range(500):
        x = 3.9 * (1 - x) / (0.001 + 1 / x)
    model = discrete({"x": "3.9*(1 - x)/(0.001 + 1/x)"}, (0.3,))
    assert run(model, {}, "endpoint", t_max=500).endpoint.item() == x


def test_a_difference_of_shifted_functions_is_not_taken_for_a_constant():
    u = symbol("u")
    assert not any(ignores([apply("tanh", u + float(k)) - apply("tanh", u)], u) for k in range(1, 200))
