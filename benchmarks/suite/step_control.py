"""Step control on `mutualism`, compared at equal error by reading off work-precision curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from suite.mutualism import T_MAX, draw, in_pieces, rate, with_sweep
from suite.precision import at_equal_error
from suite.timing import Contender, Effort, Row, installed

TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-8, 1e-9, 1e-10, 1e-12)
TARGETS = (1e-7, 1e-11)
CHECKED = 32


def _scipy(inputs: Any, tolerance: float) -> Contender:
    def solve(column: Any) -> Any:
        x, p = column[:3, 0], column[3:, 0].tolist()
        path = solve_ivp(lambda _, y: rate(y.tolist(), p), (0, T_MAX), x, "DOP853", rtol=tolerance, atol=0)
        return path.y[:, -1:]

    return in_pieces(solve, inputs[:, :CHECKED], 1)


def _heyoka(inputs: Any, tolerance: float, batch: int) -> Contender:
    import heyoka

    states = heyoka.make_vars("n1", "n2", "n3")
    system = list(zip(states, rate(states, [heyoka.par[i] for i in range(10)]), strict=True))
    built: list[Any] = []

    def solve(columns: Any) -> Any:
        if not built:
            built.append(heyoka.taylor_adaptive_batch(system, columns[:3], tol=tolerance, fast_math=True))
        integrator = built[0]
        integrator.set_time(0.0)
        integrator.state[:], integrator.pars[:] = columns[:3], columns[3:]
        integrator.propagate_until(T_MAX)
        return integrator.state.copy()

    return in_pieces(solve, inputs[:, :16384], batch)


def _diffrax(inputs: Any, tolerances: Any, method: str) -> list[Contender]:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def one(column: Any, tolerance: Any) -> Any:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda _, x, p: jax.numpy.stack(rate(x, p))),
            getattr(diffrax, method)(),
            *(0.0, T_MAX, 0.05, column[:3], column[3:]),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=0.0),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        ).ys[0]

    solve = jax.jit(jax.vmap(one, in_axes=(1, None), out_axes=1))
    return [in_pieces(lambda part, t=t: solve(part, t), inputs[:, :4096], 512) for t in tolerances]


def _families(inputs: Any, effort: Effort) -> dict[str, list[list[Contender]]]:
    """For each contender, a curve for each of its settings."""
    tolerances = (1e-4, 1e-12) if effort.tiny else TOLERANCES
    batches = effort.choices((8, 16, 32, 64)) if installed("heyoka") else ()
    methods = effort.choices(("Dopri8", "Tsit5")) if installed("diffrax") else ()
    return {
        "sweep": [[with_sweep(inputs, rtol=t) for t in tolerances]],
        "heyoka": [[_heyoka(inputs, t, batch) for t in tolerances] for batch in batches],
        "diffrax": [_diffrax(inputs, tolerances, method) for method in methods],
        "SciPy": [[_scipy(inputs, t) for t in tolerances]],
    }


def measure(effort: Effort) -> Iterator[Row]:
    inputs = draw(effort.sets(200_000))
    exact, families = _scipy(inputs, 3e-14).answer, _families(inputs, effort)

    def error(contender: Contender) -> float:
        return float(np.abs(contender.answer[:CHECKED] / exact - 1).max())

    yield from at_equal_error("step control", families, error, TARGETS, effort)
