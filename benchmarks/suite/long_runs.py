"""Regular orbits to t = 500, at equal error, and what it costs `auto` to look out for stiffness."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from suite.precision import at_equal_error
from suite.problems import Problem
from suite.timing import Contender, Effort, Row, installed, versus

PROBLEMS = {
    "Rossler": Problem({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - k)"}, (1, 1, 0.1), 2.4, 500),
    "Rosenzweig-MacArthur": Problem(
        {"x": "x*(1 - x/k) - x*y/(1 + x)", "y": "0.5*(x*y/(1 + x)) - 0.2*y"}, (1, 1), 3.5, 500
    ),
    "driven pendulum": Problem({"x": "y", "y": "-0.5*y - sin(x) + k*cos(2/3*t)"}, (0.2, 0), 0.8, 500),
}
TOLERANCES = tuple(10.0**-k for k in range(6, 15))
TARGETS = (1e-8, 1e-11)


def _heyoka(problem: Problem, sets: int, tolerance: float, batch: int) -> Contender:
    import heyoka

    states = heyoka.make_vars(*problem.equations)
    system = list(zip(states, problem.rate(heyoka.time, states, heyoka.par[0], heyoka), strict=True))
    start, values, built = np.outer(problem.start, np.ones(batch)), problem.values(sets), []

    def solve() -> Any:
        if not built:
            built.append(heyoka.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True))
        integrator, ends = built[0], []
        for part in values.reshape(-1, batch):
            integrator.set_time(0.0)
            integrator.state[:], integrator.pars[:] = start, part
            integrator.propagate_until(float(problem.t_max))
            ends.append(integrator.state.T.copy())
        return np.vstack(ends)

    return Contender(solve, sets)


def measure(effort: Effort) -> Iterator[Row]:
    tolerances = (1e-6, 1e-14) if effort.tiny else TOLERANCES
    batches = effort.choices((8, 16, 32)) if installed("heyoka") else ()
    for name in effort.choices(list(PROBLEMS)):
        problem, sets = PROBLEMS[name], effort.sets(4096, 32)
        families = {
            "sweep": [[problem.with_sweep(sets, rtol=t) for t in tolerances]],
            "heyoka": [[_heyoka(problem, min(sets, 256), t, batch) for t in tolerances] for batch in batches],
        }
        error = problem.error_against("DOP853", effort.sets(8, 1))
        yield from at_equal_error(f"{name} to t = 500", families, error, TARGETS, effort)
        explicit = {"explicit": [problem.with_sweep(sets, method="explicit")]}
        yield from versus(f"{name}, auto", problem.with_sweep(sets), explicit, effort, 1e-6)
