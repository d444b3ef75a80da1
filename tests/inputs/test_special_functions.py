"""The special functions and their derivatives, against SciPy."""

import numpy as np
import pytest
from scipy import integrate, special

import sweep
from sweep.model.expressions import Expression
from sweep_kernels.compiler.evaluate import evaluate
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import node, symbol

X = symbol("x")
POSITIVE = np.concatenate([np.geomspace(1e-6, 700, 200), np.linspace(49, 51, 5)])
BOTH = np.concatenate([POSITIVE, -POSITIVE[POSITIVE < 40]])


def with_two_derivatives(text, x):
    graphs = [Expression(text, "It").build({"x": X})]
    for _ in range(2):
        graphs += directional(graphs[-1:], {X: node(1.0)})
    return evaluate(graphs, {X: x}, len(x))


def test_erfc():
    bell = 2 / np.sqrt(np.pi) * np.exp(-(BOTH**2))
    expected = [special.erfc(BOTH), -bell, 2 * BOTH * bell]
    np.testing.assert_allclose(with_two_derivatives("erfc(x)", BOTH), expected, rtol=1e-12, atol=1e-300)


def test_lgamma():
    expected = [special.gammaln(BOTH), special.digamma(BOTH), special.polygamma(1, BOTH)]
    np.testing.assert_allclose(with_two_derivatives("lgamma(x)", BOTH), expected, rtol=1e-11)


@pytest.mark.parametrize("order", [0, 1, -3, 20])
@pytest.mark.parametrize(
    ("name", "oracle", "x"),
    [("besselj", special.jvp, BOTH), ("bessely", special.yvp, POSITIVE), ("besseli", special.ivp, BOTH)],
)
def test_bessel_functions(name, oracle, x, order):
    expected = [oracle(order, x, k) for k in range(3)]
    np.testing.assert_allclose(with_two_derivatives(f"{name}({order}, x)", x), expected, rtol=1e-10)


@pytest.mark.parametrize("order", ["0.5", "21", "x"])
def test_an_order_is_a_small_whole_number(order):
    with pytest.raises(sweep.InputError, match="whole number up to 20"):
        Expression(f"besselj({order}, x)", "It").build({"x": X})


def test_they_can_be_integrated():
    rate = "erfc(x) + lgamma(x + 3) - besseli(1, x) + besselj(0, x)"
    model = sweep.Model("flow", {"x": rate}, initial={"x": 0})
    ours = sweep.simulate(model, t_max=2, points=2, progress=False).trajectory.values[-1]

    def plain(_, x):
        return special.erfc(x) + special.gammaln(x + 3) - special.iv(1, x) + special.jv(0, x)

    theirs = integrate.solve_ivp(plain, (0, 2), [0.0], rtol=1e-11, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)
