"""Decorators for the Numba code that drives lane programs. It is compiled once, for all models.

This code cannot allocate: its callers pass the arrays in. That spares it all reference counting.
"""

import logging
import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.extending import intrinsic
from numpy.typing import NDArray

from sweep_kernels.compiler import cache as disk
from sweep_kernels.compiler.helpers import helper as helper
from sweep_kernels.compiler.native import processor, without_collecting
from sweep_kernels.compiler.pipeline import Pipeline

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Cache(NullCache):  # type: ignore[misc]
    """Numba's own cache misses edits to imported helpers, races between processes and trusts its files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, signature: Any) -> str:
        versions = (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
        source = disk.source_digest(self._function.__module__)
        return f"{self._function.__name__}_{disk.key(source, str(signature), processor(), versions)}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = disk.load(self._name(signature))
        if content is None:
            logging.getLogger(self._function.__module__).info("compiling %s", self._function.__name__)
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            disk.save(self._name(signature), dumps(result._reduce()))


def kernel(function: _Function) -> _Function:
    """An entry point: called from Python, releases the GIL, and is cached on disk."""
    dispatcher = numba.njit(nogil=True, pipeline_class=Pipeline, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    dispatcher.compile = without_collecting()(dispatcher.compile)
    return cast(_Function, dispatcher)


def _run(_: Any, address: Any, block: Any, lanes: Any, steps: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[1])(context, builder, args[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type, args[2].type, args[3].type])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [data, args[2], args[3]])

    return types.void(types.int64, block, types.int64, types.int64), generate


# run(address, block, lanes, steps), inside a kernel: take up to `steps` steps of a compiled program.
# Lanes go by whole vectors, so a few past `lanes` may move too. A scalar program takes lanes = 1.
run: Callable[[int, Floats, int, int], None] = intrinsic(_run)
