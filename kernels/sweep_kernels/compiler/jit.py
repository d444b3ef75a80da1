"""Decorators for the Numba code that drives lane programs. It is compiled once, for all models.

This code cannot allocate: its callers pass the arrays in. That spares it all reference counting.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from sweep_kernels.compiler.internals.helpers import helper as helper
from sweep_kernels.compiler.internals.kernels import kernel as kernel
from sweep_kernels.compiler.internals.kernels import vector_kernel as vector_kernel

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]


def _run(_: Any, address: Any, block: Any, lanes: Any, steps: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[1])(context, builder, args[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type, args[2].type, args[3].type])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [data, args[2], args[3]])

    return types.void(types.int64, block, types.int64, types.int64), generate


# run(address, block, lanes, steps), inside a kernel: take up to `steps` steps of a compiled program.
# Lanes go by whole vectors, so a few past `lanes` may move too. A scalar program takes lanes = 1.
run: Callable[[int, Floats, int, int], None] = intrinsic(_run)
