"""Named tuples passed by address.

Numba hands a tuple on number by number, so one that holds a few arrays makes every call long to
compile and slow to run.
"""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from sweep_kernels.compiler.internals.lowering import tagged

_Tuple = TypeVar("_Tuple")


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        digest = hashlib.sha256(target.name.encode()).hexdigest()[:12]
        super().__init__(f"&{target.instance_class.__name__}{digest}")


@register_model(_Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def _member(kind: _Reference, name: str) -> Any:
    member = kind.target[kind.target.fields.index(name)]
    return _Reference(member) if isinstance(member, types.BaseNamedTuple) else member


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return _member(kind, name) if name in kind.target.fields else None


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _read_member(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    return place if isinstance(_member(kind, name), _Reference) else tagged(builder.load(place), "[tuple]")


def _by_reference(_: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(target)(target), generate


# In a kernel, `job = by_reference(job)` gives a job with the same fields, valid until the kernel returns.
by_reference: Callable[[_Tuple], _Tuple] = intrinsic(_by_reference)
