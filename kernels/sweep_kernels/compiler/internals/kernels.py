"""Functions that Python calls."""

import logging
import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from sweep_kernels.compiler import cache as disk
from sweep_kernels.compiler.internals.host import processor, without_collecting
from sweep_kernels.compiler.internals.pipeline import Pipeline, VectorPipeline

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


def kernel(function: _Function, pipeline: type[Pipeline] = Pipeline) -> _Function:
    """An entry point: called from Python, releases the GIL, and is cached on disk."""
    if numba.config.DISABLE_JIT:
        raise OSError("NUMBA_DISABLE_JIT is set, but sweep cannot run without compiling. Unset it.")
    dispatcher = numba.njit(nogil=True, pipeline_class=pipeline, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    dispatcher.compile = without_collecting()(dispatcher.compile)
    return cast(_Function, dispatcher)


def vector_kernel(function: _Function) -> _Function:
    """A kernel whose inner loops run over sets, and so repay the time that it takes to vectorise them."""
    return kernel(function, VectorPipeline)
