"""A helper as LLVM code for any processor, with its job in a list of 64-bit words."""

from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target

from sweep_kernels.compiler.instructions import INT
from sweep_kernels.compiler.internals.helpers import lowered


def driver_module(driver: Callable[..., None], like: Any, name: str, memory: int) -> Any:
    """It defines `void name(int64 *words, int64 first, int64 end)`, for a job that is `like` that one.

    An array is its address, in that kind of `memory`, and then its shape. A number is its bits.
    """
    cpu_target.target_context.refresh()
    context, kind, module = cpu_target.target_context, numba.typeof(like), ir.Module()
    code = lowered(driver, (kind, types.int64, types.int64))
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [INT.as_pointer(), INT, INT]), name)
    builder, (words, first, end) = ir.IRBuilder(function.append_basic_block()), function.args

    def each_word() -> Iterator[Any]:
        for place in range(2**16):
            yield builder.load(builder.gep(words, [INT(place)]))

    def value_of(kind: Any, left: Iterator[Any]) -> Any:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [value_of(member, left) for member in kind])
        if isinstance(kind, types.Float):
            return builder.bitcast(next(left), ir.DoubleType())
        if not isinstance(kind, types.Array):
            return context.cast(builder, next(left), types.int64, kind)
        item, array = context.get_data_type(kind.dtype), context.make_array(kind)(context, builder)
        data = builder.inttoptr(next(left), ir.PointerType(item, memory))
        shape, strides = [next(left) for _ in range(kind.ndim)], [INT(context.get_abi_sizeof(item))]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.addrspacecast(data, item.as_pointer())
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    arguments = [value_of(kind, each_word()), first, end]
    context.call_internal_no_propagate(builder, code.fndesc, code.signature, arguments)
    builder.ret_void()
    found = llvm.parse_assembly(str(module))
    found.link_in(code.library._get_module_for_linking())
    return found
