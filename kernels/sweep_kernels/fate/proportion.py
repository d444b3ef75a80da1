"""An orbit that comes from very far away brings scales that are too coarse for what it finds.

These checks make it wait until it is near enough to see.
"""

from sweep_kernels.compiler.jit import helper
from sweep_kernels.fate.work import Case
from sweep_kernels.pointwise import linearise, term_size

_COARSEST = 1e4
# A population is refined by its own size, so only the test of a cycle's width needs its scale.
_COARSEST_FOR_POPULATIONS = 1e7
_SURELY_SMALL = 1e-6
_SCANNED = 1e-9


@helper
def terms_a_step(case: Case, i: int) -> float:
    """At the point last linearised."""
    return term_size(case.probe.point, i) * (1.0 if case.work.is_map else case.probe.trip.first_step)


@helper
def is_in_proportion(case: Case) -> bool:
    """Whether the measured candidate is large enough, beside the scales, for its tests to have meant much.

    It has just been linearised, into `a` and `second`.
    """
    work, far_from_zero = case.work, 0.0
    for k in range(work.rank):
        i = work.free[k]
        size = max(abs(work.low[i]), abs(work.high[i]))
        if size == 0:
            far_from_zero = max(far_from_zero, abs(work.start[i]))
        if work.population[i]:
            if work.span and size and work.scale[i] > _COARSEST_FOR_POPULATIONS * size:
                return False
        elif (size or work.a[i]) and work.scale[i] > max(_COARSEST * size, terms_a_step(case, i)):
            return False
    return far_from_zero <= _SURELY_SMALL or _nothing_on_the_way(case, far_from_zero)


@helper
def _nothing_on_the_way(case: Case, size: float) -> bool:
    """From afar, any small attractor looks like zero. So the Jacobian must only settle on the way in."""
    work, share = case.work, 1.0
    while share > _SCANNED * min(1.0, 1 / size):
        for i in range(work.size):
            work.b[i] = share * work.start[i] if work.low[i] == work.high[i] == 0 else work.x[i]
        linearise(case.probe.point, work.time, work.b, work.a, work.first)
        for i in range(work.size):
            for j in range(work.size):
                bend = abs(work.first[i, j] - work.second[i, j])
                if share == 1:
                    work.third[i, j] = bend
                elif bend > 2 * work.third[i, j] + 1e-3 * abs(work.second[i, j]):
                    return False
        share *= 0.1
    return True
