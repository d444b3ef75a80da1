"""Plain loads and stores for the arrays of kernels.

Numba tests every index for a sign, and assumes that any store may change any array's address or shape.
On the short loops of a kernel that is most of the work. Here **a negative index does not count from the
end**, and memory of one type is known not to overlap another's. NUMBA_BOUNDSCHECK=1 checks every index.
"""

from typing import Any

from numba import config, types
from numba.core import cgutils
from numba.core import ir as bytecode
from numba.core.lowering import Lower

from sweep_kernels.compiler.instructions import INT


def tagged(access: Any, kind: str) -> Any:
    """Tell LLVM that this load or store touches nothing that has another tag."""
    module = access.module
    node = module.add_metadata([kind, module.add_metadata(["kernel"]), INT(0)])
    access.set_metadata("tbaa", module.add_metadata([node, node, INT(0)]))
    return access


def _is_element(array: Any, index: Any) -> bool:
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    return (
        isinstance(array, types.Array)
        and array.layout == "C"
        and isinstance(array.dtype, types.Integer | types.Float)
        and len(parts) == array.ndim
        and all(isinstance(part, types.Integer) for part in parts)
    )


class LeanLower(Lower):  # type: ignore[misc]
    def pre_block(self, block: Any) -> None:
        # Numba's own makes room for reference counts and exception handlers, and kernels have neither.
        self._cur_ir_block = block

    def lower_inst(self, statement: Any) -> None:
        if not isinstance(statement, bytecode.Del):
            super().lower_inst(statement)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not _is_element(self.typeof(array.name), self.typeof(index.name)):
            return super().lower_setitem(array, index, value, signature)
        kind = self.typeof(array.name).dtype
        return tagged(self._store(value, kind, self._element(array, index)), f"[{kind}]")

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not _is_element(self.typeof(array.name), self.typeof(index.name)):
            return super().lower_getitem(result, expression, array, index, signature)
        kind, address = self.typeof(array.name).dtype, self._element(array, index)
        if kind == types.uint8:
            # Another thread writes the byte that cancels a kernel, so bytes must be read afresh.
            value = self.builder.load_atomic(address, "monotonic", 1)
        else:
            value = tagged(self.builder.load(address), f"[{kind}]")
        return self.context.cast(self.builder, value, kind, result)

    def _store(self, variable: Any, kind: Any, address: Any) -> Any:
        value = self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)
        return self.builder.store(self.context.data_model_manager[kind].as_data(self.builder, value), address)

    def _element(self, array: Any, index: Any) -> Any:
        builder, value = self.builder, self.loadvar(array.name)
        model = self.context.data_model_manager[self.typeof(array.name)]
        indices, kinds = [self.loadvar(index.name)], [self.typeof(index.name)]
        if isinstance(kinds[0], types.BaseTuple):
            indices, kinds = cgutils.unpack_tuple(builder, indices[0], len(kinds[0])), list(kinds[0])
        offset = INT(0)
        for axis, (place, kind) in enumerate(zip(indices, kinds, strict=True)):
            place = self.context.cast(builder, place, kind, types.intp)
            length = builder.extract_value(value, [model.get_field_position("shape"), axis])
            if config.BOUNDSCHECK:
                with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", place, length)):
                    self.return_exception(IndexError, (f"index out of range at {self.loc.short()}",))
            offset = builder.add(builder.mul(offset, length), place) if axis else place
        return builder.gep(builder.extract_value(value, model.get_field_position("data")), [offset], True)
