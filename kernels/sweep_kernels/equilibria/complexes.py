"""Complex numbers on the graph, and small linear systems of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

from sweep_kernels.symbolic.graph import Node, larger, node, where

_ZERO = node(0.0)


def _product(a: Node, b: Node) -> Node:
    return _ZERO if a.value == 0 or b.value == 0 else a * b


@dataclass(frozen=True)
class Complex:
    real: Node
    imag: Node = _ZERO

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Complex | Node") -> "Complex":
        other = other if isinstance(other, Complex) else Complex(other)
        return Complex(
            _product(self.real, other.real) - _product(self.imag, other.imag),
            _product(self.real, other.imag) + _product(self.imag, other.real),
        )

    @property
    def size(self) -> Node:
        return abs(self.real) + abs(self.imag)

    @property
    def inverse(self) -> "Complex":
        return Complex(self.real, -self.imag) * (1.0 / (self.real * self.real + self.imag * self.imag))


def summed(terms: Iterable[Complex]) -> Complex:
    return reduce(Complex.__add__, terms, Complex(_ZERO))


def length(vector: Sequence[Complex]) -> Node:
    """NaN if the last entry is, as it is after a singular solve."""
    return larger(*(z.size for z in vector))


def solved(lines: list[list[Complex]]) -> list[list[Complex]]:
    """The solution for each right-hand side, which follow the matrix in its lines. Each lane pivots."""
    n = len(lines)
    for k in range(n):
        for i in range(k + 1, n):
            swaps = lines[i][k].size > lines[k][k].size
            for j in range(k, len(lines[k])):
                lines[k][j], lines[i][j] = (
                    _either(swaps, lines[i][j], lines[k][j]),
                    _either(swaps, lines[k][j], lines[i][j]),
                )
        inverse = lines[k][k].inverse
        lines[k][k + 1 :] = [entry * inverse for entry in lines[k][k + 1 :]]
        for line in (*lines[:k], *lines[k + 1 :]):
            line[k + 1 :] = [a - line[k] * b for a, b in zip(line[k + 1 :], lines[k][k + 1 :], strict=True)]
    return [list(column) for column in zip(*(line[n:] for line in lines), strict=True)]


def _either(mask: Node, a: Complex, b: Complex) -> Complex:
    imag = _ZERO if a.imag.value == b.imag.value == 0 else where(mask, a.imag, b.imag)
    return Complex(where(mask, a.real, b.real), imag)
