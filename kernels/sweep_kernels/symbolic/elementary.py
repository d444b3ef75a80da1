"""Elementary functions in plain arithmetic, so that they vectorise, and have the same bits on any processor.

Each is a range reduction and a polynomial, good to a few units in the last place. They rely on
every rounding being as written, so the compiler never contracts them.
"""

import math
import struct
from collections.abc import Callable, Sequence
from functools import partial

from sweep_kernels.symbolic.graph import (
    Node,
    Operand,
    Vector,
    apply,
    equal,
    fma,
    larger,
    node,
    smaller,
    where,
)
from sweep_kernels.symbolic.remainders import EXACT_STEPS
from sweep_kernels.symbolic.special import bessel_i

# Adding this rounds to a whole number, which then sits in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_BIAS = 1023
_SMALLEST_NORMAL = 2.0**-1022
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LOG10_E = (0.4342944819032518, 1.098319650216765e-17)
_LARGEST_REDUCED_ANGLE = 1e12
# The hexadecimal digits of 2 / pi, as far as the largest float needs them. A float holds 13.
_TWO_OVER_PI = (
    "a2f9836e4e441529fc2757d1f534ddc0db6295993c439041fe5163abdebbc561b7246e3a424dd2e006492eea09d1921cfe1d"
    "eb1cb129a73ee88235f52ebb4484e99c7026b45f7e413991d639835339f49c845f8bbdf9283b1ff897ffde05980fef2f118b"
    "5a0a6d1f6d367ecf27cb09b74f463f669e5fea2d7527bac7ebe5f17b3d0739f78a5292ea6bfb5fb11f8d5d0856033046fc7"
)
# A Chebyshev fit of (1 + 2 x) exp(x^2) erfc(x), in powers of (x - 4) / (x + 4), to 2e-17 for x up to 28. See
# Shepherd and Laframboise, "Chebyshev Approximation of (1 + 2x) exp(x^2) erfc x in 0 <= x < infinity".
_ERFC = (
    *(1.2329951186255526, -0.1396211168405629, 0.01537965210262074, 0.06809705425473732),
    *(-0.10103906603635213, 0.09373283499679412, -0.06633036581152939, 0.03716751556249286),
    *(-0.016197734059115006, 0.005031969755895426, -0.00075777334141333, -0.00019925550755614952),
    *(0.000150622243948303, -2.4403169244974074e-05, -1.1224789135154701e-05, 5.7178872846321855e-06),
    *(3.0135049944875397e-07, -8.351619688696847e-07, 6.270727157198311e-08, 1.1534943745754157e-07),
    *(-7.71541861441783e-09, -1.3670989863347383e-08, -1.8206098680308682e-09),
)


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


def _exp(x: Node, tail: Operand = 0.0, halvings: float = 0.0) -> Node:
    k, q = _reduced_expm1(smaller(711.0, larger(-746.0, x)), tail)
    # Two factors reach the subnormal numbers and infinity, which one exponent field cannot.
    half = fma(k, 0.5, _ROUNDER) - _ROUNDER
    first = power_of_two(half)
    return fma(q, first, first) * power_of_two(k - half - halvings)


def _expm1(x: Node) -> Node:
    k, q = _reduced_expm1(smaller(710.0, larger(-40.0, x)), 0.0)
    half = power_of_two(k - 1.0)
    return where(equal(k, 0.0), q, 2.0 * fma(half, q, half - 0.5))


def _tanh(x: Node) -> Node:
    expm1 = _expm1(2.0 * smaller(20.0, abs(x)))
    return _with_sign_of(expm1 / (expm1 + 2.0), x)


def _cosh(x: Node) -> Node:
    half = _exp(abs(x), halvings=1.0)
    return half + 0.25 / half


def _sinh(x: Node) -> Node:
    half, square = _exp(abs(x), halvings=1.0), x * x
    series = fma(x * square, _polynomial(square, [1 / math.factorial(i) for i in range(3, 21, 2)]), x)
    return where(abs(x) < 1.0, series, _with_sign_of(half - 0.25 / half, x))


def _erfc(x: Node) -> Node:
    size = smaller(28.0, abs(x))
    square, t = size * size, (size - 4.0) / (size + 4.0)
    scaled = fma(t, fma(t, _polynomial(t, _ERFC[2:]), _ERFC[1]), _ERFC[0]) / fma(2.0, size, 1.0)
    tail = where(equal(x, 0.0), 1.0, scaled * _exp(-square, fma(-size, size, square)))
    return where(x < 0.0, 2.0 - tail, tail)


def _erf(x: Node) -> Node:
    taylor = [(-1) ** i * 2 / math.sqrt(math.pi) / (math.factorial(i) * (2 * i + 1)) for i in range(18)]
    return where(abs(x) < 1.0, x * _polynomial(x * x, taylor), _with_sign_of(1.0 - _erfc(abs(x)), x))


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


def _log10(x: Node) -> Node:
    """Whole at the powers of ten."""
    high, low = _double_length_log(x)
    return _log_or_special(x, fma(high, _LOG10_E[0], fma(high, _LOG10_E[1], low * _LOG10_E[0])))


