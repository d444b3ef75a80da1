"""Examining an orbit at the end of a round: from its mishaps, by equilibria and cycles, to chaos and tori."""

from typing import NamedTuple, cast

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.cycles import Recurrence, find_cycle, is_stretching
from sweep_kernels.fate.heteroclinic import find_heteroclinic
from sweep_kernels.fate.history import stretching
from sweep_kernels.fate.irregular import judge
from sweep_kernels.fate.mishaps import mishap_of, runs_away
from sweep_kernels.fate.orbits import Orbits
from sweep_kernels.fate.outlook import Outlook, outlook
from sweep_kernels.fate.rests import find_rest
from sweep_kernels.fate.results import UNDECIDED, Attractor, Verdict, no_attractor, verdict_of
from sweep_kernels.solving.frame import Rig
from sweep_kernels.solving.trips import LAST_TIME
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.effort import is_hopeless
from sweep_kernels.tracing.control import only, untraced

# Before these steps, a flow's search would seldom finish a lap, or a trip reach the next saddle.
_FIRST_SEARCH, _FIRST_HOPS = 256, 1000


class Round(NamedTuple):
    """It ends after so many `steps` in all. From the first that `judges`, chaos and tori are named too.

    Its arrays have one number for all the sets, so that rounds with the same `legs` can share a trace.
    """

    steps: Floats
    leg_steps: Floats
    judges: Mask
    is_final: Mask
    legs: int
    has_tangent: bool


def examined(rig: Rig, orbits: Orbits, this: Round) -> tuple[Verdict, Mask]:
    """Also the states that have left the orbit's face for good."""
    mishap, none = mishap_of(orbits, runs_away(rig, orbits)), np.zeros_like(orbits.initial, bool)
    return only(~mishap.done, _examined, rig, orbits, this, otherwise=(mishap, none))


def _examined(rig: Rig, orbits: Orbits, this: Round) -> tuple[Verdict, Mask]:
    is_short = orbits.time < min(rig.solver.t_max, LAST_TIME)
    is_final = this.is_final | ~is_short | _is_hopeless(rig, orbits, this)
    look = outlook(rig, orbits, stretching(orbits.history, this.legs), is_final | this.judges)
    found, recurrence = _settled(rig, orbits, look, this)
    may_hop = (found.regime == UNDECIDED) & (is_final | (this.steps >= _FIRST_HOPS))
    verdict = verdict_of(
        only(may_hop, find_heteroclinic, rig, orbits, look, otherwise=found), look.frame.time
    )
    # Few runs end in a round that has no tangent.
    judged = judge if this.has_tangent else untraced(judge, verdict)
    verdict = only(
        ~verdict.done & look.is_last,
        judged,
        rig,
        look,
        orbits.history,
        recurrence,
        is_final,
        otherwise=verdict,
    )
    return _unless_out_of_steps(
        verdict, is_short & (rig.solver.t_max < np.inf)
    ), look.present & ~look.frame.free


def _settled(rig: Rig, orbits: Orbits, look: Outlook, this: Round) -> tuple[Attractor, Recurrence]:
    """On an equilibrium or a cycle."""
    # Where fixed steps are rough, the orbit is not the system's, so it is evidence of nothing.
    fit, is_first = (look.tick < np.inf) & (orbits.lane.rough == 0), this.steps <= limits.EARLY
    # A flow may have started on a repeller.
    fit &= look.is_last | np.where(is_first, not rig.system.is_map, ~is_stretching(look))
    found, never = no_attractor(look.start), np.zeros_like(fit, bool)
    if not rig.clocked:
        swing = orbits.history.high[0] - orbits.history.low[0]
        found, near_sink = only(fit, find_rest, rig, look, swing, is_first, otherwise=(found, never))
        has_room = look.frame.free.sum(axis=0) > (0 if rig.angles or rig.system.events else 1)
        # A spiral needs no search for cycles yet. Any that surrounds it is found at the last look.
        is_early = ~look.is_last & (near_sink | (this.steps < _FIRST_SEARCH))
        fit &= (found.regime == UNDECIDED) & has_room & ~is_early
    return only(
        fit, find_cycle, rig, look, otherwise=(found, Recurrence(np.full_like(look.age, np.inf), never))
    )


def _is_hopeless(rig: Rig, orbits: Orbits, this: Round) -> Mask | bool:
    solver = rig.solver
    if solver.t_max == np.inf or solver.step_limit(rig.system) == np.inf:
        return False
    needed = (solver.t_max - orbits.time) / orbits.history.duration[0] * this.leg_steps
    return cast(Mask, is_hopeless(needed, this.steps, solver.max_steps))


def _unless_out_of_steps(verdict: Verdict, is_short: Mask) -> Verdict:
    """An orbit with no label has failed, if it never got to the `t_max` that was asked for."""
    found, fails = verdict.attractor, is_short & (verdict.attractor.regime == UNDECIDED)
    failure = no_attractor(found.final)._replace(regime=np.full_like(found.regime, at.FAILED))
    found = Attractor._make(np.where(fails, *pair) for pair in zip(failure, found, strict=True))
    return verdict._replace(attractor=found, limit=np.where(fails, at.MAX_STEPS_LIMIT, verdict.limit))
