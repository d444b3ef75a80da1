"""Each operation of a tape as LLVM instructions on explicit vectors of doubles."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from sweep_kernels.compiler.program import Instruction

DOUBLE, INT, INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "fma": "fma"}
_COMPARISONS = {"less": "<", "at_most": "<=", "equal": "=="}
_LOGIC = {"and": "and_", "or": "or_", "not": "not_"}
_BITWISE = {"bit_and": "and_", "bit_xor": "xor", "bit_sub": "sub"}
# The C library takes their order as an integer.
_BESSEL = {"besselj": "jn", "bessely": "yn"}


class VectorBuilder:
    """Masks are held as all-ones integers, which cross basic blocks better than vectors of bits."""

    def __init__(self, builder: Any, width: int, contract: bool) -> None:
        self.builder, self.width, self._contract = builder, width, contract
        self.floats, self._ints = ir.VectorType(DOUBLE, width), ir.VectorType(INT, width)
        self._truths = ir.VectorType(ir.IntType(1), width)
        self._constants: dict[str, Any] = {}

    def compute(self, step: Instruction, args: list[Any]) -> Any:
        builder, op = self.builder, step.op
        if op in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[op])(*args)
        if op == "fms":
            return self.multiply_add(args[0], args[1], builder.fneg(args[2]))
        if op == "fnma":
            return self.multiply_add(builder.fneg(args[0]), args[1], args[2])
        if op in _INTRINSICS:
            return self._call(f"llvm.{_INTRINSICS[op]}.v{self.width}f64", args)
        if op in _COMPARISONS:
            return builder.sext(builder.compare(_COMPARISONS[op], *args, self._truths), self._ints)
        if op in _LOGIC:
            return getattr(builder, _LOGIC[op])(*args)
        if op in _BITWISE:
            return self._on_bits(getattr(builder, _BITWISE[op]), args)
        return self._special(step, args)

    def choose(self, mask: Any, then: Any, otherwise: Any) -> Any:
        return self.builder.select(self._truth(mask), then, otherwise)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self._call(f"llvm.fma.v{self.width}f64", [a, b, c])

    def add_product(self, start: Any, a: Any, b: Any) -> Any:
        builder = self.builder
        return self.multiply_add(a, b, start) if self._contract else builder.fadd(start, builder.fmul(a, b))

    def spread(self, number: Any) -> Any:
        return self.builder.spread(number, self.floats)

    def any_lane(self, mask: Any) -> Any:
        packed = self.builder.bitcast(self._truth(mask), ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", packed, packed.type(0))

    def any_positive(self, numbers: Any) -> Any:
        positive = self.builder.compare(">", numbers, self.floats(None), self._truths)
        return self.any_lane(self.builder.sext(positive, self._ints))

    def _special(self, step: Instruction, args: list[Any]) -> Any:
        data: Any = step.data
        match step.op:
            case "constant":
                if data not in self._constants:
                    self._constants[data] = self.floats([float.fromhex(data)] * self.width)
                return self._constants[data]
            case "bits":
                return self.builder.bitcast(self._ints([data] * self.width), self.floats)
            case "neg":
                return self.builder.fneg(*args)
            case "where":
                return self.choose(*args)
            case "shift":
                shift = self.builder.shl if data > 0 else self.builder.lshr
                return self._on_bits(lambda bits: shift(bits, self._ints([abs(data)] * self.width)), args)
            case "besselj" | "bessely":
                order = self.builder.fptosi(args[0], ir.VectorType(INDEX, self.width))
                return self._libm(_BESSEL[step.op], [order, args[1]])
        return self._libm(step.op, args)

    def _truth(self, mask: Any) -> Any:
        return self.builder.is_negative(mask, self._truths)

    def _on_bits(self, operation: Callable[..., Any], args: list[Any]) -> Any:
        bits = [self.builder.bitcast(arg, self._ints) for arg in args]
        return self.builder.bitcast(operation(*bits), self.floats)

    def _call(self, name: str, args: list[Any]) -> Any:
        module, kind = self.builder.module, args[-1].type
        known = module.globals.get(name)
        return self.builder.call_quickly(
            known or ir.Function(module, ir.FunctionType(kind, [arg.type for arg in args]), name), args
        )

    def _libm(self, name: str, args: list[Any]) -> Any:
        """A C library function, lane by lane. Only this operation loses its vectors."""
        result = self.floats(None)
        for lane in map(INDEX, range(self.width)):
            value = self._call(name, [self.builder.extract_element(arg, lane) for arg in args])
            result = self.builder.insert_element(result, value, lane)
        return result
