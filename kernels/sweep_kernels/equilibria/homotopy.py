"""Every isolated root of a system of polynomials, by following the complex roots of a simple system to it.

With a complex constant in the blend, no two paths meet on the way (Sommese and Wampler, *The Numerical
Solution of Systems of Polynomials Arising in Engineering and Science*). Each path of each set takes a lane.
"""

import cmath
import itertools
import math
from collections.abc import Sequence

import numpy as np

from sweep_kernels.bundles import Mask, in_slices
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.equilibria.complexes import Complex, length, solved, summed
from sweep_kernels.equilibria.polynomials import Polynomial, degree_of
from sweep_kernels.equilibria.scaling import balanced
from sweep_kernels.symbolic.graph import Node, Operand, Vector, equal, node, smaller, symbol, total, where

_GAMMA = cmath.exp(2.1731j)
_MOST_STEPS = 600
# Of what is left of the blend: the first step, the longest, and one so short that the path is stuck.
_FIRST_STEP, _LONGEST_STEP, _STUCK = 0.05, 0.999, 1e-7
# Newton's first correction must be within this share of the move, and the second within this share of that.
_PREDICTED, _CONTRACTED = 0.5, 0.1
# Of the scaled point: changes that are only rounding, a path that has arrived, and one that goes to infinity.
_NOISE, _ARRIVED, _GONE = 1e-9, 1e-8, 1e8
# A path ends when so little of the blend is left. One that sticks above the second figure is lost.
_NO_BLEND, _NEARLY_THERE = 1e-30, 1e-5
# A multiple root is reached only roughly, so an end with this much of an imaginary part may still be real.
_NEARLY_REAL = 1e-2
_LANES_AT_ONCE = 2**14


