"""Several iterations of a map at a time, with its tangent and ranges.

Bookkeeping costs more than most maps do, so a leap does it once. If anything went wrong on the way, or
the lane was due to pause, the leap is dropped, and single steps go over the same ground.
"""

from sweep_kernels.compiler.program import Program, record, row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.arithmetic import may_need_extended_range, needed_arithmetic, out_of_range
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.stepping.programs import stored
from sweep_kernels.stepping.underflow import unscaled
from sweep_kernels.symbolic.graph import Node, any_of, equal, larger, smaller, total, where
from sweep_kernels.symbolic.system import System

_LONGEST = 32
_MOST_INSTRUCTIONS = 2500


def leap_program(system: System, carries: bool) -> Program:
    """Unless it `carries` the tangent, it leaves that as it was."""
    bound, length = Bound(system), _LONGEST
    f, n = bound.rate(tangent=carries), bound.size
    both = bound.state + bound.field(at.TANGENT) * carries
    while length > 1 and length * len(record(f(bound.time, both)).instructions) > _MOST_INSTRUCTIONS:
        length //= 2
    low = high = sums = (both := f(bound.time, both))[:n]
    for step in range(1, length):
        both = f(bound.time + float(step), both)
        low, high = tuple(map(smaller, both, low)), tuple(map(larger, both, high))
        sums = tuple(so_far + x for so_far, x in zip(sums, both, strict=False))
    state, tangent = both[:n], bound.acting(both[n:]) if carries else ()
    time, steps = bound.time + float(length), row(at.STEPS) + float(length)
    farthest = larger(*bound.acting(high), *(-x for x in bound.acting(low)))
    faults = [
        (time > row(at.UNTIL)) | (steps > row(at.LIMIT)),
        ~(total(map(abs, bound.acting(sums))) + farthest <= row(at.CEILING)),
        out_of_range(bound, state, bound.state),
    ]
    if may_need_extended_range(system):
        faults.append(
            row(at.ARITHMETIC) + needed_arithmetic(bound, time, state, [bound.field(at.SCALE_EXPONENT)]) > 0.0
        )
    if carries:
        size = larger(*map(abs, tangent))
        faults.append((size > 1e200) | ((size < 1e-200) & (larger(*map(abs, bound.field(at.TANGENT))) > 0.0)))
    if system.nonnegative:
        faults.append(smaller(*low) < row(at.LOWEST))
    paused = (time >= row(at.UNTIL)) | (steps >= row(at.LIMIT))
    updates = (
        stored(bound, state, tangent, ranges=True)
        | bound.assign(at.LOW, map(smaller, unscaled(bound, low), bound.field(at.LOW)))
        | bound.assign(at.HIGH, map(larger, unscaled(bound, high), bound.field(at.HIGH)))
        | bound.assign(at.SUM, map(Node.__add__, unscaled(bound, sums, 0.0), bound.field(at.SUM)))
        | {at.TIME: time, at.STEPS: steps, at.STATUS: where(paused, at.PAUSED, at.RUNNING)}
    )
    dropped = any_of(faults)
    updates = {
        i: where(dropped, row(i), new) for i, new in updates.items() if (new.op, new.data) != ("row", i)
    }
    updates[at.LEAPING] = where(dropped, 0.0, 1.0)
    active = equal(row(at.STATUS), at.RUNNING) & (row(at.LEAPING) > 0.0)
    return Program(updates, active)
