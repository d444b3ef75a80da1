"""Whether an orbit has settled on an equilibrium or a cycle. Most sets end here."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.cycles import Recurrence, find_cycle, is_stretching
from sweep_kernels.fate.orbits import Orbits
from sweep_kernels.fate.outlook import Outlook, outlook
from sweep_kernels.fate.rests import find_rest
from sweep_kernels.fate.results import UNDECIDED, Attractor, no_attractor
from sweep_kernels.solving.frame import Rig
from sweep_kernels.tracing.control import only
from sweep_kernels.tracing.procedures import compiled

# Before these steps, a flow's search would seldom finish a lap.
_FIRST_SEARCH = 256


class Settling(NamedTuple):
    """A bundle. The attractor is at its `final` point at `time`. Some states are `held` at zero."""

    attractor: Attractor
    time: Floats
    recurrence: Recurrence
    held: Mask


@compiled
def settling(rig: Rig, orbits: Orbits, stretching: Floats, is_last: Mask, steps: Floats) -> Settling:
    """At the end of a round of so many `steps` in all."""
    look, is_first = outlook(rig, orbits, stretching, is_last), steps <= limits.EARLY
    # Where fixed steps are rough, the orbit is not the system's, so it is evidence of nothing.
    fit = (look.tick < np.inf) & (orbits.lane.rough == 0)
    # A flow may have started on a repeller.
    fit &= is_last | np.where(is_first, not rig.system.is_map, ~is_stretching(look))
    found, never = no_attractor(look.start), np.zeros_like(fit, bool)
    if not rig.clocked:
        swing = orbits.history.high[0] - orbits.history.low[0]
        found, near_sink = only(fit, find_rest, rig, look, swing, is_first, otherwise=(found, never))
        # A spiral needs no search for cycles yet. Any that surrounds it is found at the last look.
        fit &= (
            (found.regime == UNDECIDED)
            & _has_room(rig, look)
            & (is_last | ~(near_sink | (steps < _FIRST_SEARCH)))
        )
    none = Recurrence(np.full_like(steps, np.inf), never)
    found, recurrence = only(fit, find_cycle, rig, look, otherwise=(found, none))
    return Settling(found, look.frame.time, recurrence, look.present & ~look.frame.free)


def _has_room(rig: Rig, look: Outlook) -> Mask:
    """For a cycle."""
    return look.frame.free.sum(axis=0) > (0 if rig.angles or rig.system.events else 1)  # type: ignore[no-any-return]
