"""A GPU's kernels, on the stand-in and through NVIDIA's assembler. scripts/check_gpu.py has many more."""

import numpy as np
import pytest

from audit.gpu import differing, taking_everything
from models import discrete, flow, run
from sweep import Regime
from sweep_kernels.stepping import on_gpu

LINE = np.linspace(0, 1, 150)
EVERY_FUNCTION = (
    "exp(-x) + log(1 + x*x) + tanh(x) + sin(k*x) + cos(x)*tan(x/9) + sinh(x)/cosh(x) + atan(x) + erf(x)"
    " + asin(x/(9 + x)) + log10(2 + x) + x^1.3/9 + mod(x, 0.3) + besseli(1, x/9) + sqrt(x) - x"
)
NEURON = flow({"v": "i - v"}, [0], {"i": 2}, events=[{"when": "v > 1", "set": {"v": 0}}])
VAN_DER_POL = flow({"x": "y", "y": "mu*(1 - x^2)*y - x"}, [2, 0], {"mu": 1})
RUNS = {
    "RK4": ("lorenz", {"rho": 40 * LINE}, "trajectory", {"t_max": 3, "dt": 0.007, "points": 5}),
    "dense output": ("lorenz", {"rho": 40 * LINE}, "trajectory", {"t_max": 3, "points": 5}),
    "stiff among explicit": (VAN_DER_POL, {"mu": 10 ** (4 * LINE)}, "endpoint", {"t_max": 200}),
    "events": (NEURON, {"i": 3 * LINE}, "extremes", {"t_max": 20}),
    "functions": (
        discrete({"x": f"abs({EVERY_FUNCTION})/3"}, [1], {"k": 1}),
        {"k": 10 ** (30 * LINE)},
        "endpoint",
        {"t_max": 9},
    ),
    "rare and vast": (flow({"x": "k*x^2 - x"}, [1], {"k": 1}), {"k": 2 * LINE}, "endpoint", {"t_max": 700}),
}


@pytest.mark.parametrize("name", RUNS)
def test_the_same_bits(name):
    model, values, analysis, solver = RUNS[name]
    with taking_everything(assembles=True) as kernels:
        ours = run(model, values, analysis, device="gpu", threads=1, **solver)
    assert differing(ours, run(model, values, analysis, **solver)) == []
    assert kernels


def test_a_maps_fate_stays_on_the_gpu_from_round_to_round():
    values = {"r": 2 + 2.05 * LINE}
    with taking_everything(assembles=True) as kernels:
        ours = run("logistic", values, device="gpu", threads=1)
    assert differing(ours, run("logistic", values)) == []
    assert {Regime.FIXED_POINT, Regime.PERIODIC, Regime.CHAOTIC} < set(ours.regime.values)
    assert len(kernels) > 10


def test_a_flows_fate_with_its_eigenvalues():
    values = {"rho": 0.3 + 5 * LINE}
    with taking_everything(assembles=False):
        ours = run("lorenz", values, device="gpu", threads=1)
    assert differing(ours, run("lorenz", values)) == []
    np.testing.assert_allclose(ours.final.sel(state="z"), np.maximum(ours.rho - 1, 0), atol=1e-12)


def test_a_warp_takes_the_task_that_most_lanes_wait_for():
    plain, stiff, exact_series = 1, 1 << 12, 1 << 42
    assert on_gpu._winner(15 * plain + 17 * stiff) == 2
    assert on_gpu._winner(32 * exact_series) == 13
    assert on_gpu._winner(1 * plain + (31 << 54)) == 0
    assert on_gpu._winner(32 << 54) == -1