class Homotopy:
    def __init__(self, polynomials: Sequence[Polynomial], parameters: Vector) -> None:
        self._degrees, count = list(map(degree_of, polynomials)), len(polynomials)
        units, coefficients = balanced(polynomials)
        self._scaling = Formulas(
            [*units, *(c for polynomial in coefficients for c in polynomial.values())], parameters
        )
        self._polynomials = [{term: symbol(None) for term in polynomial} for polynomial in polynomials]
        start = [symbol(None) for _ in range(2 * count)]
        leaves = [*start, *(c for polynomial in self._polynomials for c in polynomial.values())]
        carried: tuple[Operand, ...] = (*start, *[0.0] * (4 * count), 1.0, _FIRST_STEP, 0.0)
        *ends, blend, step, steps = while_any(equal(0.0, 0.0), carried, self._stepped)
        point = _pairs(ends[: 2 * count])
        size = length(point)
        is_real = (total(abs(z.imag) for z in point) <= _NEARLY_REAL * size + _ARRIVED) & (size < _GONE)
        is_lost = (blend > _NEARLY_THERE) & ((step < _STUCK) | (steps >= _MOST_STEPS))
        self._tracking = Formulas(
            [where(is_lost, 1.0, 0.0), *(where(is_real, z.real, math.nan) for z in point)], leaves
        )
        turns = np.array(list(itertools.product(*(np.arange(d) / d for d in self._degrees))))
        self._starts = np.exp(2j * np.pi * turns).view(np.float64).T

    def __call__(self, parameters: Floats) -> tuple[Floats, Mask]:
        """The real ends by (path, unknown, set), or NaN. And the sets in which a path was lost."""
        count, paths = len(self._degrees), self._starts.shape[1]
        units, coefficients = np.split(self._scaling(parameters), [count])
        ends = np.empty((1 + count, parameters.shape[1], paths))
        for subset in in_slices(parameters.shape[1], _LANES_AT_ONCE // paths):
            # Neighbouring sets take much the same steps along the same path.
            sets = subset.stop - subset.start
            lanes = np.vstack(
                [np.repeat(self._starts, sets, axis=1), np.tile(coefficients[:, subset], paths)]
            )
            ends[:, subset] = self._tracking(lanes).reshape(1 + count, paths, sets).swapaxes(1, 2)
        return ends[1:].transpose(2, 0, 1) * units, ends[0].any(axis=1)

    def _stepped(self, carried: Vector) -> tuple[Node, Vector]:
        count, (blend, step, steps) = len(self._degrees), carried[-3:]
        point, rates, bends = (_pairs(carried[2 * count * k :][: 2 * count]) for k in range(3))
        # The first round only finds the rates.
        move = where(steps > 0.0, blend * step, 0.0)
        guess = [z + (rate + bend * move) * move for z, rate, bend in zip(point, rates, bends, strict=True)]
        start: tuple[Operand, ...] = (*_flat(guess), *_flat(rates), 0.0, 0.0, 0.0)
        *found, first, second, _ = while_any(
            equal(0.0, 0.0), start, lambda point: self._corrected(point, blend - move)
        )
        size = length(point) + _NOISE
        accepted = (first <= _PREDICTED * move * length(rates) + _NOISE * size) & (
            second <= _CONTRACTED * first + _NOISE * size
        )
        # Half the second derivative at the new point, of the cubic through both points with their rates.
        inverse = where(move > 0.0, 1.0 / move, 0.0)
        found += [
            (old_rate + 2.0 * rate - 3.0 * (new - old) * inverse) * inverse
            for old, new, old_rate, rate in zip(
                _flat(point), found[: 2 * count], _flat(rates), found[2 * count :], strict=True
            )
        ]
        found = [where(accepted, *pair) for pair in zip(found, carried, strict=False)]
        blend = where(accepted, blend - move, blend)
        is_easy = second <= 0.2 * _CONTRACTED * first + _NOISE * size
        step = where(accepted, where(is_easy, smaller(step * (2.0 - step), _LONGEST_STEP), step), 0.5 * step)
        left = blend * length(_pairs(found[2 * count : 4 * count]))
        going = (left > _ARRIVED * size) | (blend > _NEARLY_THERE)
        going &= (size < _GONE) & (blend > _NO_BLEND) & (step >= _STUCK) & (steps < _MOST_STEPS)
        return going, (*found, blend, step, steps + 1.0)

    def _corrected(self, carried: Vector, blend: Node) -> tuple[Node, Vector]:
        """One of two steps of Newton's method. Also the rates as the blend falls, and both steps' lengths."""
        count, (_, last, rounds) = len(self._degrees), carried[-3:]
        point = _pairs(carried[: 2 * count])
        powers: dict[tuple[int, ...], Complex] = {(): Complex(node(1.0))}

        def power(term: tuple[int, ...]) -> Complex:
            if term not in powers:
                powers[term] = point[term[0]] if len(term) == 1 else power(term[:-1]) * point[term[-1]]
            return powers[term]

        gamma, share, lines = Complex(node(_GAMMA.real), node(_GAMMA.imag)), 1.0 - blend, []
        for i, (polynomial, degree) in enumerate(zip(self._polynomials, self._degrees, strict=True)):
            value = summed(power(term) * c for term, c in polynomial.items())
            simple = gamma * (power((i,) * degree) - power(()))
            line = [
                summed(
                    power(_less(term, j)) * (c * float(term.count(j)))
                    for term, c in polynomial.items()
                    if j in term
                )
                * share
                for j in range(count)
            ]
            line[i] += gamma * power((i,) * (degree - 1)) * (blend * float(degree))
            lines.append([*line, value * share + simple * blend, simple - value])
        correction, rates = solved(lines)
        point = [z - change for z, change in zip(point, correction, strict=True)]
        return rounds < 1.0, (*_flat(point), *_flat(rates), last, length(correction), rounds + 1.0)


def _less(term: tuple[int, ...], j: int) -> tuple[int, ...]:
    return term[: term.index(j)] + term[term.index(j) + 1 :]


def _pairs(parts: Sequence[Node]) -> list[Complex]:
    return list(map(Complex, parts[::2], parts[1::2]))


def _flat(numbers: Sequence[Complex]) -> Vector:
    return tuple(part for z in numbers for part in (z.real, z.imag))
