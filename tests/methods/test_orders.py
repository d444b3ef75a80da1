"""One step of each method, beside a closed form. A method of order p is off by h^(p + 1)."""

import numpy as np
import pytest

from models import flow, run
from sweep.model.definition import system_of
from sweep_kernels.compiler.evaluate import evaluate
from sweep_kernels.compiler.program import row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.stepping.interpolants import value
from sweep_kernels.stepping.methods import dop853_step, rk4_step
from sweep_kernels.stepping.rosenbrock import rosenbrock_step
from sweep_kernels.stepping.taylor import expanded, taylor_step
from sweep_kernels.symbolic.graph import symbol, walk

# Nonlinear, coupled and driven. In r and the angle, r' = r (1 - r^2) and the angle's rate is 1 + cos(t).
TURNING = "(1 + cos(t))"
MODEL = flow({"x": f"x*(1 - x^2 - y^2) - {TURNING}*y", "y": f"y*(1 - x^2 - y^2) + {TURNING}*x"}, (1, 0))
START, RADIUS = 0.7, 0.5
# The steps to try, and the orders of the end and of the dense output.
METHODS = {
    "rk4": (0.004, 4, 3),
    "dop853": (0.08, 8, 7),
    "rodas5p": (0.01, 5, 4),
    "taylor 8": (0.06, 8, 8),
    "taylor 12": (0.16, 12, 12),
}


def exact(h, radius=RADIUS):
    r = (1 + (radius**-2 - 1) * np.exp(-2 * h)) ** -0.5
    angle = h + np.sin(START + h) - np.sin(START)
    return np.array([r * np.cos(angle), r * np.sin(angle)])


def one_step(method, bound, start, h):
    if method == "rodas5p":
        return rosenbrock_step(bound, start, h, interpolated=False)
    if method.startswith("taylor"):
        return taylor_step(bound, expanded(bound, start, int(method.split()[1])), h)
    return {"rk4": rk4_step, "dop853": dop853_step}[method](bound.rate(tangent=True), bound.time, start, h)


def fitted_order(steps, found, truth):
    return np.polyfit(np.log(steps), np.log(np.linalg.norm(found - truth, axis=0)), 1)[0] - 1


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_end_the_dense_output_and_the_tangent(method):
    shortest, order, dense_order = METHODS[method]
    bound, h, steps = Bound(system_of(MODEL)), symbol("h"), shortest * np.geomspace(1, 2, 5)
    start = bound.state + bound.field(at.TANGENT)
    step = one_step(method, bound, start, h)
    outputs = [*step.end, *(value(polynomial, 0.7) for polynomial in step.path.polynomials()[:2])]
    given = {at.TIME: START, at.STEP: 1.0, start[0].data: RADIUS, start[2].data: 1.0}
    columns = {part: given.get(part.data, 0.0) for part in walk(outputs) if part.op == row(0).op}
    end, tangent, dense = evaluate(outputs, columns | {h: steps}, len(steps)).reshape(3, 2, -1)
    assert fitted_order(steps, end, exact(steps)) == pytest.approx(order, abs=0.3)
    assert fitted_order(steps, dense, exact(0.7 * steps)) == pytest.approx(dense_order, abs=0.3)
    slope = exact(steps, RADIUS + 1e-100j).imag * 1e100
    assert fitted_order(steps, tangent, slope) == pytest.approx(order, abs=0.3)


def test_a_series_carries_a_tangent_through_a_fractional_power():
    model = flow({"x": "1 - x/(1 + y^2)^1.5", "y": "-2*y"}, (2, 1))
    np.testing.assert_allclose(
        run(model, {}, "spectrum", t_max=100, rtol=1e-13).spectrum, [-1, -2], rtol=1e-6
    )
