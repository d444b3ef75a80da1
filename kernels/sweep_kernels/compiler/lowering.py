"""Plain loads and stores for the arrays and records of kernels.

Numba tests every index for a sign, and assumes that any store may change any array's address or shape.
On the short loops of a kernel that is most of the work. Here **a negative index does not count from the
end**, and memory of one type is known not to overlap another's. NUMBA_BOUNDSCHECK=1 checks every index.
"""

from typing import Any

from llvmlite import ir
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
        if isinstance(statement, bytecode.SetAttr) and self._is_number_field(
            statement.target, statement.attr
        ):
            kind = self.typeof(statement.target.name).typeof(statement.attr)
            store = self._store(statement.value, kind, self._field(statement.target, statement.attr, kind))
            tagged(store, statement.attr)
        elif not isinstance(statement, bytecode.Del):
            super().lower_inst(statement)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not _is_element(self.typeof(array.name), self.typeof(index.name)):
            return super().lower_setitem(array, index, value, signature)
        kind = self.typeof(array.name).dtype
        return tagged(self._store(value, kind, self._element(array, index)), f"[{kind}]")

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not _is_element(self.typeof(array.name), self.typeof(index.name)):
            return super().lower_getitem(result, expression, array, index, signature)
        kind, value = self.typeof(array.name).dtype, self.builder.load(self._element(array, index))
        # Another thread writes the byte that cancels a kernel, so bytes must be read afresh.
        value = value if kind == types.uint8 else tagged(value, f"[{kind}]")
        return self.context.cast(self.builder, value, kind, result)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        if expression.op != "getattr" or not isinstance(self.typeof(expression.value.name), types.Record):
            return super().lower_expr(result, expression)
        record, name = expression.value, expression.attr
        kind = self.typeof(record.name).typeof(name)
        if isinstance(kind, types.NestedArray):
            value = self._array_at(self._field(record, name, kind.dtype), kind)
        else:
            stored = tagged(self.builder.load(self._field(record, name, kind)), name)
            value = self.context.data_model_manager[kind].from_data(self.builder, stored)
        return self.context.cast(self.builder, value, kind, result)

    def _is_number_field(self, owner: Any, name: str) -> bool:
        kind = self.typeof(owner.name)
        return isinstance(kind, types.Record) and not isinstance(kind.typeof(name), types.NestedArray)

    def _store(self, variable: Any, kind: Any, address: Any) -> Any:
        value = self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)
        return self.builder.store(self.context.data_model_manager[kind].as_data(self.builder, value), address)

    def _field(self, record: Any, name: str, kind: Any) -> Any:
        offset = self.typeof(record.name).offset(name)
        stored = self.context.get_data_type(kind)
        return cgutils.get_record_member(self.builder, self.loadvar(record.name), offset, stored)

    def _array_at(self, data: Any, kind: Any) -> Any:
        model = self.context.data_model_manager[kind]
        fields = [ir.Constant(part, None) for part in model.get_value_type().elements]
        known = {"nitems": kind.nitems, "itemsize": kind.size // kind.nitems}
        for name, value in (known | {"shape": kind.shape, "strides": kind.strides}).items():
            place = model.get_field_position(name)
            fields[place] = ir.Constant(fields[place].type, value)
        template = ir.Constant(model.get_value_type(), fields)
        return self.builder.insert_value(template, data, model.get_field_position("data"))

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
