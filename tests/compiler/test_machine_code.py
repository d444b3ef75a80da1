import dataclasses
import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
import sympy
import xarray as xr

import sweep
from sweep.model.definition import system_of
from sweep_kernels.compiler import native
from sweep_kernels.compiler.evaluate import evaluate
from sweep_kernels.compiler.internals.host import Processor, processor
from sweep_kernels.compiler.native import assembly
from sweep_kernels.sampling.lockstep import step_program as bare_step
from sweep_kernels.stepping import layout
from sweep_kernels.stepping.integrations import INTEGRATION_NOTES, Windows, integrate
from sweep_kernels.stepping.lanes import BURSTS
from sweep_kernels.stepping.programs import step_program
from sweep_kernels.stepping.recipe import Method, Recipe
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.tasks import new_lanes

ELEMENTARY = {
    "x": "exp(-x) + log(1 + y^2) + x^a + tanh(y)",
    "y": "sqrt(abs(x)) / (1 + min(x, y)) if x > 0 else a",
}
COMMUTED = sweep.Model(
    "flow",
    {"x": "a*y - x*b + c*y*y + d - g*x*y", "y": "b*x - y*a - e*x*y + f - h*y"},
    dict(zip("abcdefgh", np.linspace(0.1, 0.17, 8), strict=True)),
    {"x": 1, "y": 0.5},
)
TARGETS = {"ymm": Processor("haswell", "+avx2,+fma"), "zmm": Processor("skylake-avx512", "+avx512f")}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize("register", TARGETS)
@pytest.mark.parametrize("kind", ["flow", "map"])
@pytest.mark.parametrize("equations", [ELEMENTARY, {"x": "sin(a * t) * cos(x)"}], ids=["algebraic", "angles"])
def test_lane_loops_are_vectorised(register, kind, equations):
    system = system_of(sweep.Model(kind, equations, {"a": 1.5}, nonnegative=True))
    for program in (
        bare_step(system),
        step_program(
            system, Recipe(Method.MAP if kind == "map" else Method.DOP853, tangent=True, ranges=True)
        ),
    ):
        code = assembly(program, TARGETS[register])
        assert not re.search(r"\bv?(add|sub|mul|div|sqrt|fn?m\w+)sd\b", code)
        assert len(re.findall(rf"\bv(mul|fn?m\w+)pd\b.*%{register}", code)) > 10
        assert "vmaskmov" not in code
        # The C library is there only for angles beyond 1e12.
        assert set(re.findall(r"\$(exp|log|pow|tanh|fma|floor|sin|cos)\b", code)) <= {"sin", "cos"}


@pytest.mark.parametrize("doubles", [2, 8])
@pytest.mark.parametrize(
    ("name", "swept", "settings"),
    [
        ("discrete_commensal", {"alpha3": np.linspace(1, 4, 150)}, {"t_max": 1000}),
        ("rosenzweig_macarthur", {"K": np.linspace(0.5, 8, 75)}, {"t_max": 500}),
        ("lorenz", {"rho": np.linspace(0, 100, 75)}, {"t_max": 20, "dt": 0.004}),
        (COMMUTED, {"x": np.linspace(0.5, 1, 50)}, {"t_max": 10}),
    ],
)
def test_any_vector_width_gives_the_same_bits(monkeypatch, doubles, name, swept, settings):
    """LLVM splits vectors that are too wide for this processor, so AVX-512's loops can be run without it."""

    def run():
        model = dataclasses.replace(sweep.load_model(name) if isinstance(name, str) else name)
        return sweep.run(model, swept, analyses=["fate", "endpoint", "spectrum"], **settings)

    usual = run()
    other = type(f"Width{doubles}", (Processor,), {"width": doubles})(*processor())
    monkeypatch.setattr(native, "processor", lambda: other)
    xr.testing.assert_identical(run(), usual)


def test_the_host_gets_vectors():
    assert processor().width >= 2


@pytest.mark.parametrize(
    "text",
    [
        "x * y / (1 + x^2) - x^-2 + y^0.5",
        "exp(x * y) * log(x) + x^y + 2^x",
        "sin(x) * cos(x * y) + tan(x) - tanh(y / x)",
        "sinh(x) * cosh(y) + asin(x * y) - acos(x) * atan(y) + atan2(x, y) + erf(x)",
    ],
)
def test_jacobians_match_sympy(text):
    system = system_of(sweep.Model("flow", {"x": text, "y": "0"}))
    points = np.random.default_rng(0).uniform(0.1, 0.9, (2, 50))
    found = evaluate(system.jacobian[0], dict(zip(system.states, points, strict=True)), 50)
    symbols = sympy.symbols("x y")
    expected = [sympy.lambdify(symbols, sympy.sympify(text).diff(s), "scipy")(*points) for s in symbols]
    np.testing.assert_allclose(found, expected, rtol=1e-11)


def test_a_slow_set_does_not_hold_up_the_others():
    system, solver = system_of(sweep.load_model("logistic")), Solver(3200.0, None, 1e-9, 10**6)

    def bursts(lengths):
        recipe, inputs = solver.recipe(system), np.tile([[0.3], [3.9]], len(lengths))
        lanes = new_lanes(system, solver, recipe, notes=INTEGRATION_NOTES)
        integrate(
            system,
            recipe,
            lambda: lanes,
            inputs,
            {layout.UNTIL: lengths},
            (),
            Windows(),
            np.zeros(1, np.uint8),
        )
        return lanes.progress[BURSTS]

    easy, slow = np.full(6400, 96.0), np.full(1, 3200.0)
    # One slow set in each of twenty blocks. Were lanes not refilled, each would cost `bursts(slow)`.
    mixed = np.insert(easy, np.arange(20) * 64, slow)
    assert bursts(mixed) <= bursts(easy) + bursts(slow)


SCRIPT = """
import numpy as np
from sweep_kernels.compiler import evaluate
from sweep_kernels.symbolic.graph import apply, symbol
x = symbol("x")
e = evaluate.evaluate([apply("exp", x)], {x: np.ones(1)}, 1)[0, 0]
print(e, len(evaluate._evaluate.stats.cache_hits))
"""


def start(cache):
    environment = os.environ | {"SWEEP_CACHE_DIR": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True
    )


def cache_hits(process):
    value, hits = process.communicate()[0].split()
    assert float(value) == pytest.approx(np.e, rel=1e-15)
    return int(hits)


def test_the_cache_survives_races_and_damage(tmp_path):
    assert 0 in [cache_hits(process) for process in [start(tmp_path) for _ in range(3)]]
    assert cache_hits(start(tmp_path)) == 1
    for entry in tmp_path.iterdir():
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 1
        entry.write_bytes(content if entry.name.startswith("_evaluate") else b"")
    assert cache_hits(start(tmp_path)) == 0
    assert cache_hits(start(tmp_path)) == 1


def test_an_unwritable_cache_only_costs_a_recompile(tmp_path):
    (tmp_path / "file").touch()
    assert cache_hits(start(tmp_path / "file" / "cache")) == 0


def test_kernels_can_have_their_indices_checked():
    script = """
import numpy as np
from sweep_kernels.compiler.evaluate import _evaluate
_evaluate(0, np.zeros((1, 1)), np.zeros((1, 72)), np.zeros((1, 2)))
"""
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    ended = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert "IndexError: index out of range" in ended.stderr
