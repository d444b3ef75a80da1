"""An LLVM builder that writes its commonest instructions straight to text.

llvmlite's own objects for them take as long to make and print as LLVM takes to compile them.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partialmethod
from typing import Any, TypeVar

from llvmlite import ir

INT = ir.IntType(64)
_Item = TypeVar("_Item")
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
        self._numbers, self._vacant = itertools.count(), defaultdict[int, list[Any]](list)

    def _line(self, kind: Any, text: str) -> _Line:
        name = f"%v{next(self._numbers)}"
        self._block.instructions.insert(self._anchor, line := _Line(kind, name, f"{name} = {text}"))
        self._anchor += 1
        return line

    def _binary(self, op: str, a: Any, b: Any) -> _Line:
        return self._line(a.type, f"{op} {_typed(a)}, {b.get_reference()}")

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

    def fneg(self, value: Any) -> _Line:
        return self._line(value.type, f"fneg {_typed(value)}")

    def spread(self, number: Any, kind: Any) -> _Line:
        first = self._line(kind, f"insertelement {kind} undef, {_typed(number)}, i32 0")
        return self._line(
            kind, f"shufflevector {_typed(first)}, {kind} undef, <{kind.count} x i32> zeroinitializer"
        )

    def call_quickly(self, function: Any, args: Sequence[Any]) -> _Line:
        """One that returns a value of its last argument's type."""
        kind = args[-1].type
        return self._line(kind, f"call {kind} {function.get_reference()}({', '.join(map(_typed, args))})")

    def sext(self, value: Any, kind: Any) -> _Line:
        return self._line(kind, f"sext {_typed(value)} to {kind}")

    def bitcast(self, value: Any, kind: Any) -> Any:
        return value if value.type is kind else self._line(kind, f"bitcast {_typed(value)} to {kind}")

    def element(self, array: Any, index: Any, kind: Any = None) -> _Line:
        """Its address, as a pointer of that `kind` or of the array's."""
        text = f"getelementptr {array.type.pointee}, ptr {array.get_reference()}, i64 {index}"
        return self._line(kind or array.type, text)

    @contextmanager
    def counting(self, start: Any, stop: Any, stride: int) -> Iterator[tuple[Any, Any]]:
        """Yields the counter, and the block that follows the loop."""
        before = self.block
        body, after = (self.append_basic_block() for _ in range(2))
        self.cbranch(self.icmp_signed("<", start, stop), body, after)
        self.position_at_end(body)
        counter = self.phi(INT)
        counter.add_incoming(start, before)
        yield counter, after
        following = self.add(counter, INT(stride))
        counter.add_incoming(following, self.block)
        self.cbranch(self.icmp_signed("<", following, stop), body, after)
        self.position_at_end(after)

    def room(self, kind: Any, count: int) -> Any:
        """On the stack, for as long as the function runs."""
        if self._vacant[count]:
            return self._vacant[count].pop()
        current = self.block
        self.position_at_start(self.function.entry_basic_block)
        room = self.alloca(kind, INT(count))
        self.position_at_end(current)
        return room

    def vacate(self, room: Any) -> None:
        """The next that is wanted of its size will be this one, which is still in the cache."""
        self._vacant[room.operands[0].constant].append(room)

    def end_block(self) -> None:
        """The time to compile one grows as the square of its length, and LLVM would merge a plain branch.

        So this one returns if the function's first argument is null, which it never is.
        """
        pointer, following, out = self.function.args[0], self.append_basic_block(), self.append_basic_block()
        self.cbranch(self.icmp_unsigned("!=", pointer, pointer.type(None)), following, out).set_weights(
            [999, 1]
        )
        self.position_at_end(out)
        self.ret_void()
        self.position_at_end(following)

    def in_blocks(self, items: Iterable[_Item], most: int) -> Iterator[_Item]:
        for count, item in enumerate(items):
            if count and count % most == 0:
                self.end_block()
            yield item

    def load(self, cell: Any, align: int | None = None, volatile: bool = False) -> _Line:
        kind, end = cell.type.pointee, f", align {align}" if align else ""
        return self._line(kind, f"load {'volatile ' * volatile}{kind}, ptr {cell.get_reference()}{end}")

    def store(self, value: Any, cell: Any, align: int | None = None) -> None:
        end = f", align {align}" if align else ""
        self._insert(_Line(None, "", f"store {_typed(value)}, ptr {cell.get_reference()}{end}"))
