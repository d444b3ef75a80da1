"""Examining an orbit at the end of a round: for a termination, an equilibrium or a cycle, and chaos."""

from typing import NamedTuple, cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.cycles import Recurrence, find_cycle, is_stretching
from sweep_kernels.fate.equilibria import find_equilibrium
from sweep_kernels.fate.heteroclinic import find_heteroclinic
from sweep_kernels.fate.history import stretching
from sweep_kernels.fate.irregular import judge
from sweep_kernels.fate.orbits import Orbits
from sweep_kernels.fate.results import UNDECIDED, Attractor, Verdict, no_attractor, verdict_of
from sweep_kernels.fate.snapshots import Snapshot, snapshot_of
from sweep_kernels.fate.terminations import runs_away, termination_of
from sweep_kernels.solving.evolving import LAST_TIME
from sweep_kernels.solving.frame import Problem
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.effort import is_hopeless
from sweep_kernels.tracing.control import only, untraced

# Before these steps, a flow's search would seldom finish a period, or an integration reach the next saddle.
_FIRST_SEARCH, _FIRST_HOPS = 256, 1000


class Round(NamedTuple):
    """It ends after so many `steps` in all. From the first that `judges`, chaos and tori are named too.

    Its arrays have one number for all the sets, so that rounds with the same `windows` can share a trace.
    """

    steps: Floats
    window_steps: Floats
    judges: Mask
    is_final: Mask
    windows: int
    has_tangent: bool


def examined(problem: Problem, orbits: Orbits, this: Round) -> tuple[Verdict, Mask]:
    """Also the states that have left the orbit's face for good."""
    termination, none = (
        termination_of(orbits, runs_away(problem, orbits)),
        np.zeros_like(orbits.initial, bool),
    )
    return only(~termination.done, _examined, problem, orbits, this, otherwise=(termination, none))


def _examined(problem: Problem, orbits: Orbits, this: Round) -> tuple[Verdict, Mask]:
    is_short = orbits.time < min(problem.solver.t_max, LAST_TIME)
    is_final = this.is_final | ~is_short | _is_hopeless(problem, orbits, this)
    snapshot = snapshot_of(problem, orbits, stretching(orbits.history, this.windows), is_final | this.judges)
    found, recurrence = _settled(problem, orbits, snapshot, this)
    may_hop = (found.regime == UNDECIDED) & (is_final | (this.steps >= _FIRST_HOPS))
    verdict = verdict_of(
        only(may_hop, find_heteroclinic, problem, orbits, snapshot, otherwise=found), snapshot.frame.time
    )
    # Few runs end in a round that has no tangent.
    judged = judge if this.has_tangent else untraced(judge, verdict)
    verdict = only(
        ~verdict.done & snapshot.is_last,
        judged,
        problem,
        snapshot,
        orbits.history,
        recurrence,
        is_final,
        otherwise=verdict,
    )
    return _unless_out_of_steps(
        verdict, is_short & (problem.solver.t_max < np.inf)
    ), snapshot.present & ~snapshot.frame.free


def _settled(
    problem: Problem, orbits: Orbits, snapshot: Snapshot, this: Round
) -> tuple[Attractor, Recurrence]:
    """On an equilibrium or a cycle."""
    # Where fixed steps are rough, the orbit is not the system's, so it is evidence of nothing.
    fit, is_first = (snapshot.forcing_period < np.inf) & (orbits.lane.rough == 0), this.steps <= limits.EARLY
    # A flow may have started on a repeller.
    fit &= snapshot.is_last | np.where(is_first, not problem.system.is_map, ~is_stretching(snapshot))
    found, never = no_attractor(snapshot.start), np.zeros_like(fit, bool)
    if not problem.clocked:
        swing = orbits.history.high[0] - orbits.history.low[0]
        found, near_sink = only(
            fit, find_equilibrium, problem, snapshot, swing, is_first, otherwise=(found, never)
        )
        has_room = snapshot.frame.free.sum(axis=0) > (0 if problem.angles or problem.system.events else 1)
        # A spiral needs no search for cycles yet. Any that surrounds it is found at the last look.
        is_early = ~snapshot.is_last & (near_sink | (this.steps < _FIRST_SEARCH))
        fit &= (found.regime == UNDECIDED) & has_room & ~is_early
    return only(
        fit,
        find_cycle,
        problem,
        snapshot,
        otherwise=(found, Recurrence(np.full_like(snapshot.age, np.inf), never)),
    )


def _is_hopeless(problem: Problem, orbits: Orbits, this: Round) -> Mask | bool:
    solver = problem.solver
    if solver.t_max == np.inf or solver.step_limit(problem.system) == np.inf:
        return False
    needed = (solver.t_max - orbits.time) / orbits.history.duration[0] * this.window_steps
    return cast(Mask, is_hopeless(needed, this.steps, solver.max_steps))


def _unless_out_of_steps(verdict: Verdict, is_short: Mask) -> Verdict:
    """An orbit with no label has failed, if it never got to the `t_max` that was asked for."""
    found, fails = verdict.attractor, is_short & (verdict.attractor.regime == UNDECIDED)
    failure = no_attractor(found.final)._replace(regime=np.full_like(found.regime, at.FAILED))
    found = Attractor._make(np.where(fails, *pair) for pair in zip(failure, found, strict=True))
    return verdict._replace(attractor=found, limit=np.where(fails, at.MAX_STEPS_LIMIT, verdict.limit))
