"""When array code is compiled."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from sweep_kernels.bundles import Mask, part
from sweep_kernels.gpu.device import Gpu, gpu_for
from sweep_kernels.symbolic.graph import walk
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.tracing.running import Procedure
from sweep_kernels.tracing.tables import forms_of
from sweep_kernels.tracing.trace import MOST_STATES
from sweep_kernels.trees import arrays_in, mapped

_Chosen = TypeVar("_Chosen", bound=tuple[Any, ...])
_Others = TypeVar("_Others", bound=tuple[Any, ...])

# Tracing and compiling take about as long as NumPy does for so many sets. Its calls count as the second each.
SETS_TO_REPAY, _SETS_A_CALL = 100_000, 1000
# The code holds several copies of the equations. Beyond this the integration takes most of the time anyway.
_MOST_OPERATIONS = 600

_compiling = threading.Lock()


@dataclass
class _Account:
    sets: int = 0
    procedure: Procedure | None = None


def sorted_out(
    function: Callable[..., tuple[Mask, _Chosen, _Others]], problem: Any, *arguments: Any
) -> tuple[_Chosen, _Others]:
    """The function gives a mask and two trees. Of those, this gives the sets that it holds for, and the rest.

    `problem` has a `system` and `cancel`. The function is traced for each form of the `arguments`.
    Where there is a `gpu_for_stages`, those may be its arrays, and the rest come back as such.
    """
    if _is_small(problem.system):
        key = (function, problem, forms_of(arguments), mapped(lambda _: None, arguments))
        sets = max(array.shape[-1] for array in arrays_in(arguments))
        gpu = gpu_for_stages(problem.system, sets)
        account = _accounts(problem.system).setdefault(key, _Account())
        account.sets += sets + _SETS_A_CALL
        if gpu or account.sets >= SETS_TO_REPAY:
            with _compiling:
                account.procedure = account.procedure or Procedure(function, problem, arguments)
            return account.procedure(arguments, sets, problem.cancel, gpu)
    chosen, theirs, others = function(problem, *arguments)
    return part(theirs, chosen), part(others, ~chosen)


def gpu_for_stages(system: System, sets: int) -> Gpu | None:
    return gpu_for(sets, stages=True) if _is_small(system) else None


@per_system
def _is_small(system: System) -> bool:
    return len(system.states) <= MOST_STATES and len(list(walk(system.equations))) <= _MOST_OPERATIONS


@per_system
def _accounts(_: System) -> dict[Hashable, _Account]:
    return {}