def _pow(x: Node, y: Node) -> Node:
    high, low = _double_length_log(abs(x))
    product = y * high
    size = _exp(product, where(abs(product) < 746.0, fma(y, low, fma(y, high, -product)), 0.0))
    size = where(equal(y, 0.0) | (equal(abs(x), 1.0) & equal(y, y)) | equal(x, 1.0), 1.0, size)
    whole = equal(apply("floor", y), y)
    odd = whole & ~equal(apply("floor", 0.5 * y), 0.5 * y)
    undefined = (x < 0.0) & (x > -math.inf) & ~whole
    return where(undefined, math.nan, where(odd, _with_sign_of(size, x), size))


def _quarter_turns(x: Node) -> tuple[Node, Node]:
    """How many there are in x, with _ROUNDER added, and the angle that is left."""
    rounded = fma(x, 1 / _HALF_PI[0], _ROUNDER)
    k, r = rounded - _ROUNDER, x
    for part in _HALF_PI:
        r = fma(k, -part, r)
    return rounded, r


def _quarter_turns_of_huge(x: Node) -> tuple[Node, Node]:
    """Each product with some digits of 2 / pi is exact as two floats, which then lose their whole turns."""
    rounded, high, low = node(_ROUNDER), node(0.0), node(0.0)
    for first in range(0, len(_TWO_OVER_PI), 13):
        digits = float.fromhex("0." + _TWO_OVER_PI[first : first + 13])
        for term in (product := x * digits, fma(x, digits, -product)):
            term -= 4.0 * apply("floor", fma(term, 0.25, 0.5))
            added = (both := high + term) - high
            low += (high - (both - added)) + (term - added)
            whole = (both + _ROUNDER) - _ROUNDER
            rounded, high = rounded + whole, both - whole
        x *= 2.0**-52
    return rounded, fma(high, _HALF_PI[0], fma(low, _HALF_PI[0], high * _HALF_PI[1]))


def _sine(rounded: Node, r: Node, extra: int) -> Node:
    """Of an angle in quarter turns, with so many `extra`."""
    square = r * r
    taylor = [(-1) ** (i // 2) / math.factorial(i) for i in range(19)]
    sine = fma(r * square, _polynomial(square, taylor[3::2]), r)
    cosine = fma(square, _polynomial(square, taylor[2::2]), 1.0)
    turns = rounded + float(extra)
    odd = apply("bit_xor", _shift(turns, 63), 1.0) < 0.0
    return _with_sign_of(where(odd, cosine, sine), _shift(turns, 62))


def _atan2(y: Node, x: Node) -> Node:
    is_steep, is_even = abs(y) > abs(x), equal(abs(y), abs(x))
    ratio = where(is_steep, abs(x), abs(y)) / where(is_steep, abs(y), abs(x))
    ratio = where(is_even, where(equal(x, 0.0), 0.0, 1.0), ratio)
    # Above a half, the angle is measured from the diagonal.
    is_far = ratio > 0.5
    r = where(is_far, (ratio - 1.0) / (ratio + 1.0), ratio)
    angle = fma(r * (r * r), _polynomial(r * r, [(-1) ** (i // 2) / i for i in range(3, 53, 2)]), r)
    quarters = where(is_far, 0.5, 0.0)
    for is_mirrored, about in ((is_steep, 1.0), (_with_sign_of(node(1.0), x) < 0.0, 2.0)):
        quarters, angle = where(is_mirrored, about - quarters, quarters), where(is_mirrored, -angle, angle)
    return _with_sign_of(fma(quarters, _HALF_PI[0], fma(quarters, _HALF_PI[1], angle)), y)


def _other_leg(x: Node) -> Node:
    return apply("sqrt", fma(-x, x, 1.0))


def _waves(rounded: Node, r: Node) -> Vector:
    sine, cosine = _sine(rounded, r, 0), _sine(rounded, r, 1)
    return sine, cosine, sine / cosine


def waves_of_huge(x: Node) -> Vector:
    """Its sine, cosine and tangent."""
    return _waves(*_quarter_turns_of_huge(x))


def _trigonometric(which: int, x: Node) -> Node:
    """The compiler takes a huge angle, which needs hundreds of digits of pi, to `waves_of_huge`."""
    ordinary = _waves(*_quarter_turns(x))[which]
    return apply("unless_huge", abs(x) > _LARGEST_REDUCED_ANGLE, x, ordinary, data=which)


EXPANSIONS: dict[str, Callable[..., Node]] = {
    "scale": _scale,
    "exponent": lambda x: binary_exponent(abs(x)),
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log10": _log10,
    "pow": _pow,
    "sinh": _sinh,
    "cosh": _cosh,
    "erf": _erf,
    "erfc": _erfc,
    "asin": lambda x: _atan2(x, _other_leg(x)),
    "acos": lambda x: _atan2(_other_leg(x), x),
    "atan": lambda x: _atan2(x, node(1.0)),
    "atan2": _atan2,
    "tanh": _tanh,
    "besseli": bessel_i,
    **{name: partial(_trigonometric, which) for which, name in enumerate(("sin", "cos", "tan"))},
    **EXACT_STEPS,
}
