"""diffrax and cubie on a GPU, in double precision, from values in the host's memory to results there."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from suite.precision import Family
from suite.problems import Problem
from suite.timing import Contender, Effort, installed


def _has_diffrax(sets: int) -> bool:
    """A few sets only show that it runs, which the CPU can too."""
    if not installed("diffrax"):
        return False
    import jax

    return jax.default_backend() == "gpu" or sets < 1000


def _diffrax(
    problem: Problem, sets: int, method: str, dt: float, tolerances: Sequence[float]
) -> list[Contender]:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    class Rk4(diffrax.AbstractERK):
        lower = (np.array([0.5]), np.array([0.0, 0.5]), np.array([0.0, 0.0, 1.0]))
        tableau = diffrax.ButcherTableau(
            np.array([0.5, 0.5, 1.0]), np.array([1, 2, 2, 1]) / 6, np.zeros(4), lower
        )
        interpolation_cls = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

        def order(self, _: Any) -> int:
            return 4

    def one(k: Any, tolerance: Any) -> Any:
        is_fixed = method == "rk4"
        control = diffrax.PIDController(rtol=tolerance, atol=1e-3 * tolerance)
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, x, k: tuple(problem.rate(t, x, k, jax.numpy))),
            Rk4() if is_fixed else getattr(diffrax, method)(),
            *(0.0, problem.t_max, dt, tuple(map(float, problem.start)), k),
            stepsize_controller=diffrax.ConstantStepSize() if is_fixed else control,
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
            throw=False,
        ).ys

    solve, values = jax.jit(jax.vmap(one, in_axes=(0, None))), problem.values(sets)
    return [Contender(lambda t=t: np.hstack(solve(values, t)), sets) for t in tolerances]


def _cubie(problem: Problem, sets: int, method: str, **settings: Any) -> Contender:
    import cubie

    system = cubie.create_ODE_system(
        [f"d{name} = {text}" for name, text in problem.equations.items()],
        precision=np.float64,
        states=dict(zip(problem.equations, map(float, problem.start), strict=True)),
        parameters={"k": float(problem.k)},
    )
    solver, values = (
        cubie.Solver(system, algorithm=method, output_types=["state"], **settings),
        problem.values(sets),
    )

    def solve() -> Any:
        found = solver.solve(None, {"k": values}, duration=problem.t_max)
        return np.array(found.state[-1].T)

    return Contender(solve, sets)


def _diffrax_rk4(problem: Problem, sets: int, dt: float) -> list[Contender]:
    return _diffrax(problem, sets, "rk4", dt, [1.0]) if _has_diffrax(sets) else []


def _cubie_rk4(problem: Problem, sets: int, dt: float) -> list[Contender]:
    return [_cubie(problem, sets, "rk4", dt=dt)] if installed("cubie") else []


def _diffrax_controlled(problem: Problem, sets: int, tolerances: Sequence[float], effort: Effort) -> Family:
    methods = effort.choices(("Dopri8", "Tsit5")) if _has_diffrax(sets) else ()
    return [_diffrax(problem, sets, method, 0.05, tolerances) for method in methods]


def _cubie_controlled(problem: Problem, sets: int, tolerances: Sequence[float], effort: Effort) -> Family:
    methods = effort.choices(("dop853", "vern7", "tsit5")) if installed("cubie") else ()
    return [[_cubie(problem, sets, method, rtol=t, atol=1e-3 * t) for t in tolerances] for method in methods]


WITH_RK4 = {"diffrax": _diffrax_rk4, "cubie": _cubie_rk4}
CONTROLLED = {"diffrax": _diffrax_controlled, "cubie": _cubie_controlled}
