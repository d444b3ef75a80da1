"""exp, log, pow, sin, cos, tan and tanh in plain arithmetic, so that they vectorise like the rest.

Each is a range reduction and a Taylor polynomial, good to a few units in the last place. They rely on
every rounding being as written, so the compiler never contracts them.
"""

import math
import struct
from collections.abc import Callable, Sequence

from sweep_kernels.symbolic.graph import Node, Operand, apply, equal, fma, larger, node, smaller, where
from sweep_kernels.symbolic.remainders import EXACT_STEPS
from sweep_kernels.symbolic.special import bessel_i

# Adding this rounds to a whole number, which then sits in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_BIAS = 1023
_SMALLEST_NORMAL = 2.0**-1022
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LARGEST_REDUCED_ANGLE = 1e12


def _bits(value: float) -> int:
    return int(struct.unpack("<Q", struct.pack("<d", value))[0])


def _pattern(bits: int) -> Node:
    return Node("bits", data=bits % 2**64)


def _shift(value: Node, places: int) -> Node:
    return apply("shift", value, data=places)


def _with_sign_of(value: Node, sign: Node) -> Node:
    return apply("bit_xor", value, apply("bit_and", sign, -0.0))


def _polynomial(x: Node, coefficients: Sequence[Operand]) -> Node:
    """Estrin's scheme, lowest power first: a shorter chain of dependent steps than Horner's."""
    terms = list(map(node, coefficients))
    while len(terms) > 1:
        pairs = [fma(high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def power_of_two(whole: Node) -> Node:
    return _shift(whole + (_ROUNDER + _BIAS), 52)


def binary_exponent(positive: Node) -> Node:
    """floor(log2(x)) for a normal x."""
    return apply("bit_xor", _shift(positive, -52), 2.0**52) - (2.0**52 + _BIAS)


def _scale(value: Node, doublings: Node) -> Node:
    """Two factors span all the floats, which one cannot."""
    whole = smaller(2.0 * (_BIAS - 1), larger(-2.0 * (_BIAS - 1), doublings))
    half = fma(whole, 0.5, _ROUNDER) - _ROUNDER
    return value * power_of_two(half) * power_of_two(whole - half)


def rough_inverse_root(positive: Node, halvings: int) -> Node:
    """x ** -(1 / 2**halvings) to within 13%, read off the bits, which are nearly a logarithm."""
    one = _bits(1.0)
    return apply("bit_sub", _pattern(one + (one >> halvings)), _shift(positive, -halvings))


def rough_power(positive: Node, exponent: float) -> Node:
    """x ** exponent to within 7%, likewise, for an exponent between -1/2 and 1/2."""
    logarithm = apply("bit_xor", _shift(abs(positive), -32), 2.0**52) - (2.0**52 + _BIAS * 2**20)
    return _shift(fma(logarithm, exponent, _ROUNDER + (_BIAS - 0.03) * 2**20), 32)


def _reduced_expm1(x: Node, tail: Operand) -> tuple[Node, Node]:
    """k and q with exp(x + tail) = 2**k * (1 + q)."""
    k = fma(x, 1 / _LN2[0], _ROUNDER) - _ROUNDER
    r = fma(k, -_LN2[1], fma(k, -_LN2[0], x)) + tail
    return k, fma(r * r, _polynomial(r, [1 / math.factorial(i) for i in range(2, 14)]), r)


def _exp(x: Node, tail: Operand = 0.0) -> Node:
    k, q = _reduced_expm1(smaller(710.0, larger(-746.0, x)), tail)
    # Two factors reach the subnormal numbers and infinity, which one exponent field cannot.
    half = fma(k, 0.5, _ROUNDER) - _ROUNDER
    first = power_of_two(half)
    return fma(q, first, first) * power_of_two(k - half)


def _expm1(x: Node) -> Node:
    k, q = _reduced_expm1(smaller(710.0, larger(-40.0, x)), 0.0)
    half = power_of_two(k - 1.0)
    return where(equal(k, 0.0), q, 2.0 * fma(half, q, half - 0.5))


def _tanh(x: Node) -> Node:
    expm1 = _expm1(2.0 * smaller(20.0, abs(x)))
    return _with_sign_of(expm1 / (expm1 + 2.0), x)


def _split_for_log(x: Node) -> tuple[Node, Node]:
    """k and m with x = 2**k * m, and m between sqrt(1/2) and sqrt(2)."""
    subnormal = x < _SMALLEST_NORMAL
    x = where(subnormal, x * 2.0**64, x)
    moved = apply("bit_sub", x, _pattern(_bits(math.sqrt(0.5)) - _bits(1.0)))
    fraction = apply("bit_and", moved, _pattern(2**52 - 1))
    m = apply("bit_sub", fraction, _pattern(-_bits(math.sqrt(0.5))))
    return binary_exponent(moved) - where(subnormal, 64.0, 0.0), m


def _atanh_tail(s: Node) -> Node:
    """2 atanh(s) - 2 s."""
    square = s * s
    return s * square * _polynomial(square, [2 / i for i in range(3, 25, 2)])


def _log_or_special(x: Node, ordinary: Node) -> Node:
    special = where(equal(x, 0.0), -math.inf, where(x < 0.0, math.nan, x))
    return where((x > 0.0) & (x < math.inf), ordinary, special)


def _log(x: Node) -> Node:
    k, m = _split_for_log(x)
    f = m - 1.0
    s = f / (m + 1.0)
    return _log_or_special(x, fma(k, _LN2[0], f + fma(k, _LN2[1], fma(-s, f, _atanh_tail(s)))))


def _double_length_log(x: Node) -> tuple[Node, Node]:
    """log(x) as a sum of two floats, since a large power magnifies its rounding error."""
    k, m = _split_for_log(x)
    f, inverse = m - 1.0, 1.0 / (m + 1.0)
    s = f * inverse
    s_low = fma(-s, f, fma(s, -2.0, f)) * inverse
    whole = k * _LN2[0]
    head = whole + 2.0 * s
    low = fma(k, _LN2[1], fma(k, _LN2[0], -whole)) + ((whole - head) + 2.0 * s)
    low = fma(s_low, fma(2.0 * s, s, 2.0), low) + _atanh_tail(s)
    high = head + low
    return _log_or_special(x, high), (head - high) + low


def _pow(x: Node, y: Node) -> Node:
    high, low = _double_length_log(abs(x))
    product = y * high
    size = _exp(product, where(abs(product) < 746.0, fma(y, low, fma(y, high, -product)), 0.0))
    size = where(equal(y, 0.0) | (equal(abs(x), 1.0) & equal(y, y)) | equal(x, 1.0), 1.0, size)
    whole = equal(apply("floor", y), y)
    odd = whole & ~equal(apply("floor", 0.5 * y), 0.5 * y)
    undefined = (x < 0.0) & (x > -math.inf) & ~whole
    return where(undefined, math.nan, where(odd, _with_sign_of(size, x), size))


def _quarter_turns(x: Node, extra: int) -> Node:
    """sin(x + extra * pi / 2)."""
    rounded = fma(x, 1 / _HALF_PI[0], _ROUNDER)
    k, r = rounded - _ROUNDER, x
    for part in _HALF_PI:
        r = fma(k, -part, r)
    square = r * r
    taylor = [(-1) ** (i // 2) / math.factorial(i) for i in range(19)]
    sine = fma(r * square, _polynomial(square, taylor[3::2]), r)
    cosine = fma(square, _polynomial(square, taylor[2::2]), 1.0)
    turns = rounded + float(extra)
    odd = apply("bit_xor", _shift(turns, 63), 1.0) < 0.0
    return _with_sign_of(where(odd, cosine, sine), _shift(turns, 62))


def _trigonometric(name: str, ordinary: Callable[[Node], Node]) -> Callable[[Node], Node]:
    """Huge angles, which need hundreds of digits of pi, go to the C library."""

    def function(x: Node) -> Node:
        return apply("libm_where", abs(x) > _LARGEST_REDUCED_ANGLE, x, ordinary(x), data=name)

    return function


EXPANSIONS: dict[str, Callable[..., Node]] = {
    "scale": _scale,
    "exponent": lambda x: binary_exponent(abs(x)),
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "pow": _pow,
    "tanh": _tanh,
    "besseli": bessel_i,
    "sin": _trigonometric("sin", lambda x: _quarter_turns(x, 0)),
    "cos": _trigonometric("cos", lambda x: _quarter_turns(x, 1)),
    "tan": _trigonometric("tan", lambda x: _quarter_turns(x, 0) / _quarter_turns(x, 1)),
    **EXACT_STEPS,
}
