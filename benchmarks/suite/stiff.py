"""Four stiff problems of the Test Set for IVP Solvers, at equal error."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

from suite.precision import Family, at_equal_error
from suite.problems import Problem
from suite.timing import Contender, Effort, Row, installed

HIRES = {
    "a": "-k*a + 0.43*b + 8.32*c + 0.0007",
    "b": "k*a - 8.75*b",
    "c": "-10.03*c + 0.43*d + 0.035*e",
    "d": "8.32*b + k*c - 1.12*d",
    "e": "-1.745*e + 0.43*f + 0.43*g",
    "f": "-280*f*h + 0.69*d + k*e - 0.43*f + 0.69*g",
    "g": "280*f*h - 1.81*g",
    "h": "-280*f*h + 1.81*g",
}
ROBERTSON = {"x": "-k*x + 1e4*y*z", "y": "k*x - 1e4*y*z - 3e7*y*y", "z": "3e7*y*y"}
OREGONATOR = {"x": "k*(y + x*(1 - 8.375e-6*x - y))", "y": "(z - (1 + x)*y)/k", "z": "0.161*(x - z)"}
PROBLEMS = {
    "Robertson": Problem(ROBERTSON, (1, 0, 0), 0.04, 1e5, 1e-6),
    "Oregonator": Problem(OREGONATOR, (1, 2, 3), 77.27, 360, 1e-2),
    "van der Pol": Problem({"x": "y", "y": "k*(1 - x*x)*y - x"}, (2, 0), 1000, 2000),
    "HIRES": Problem(HIRES, (1, 0, 0, 0, 0, 0, 0, 0.0057), 1.71, 321.8122, 1e-3),
}
TOLERANCES = tuple(10.0**-k for k in range(3, 14))
TARGETS = (1e-5, 1e-8)
# The peers' absolute tolerance, as a share of the relative one times a state's size.
SHARES = (1.0, 1e-3)


def _roadrunner(problem: Problem, sets: int, tolerances: Any, shares: Any) -> Family:
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner = roadrunner.RoadRunner(problem.sbml())
    runner.integrator.stiff, runner.integrator.maximum_num_steps = True, 10**6
    places = np.arange(1 + len(problem.start), dtype=np.int32)

    def solve(tolerance: float, share: float) -> Any:
        runner.integrator.relative_tolerance = tolerance
        runner.integrator.absolute_tolerance = tolerance * share * problem.size
        ends = np.full((sets, len(problem.start)), np.nan)
        for end, k in zip(ends, problem.values(sets), strict=True):
            runner.model.setGlobalParameterValues(places, np.array([k, *problem.start], float))
            # It gives up at some tolerances, which then do not count.
            with contextlib.suppress(RuntimeError):
                runner.oneStep(0.0, float(problem.t_max))
                end[:] = runner.model.getGlobalParameterValues(places[1:])
        return ends

    return [[Contender(lambda t=t, s=s: solve(t, s), sets) for t in tolerances] for s in shares]


def _numbalsoda(problem: Problem, sets: int, tolerances: Any, shares: Any) -> Family:
    from numbalsoda import lsoda, lsoda_sig

    rate, start, span = problem.compiled, np.array(problem.start, float), np.array([0.0, problem.t_max])

    @numba.cfunc(lsoda_sig)
    def function(t: float, u: Any, change: Any, k: Any) -> None:
        for i, speed in enumerate(rate(t, u, k[0])):
            change[i] = speed

    address, values = function.address, problem.values(sets)

    @numba.njit
    def solve(rtol: float, atol: float) -> Any:
        ends = np.empty((sets, len(start)))
        for i in range(sets):
            ends[i] = lsoda(address, start.copy(), span, values[i : i + 1].copy(), rtol, atol, 10**6)[0][1]
        return ends

    return [
        [Contender(lambda t=t, s=s: solve(t, t * s * problem.size), sets) for t in tolerances] for s in shares
    ]


def measure(effort: Effort) -> Iterator[Row]:
    tolerances, shares = (1e-4, 1e-12) if effort.tiny else TOLERANCES, effort.choices(SHARES)
    few = effort.sets(8, 1)
    for name in effort.choices(list(PROBLEMS)):
        problem = PROBLEMS[name]
        ours = [t for t in tolerances if t >= 1e-9 or effort.tiny]
        families = {
            "sweep": [[problem.with_sweep(effort.sets(16384), rtol=t) for t in ours]],
            "libroadrunner": _roadrunner(problem, few, tolerances, shares) if installed("roadrunner") else [],
            "numbalsoda": _numbalsoda(problem, few, tolerances, shares) if installed("numbalsoda") else [],
        }
        yield from at_equal_error(name, families, problem.error_against("LSODA", few), TARGETS, effort)
