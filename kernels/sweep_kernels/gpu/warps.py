"""What a GPU's drivers can do besides the CPU's.

A driver is a helper `driver(job, first, end)`, which works for those lanes. On a GPU that is one thread's.
The stand-in gives it a whole warp's.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sweep_kernels.compiler.instructions import INT
from sweep_kernels.compiler.jit import Ints

# The functions that combine a number from each of a warp's threads.
WARP_SUM, WARP_LEAST = "sweep_warp_sum", "sweep_warp_least"


def _across_warp(name: str) -> Any:
    def typed(_: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.call(ir.Function(builder.module, ir.FunctionType(INT, [INT]), name), args)

        return types.int64(types.int64), generate

    return intrinsic(typed)


def _counted(_: Any, counters: Any, place: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "monotonic")

    return types.int64(counters, types.int64, types.int64), generate


# Every thread of the warp must come to these, and waits for the others.
summed_over_warp: Callable[[int], int] = _across_warp(WARP_SUM)
least_in_warp: Callable[[int], int] = _across_warp(WARP_LEAST)
# counted(counters, place, amount) adds to a counter that all threads share, and gives what it was before.
counted: Callable[[Ints, int, int], int] = intrinsic(_counted)
