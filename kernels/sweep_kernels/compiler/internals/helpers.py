"""Functions that kernels call."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import config, types
from numba.core import compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from sweep_kernels.compiler.internals.pipeline import Pipeline, Unoptimised

_Function = TypeVar("_Function", bound=Callable[..., Any])


@cache
def lowered(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = Unoptimised(function.__qualname__)
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library, Pipeline)


def helper(function: _Function) -> _Function:
    """Make `function` callable from kernels, with positional arguments. From Python it stays plain Python."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            return None if keywords else lowered(function, tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code = lowered(function, signature.args)
        context.add_linking_libs([code.library])
        if config.BOUNDSCHECK:
            return context.call_internal(builder, code.fndesc, signature, values)
        return context.call_internal_no_propagate(builder, code.fndesc, signature, values)[1]

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function
