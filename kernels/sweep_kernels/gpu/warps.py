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

WARP_SUM = "sweep_warp_sum"


def _summed_over_warp(_: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = ir.Function(builder.module, ir.FunctionType(INT, [INT]), WARP_SUM)
        return builder.call(function, args)

    return types.int64(types.int64), generate


def _counted(_: Any, counters: Any, place: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "monotonic")

    return types.int64(counters, types.int64, types.int64), generate


# Every thread of the warp must come here, and waits for the others.
summed_over_warp: Callable[[int], int] = intrinsic(_summed_over_warp)
# counted(counters, place, amount) adds to a counter that all threads share, and gives what it was before.
counted: Callable[[Ints, int, int], int] = intrinsic(_counted)
