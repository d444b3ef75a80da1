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

from sweep_kernels.compiler.instructions import DOUBLE, INT
from sweep_kernels.compiler.internals.helpers import helper as helper
from sweep_kernels.compiler.internals.kernels import kernel as kernel
from sweep_kernels.compiler.internals.kernels import vector_kernel as vector_kernel

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]


# What `run` calls, with the distance between the block's rows as its third argument. A GPU has its own.
RUN = "sweep_run"
RUN_KIND = ir.FunctionType(ir.VoidType(), [INT, DOUBLE.as_pointer(), INT, INT, INT])


def _run_in(module: Any) -> Any:
    if RUN not in module.globals:
        function = ir.Function(module, RUN_KIND, RUN)
        function.linkage, builder = "linkonce_odr", ir.IRBuilder(function.append_basic_block())
        address, block, _, lanes, steps = function.args
        kind = ir.FunctionType(ir.VoidType(), [block.type, INT, INT])
        builder.call(builder.inttoptr(address, kind.as_pointer()), [block, lanes, steps])
        builder.ret_void()
    return module.globals[RUN]


def _run(_: Any, address: Any, block: Any, lanes: Any, steps: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array = context.make_array(signature.args[1])(context, builder, args[1])
        stride = builder.extract_value(array.shape, signature.args[1].ndim - 1)
        builder.call(_run_in(builder.module), [args[0], array.data, stride, *args[2:]])

    return types.void(types.int64, block, types.int64, types.int64), generate


# run(address, block, lanes, steps), inside a kernel: take up to `steps` steps of a compiled program.
# Lanes go by whole vectors, so a few past `lanes` may move too. A scalar program takes lanes = 1.
# On a GPU only the last of the lanes moves, which is the calling thread's.
run: Callable[[int, Floats, int, int], None] = intrinsic(_run)
