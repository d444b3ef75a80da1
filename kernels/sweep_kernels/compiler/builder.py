"""An LLVM builder that writes its commonest instructions straight to text.

llvmlite's own objects for them take as long to make and print as LLVM takes to compile them.
"""

import itertools
from collections.abc import Sequence
from functools import partialmethod
from typing import Any

from llvmlite import ir

_ORDERED = {"<": "olt", "<=": "ole", "==": "oeq", ">": "ogt"}


class _Line(ir.Value):  # type: ignore[misc]
    def __init__(self, kind: Any, name: str, text: str) -> None:
        self.type, self._name, self._text = kind, name, text

    def get_reference(self) -> str:
        return self._name

    def __str__(self) -> str:
        return self._text


def _typed(value: Any) -> str:
    return f"{value.type} {value.get_reference()}"


class Builder(ir.IRBuilder):  # type: ignore[misc]
    def __init__(self, block: Any) -> None:
        super().__init__(block)
        self._numbers = itertools.count()

    def _line(self, kind: Any, text: str) -> _Line:
        name = f"%v{next(self._numbers)}"
        self._insert(line := _Line(kind, name, f"{name} = {text}"))
        return line

    def _binary(self, op: str, a: Any, b: Any, flags: Sequence[str] = ()) -> _Line:
        return self._line(a.type, f"{op} {' '.join(flags)} {_typed(a)}, {b.get_reference()}")

    fadd, fsub = partialmethod(_binary, "fadd"), partialmethod(_binary, "fsub")
    fmul, fdiv = partialmethod(_binary, "fmul"), partialmethod(_binary, "fdiv")
    and_, or_ = partialmethod(_binary, "and"), partialmethod(_binary, "or")

    def compare(self, condition: str, a: Any, b: Any, truths: Any) -> _Line:
        """Of floats, neither of which may be NaN."""
        return self._line(truths, f"fcmp {_ORDERED[condition]} {_typed(a)}, {b.get_reference()}")

    def is_negative(self, whole: Any, truths: Any) -> _Line:
        return self._line(truths, f"icmp slt {_typed(whole)}, zeroinitializer")

    def select(self, truth: Any, then: Any, otherwise: Any) -> _Line:
        return self._line(then.type, f"select {_typed(truth)}, {_typed(then)}, {_typed(otherwise)}")

    def sext(self, value: Any, kind: Any) -> _Line:
        return self._line(kind, f"sext {_typed(value)} to {kind}")

    def bitcast(self, value: Any, kind: Any) -> Any:
        return value if value.type is kind else self._line(kind, f"bitcast {_typed(value)} to {kind}")

    def element(self, array: Any, index: Any, kind: Any = None) -> _Line:
        """Its address, as a pointer of that `kind` or of the array's."""
        text = f"getelementptr {array.type.pointee}, ptr {array.get_reference()}, i64 {index}"
        return self._line(kind or array.type, text)

    def load(self, cell: Any, align: int | None = None, volatile: bool = False) -> _Line:
        kind, end = cell.type.pointee, f", align {align}" if align else ""
        return self._line(kind, f"load {'volatile ' * volatile}{kind}, ptr {cell.get_reference()}{end}")

    def store(self, value: Any, cell: Any, align: int | None = None) -> None:
        end = f", align {align}" if align else ""
        self._insert(_Line(None, "", f"store {_typed(value)}, ptr {cell.get_reference()}{end}"))
