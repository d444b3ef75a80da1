"""When array code is compiled."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

from sweep_kernels.symbolic.graph import walk
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.tracing.running import Procedure
from sweep_kernels.tracing.tables import forms_of
from sweep_kernels.tracing.trace import is_tracing
from sweep_kernels.tracing.trees import arrays_in, mapped

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Tracing and compiling take about as long as NumPy does for so many sets. Its calls count as the second each.
SETS_TO_REPAY, _SETS_A_CALL = 50_000, 1000
# The code grows as the cube of the states, and holds several copies of the equations. Beyond these limits
# the integration takes most of the time anyway.
MOST_STATES, _MOST_OPERATIONS = 6, 600

_compiling = threading.Lock()


@dataclass
class _Account:
    sets: int = 0
    procedure: Procedure | None = None


def compiled(function: _Function) -> _Function:
    """Its first argument has a `system` and `cancel`. It is traced for each form of the others."""

    @wraps(function)
    def called(problem: Any, *arguments: Any) -> Any:
        if is_tracing() or not _is_small(system := problem.system):
            return function(problem, *arguments)
        key = (function, problem, forms_of(arguments), mapped(lambda _: None, arguments))
        sets = max(own.shape[-1] for own in arrays_in(arguments))
        account = _accounts(system).setdefault(key, _Account())
        account.sets += sets + _SETS_A_CALL
        if account.sets < SETS_TO_REPAY or not sets:
            return function(problem, *arguments)
        with _compiling:
            account.procedure = account.procedure or Procedure(function, problem, arguments)
        return account.procedure(arguments, sets, problem.cancel)

    return cast(_Function, called)


@per_system
def _is_small(system: System) -> bool:
    return len(system.states) <= MOST_STATES and len(list(walk(system.equations))) <= _MOST_OPERATIONS


@per_system
def _accounts(_: System) -> dict[Hashable, _Account]:
    return {}
