"""What a method gives, and the explicit Runge-Kutta methods, on tuples and for any right-hand side."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from sweep_kernels.compiler.repeating import LONG_VECTOR, each, for_each
from sweep_kernels.stepping import dop853
from sweep_kernels.stepping.interpolants import Polynomial, derivative, from_nested, mean, value
from sweep_kernels.symbolic.graph import Node, Operand, Vector, node, total, where

Rate = Callable[[Node, Vector], Vector]

# Times the rates that the step itself met. All are rates along one smooth stretch of the orbit.
_WILDEST = 10.0


class Path(NamedTuple):
    """The way that a step goes. Each part is worked out when it is called for, and costs nothing otherwise.

    `slopes` are the polynomials' at the two ends, which a method may know more cheaply.
    """

    polynomials: Callable[[], tuple[Polynomial, ...]]
    slopes: Callable[[], tuple[Vector, Vector]]
    mean: Callable[[], Vector]

    @classmethod
    def along(cls, polynomials: Callable[[], tuple[Polynomial, ...]]) -> "Path":
        def slopes() -> tuple[Vector, Vector]:
            terms = tuple(zip(*polynomials(), strict=True))
            return terms[1], each(lambda *p: value(derivative(p), 1.0), *terms)

        return cls(polynomials, slopes, lambda: each(lambda *p: mean(p), *zip(*polynomials(), strict=True)))


class Step(NamedTuple):
    """Each of `errors` estimates the local error per unit of time. An `unsound` step is worth nothing.

    `damped` says how far errors in the rates move the end, where that is less than they times the step.
    `probe` gives a small change in the end, and the change that it makes in the rates.
    """

    end: Vector
    errors: tuple[Vector, ...]
    path: Path
    unsound: Node | None = None
    damped: Callable[[Vector], Vector] | None = None
    probe: Callable[[], tuple[Vector, Vector]] | None = None


def moved(x: Vector, h: Operand, rate: Vector) -> Vector:
    return each(lambda start, speed: start + h * speed, x, rate)


def weighted(weights: Sequence[float], stages: Sequence[Vector], start: Vector = ()) -> Vector:
    terms = [(weight, stage) for weight, stage in zip(weights, stages, strict=True) if weight]
    if len(stages[0]) >= LONG_VECTOR:
        weights, stages = zip(*[(1.0, start)] * bool(start), *terms, strict=True)
        return each(
            lambda *rates: total(x * weight for weight, x in zip(weights, rates, strict=True)), *stages
        )
    # Stage by stage, so that neighbouring operations do not wait for each other.
    sums = start or (node(0.0),) * len(stages[0])
    for weight, stage in terms:
        sums = moved(sums, weight, stage)
    return sums


def advanced(x: Vector, h: Node, weights: Sequence[float], stages: Sequence[Vector]) -> Vector:
    """`x`, moved by the weighted stages. Over long vectors that is one loop."""
    if len(x) < LONG_VECTOR:
        return moved(x, h, weighted(weights, stages))
    weights, stages = zip(*(pair for pair in zip(weights, stages, strict=True) if pair[0]), strict=True)
    return each(lambda start, *rates: start + h * total(map(Node.__mul__, rates, weights)), x, *stages)


def times(h: Node, rate: Vector) -> Vector:
    return each(lambda speed: h * speed, rate)


def defect(f: Rate, t: Node, h: Node, polynomials: tuple[Polynomial, ...]) -> Vector:
    """By how much the dense output fails the equations, halfway along the step."""
    midway = for_each(lambda *p: (value(p, 0.5), value(derivative(p), 0.5)), *zip(*polynomials, strict=True))
    (state, slopes), per_h = zip(*midway, strict=True), 1.0 / h
    return each(lambda rate, slope: rate - per_h * slope, f(t + 0.5 * h, state), slopes)


def _interpolant(x: Node, change: Node, first: Node, last: Node, *more: Node) -> Polynomial:
    """Hermite's cubic, from the slopes `first` and `last`, and `more` terms that keep both its ends."""
    return from_nested([x, change, first - change, 2.0 * change - first - last, *more])


def rk4_step(f: Rate, t: Node, x: Vector, h: Node) -> Step:
    """The classical method. Its third-order error estimate, or its cubic, costs a fifth evaluation."""
    half, sixth = 0.5 * h, h * (1 / 6)
    k1 = f(t, x)
    k2 = f(t + half, moved(x, half, k1))
    # Summing as it goes frees the registers that the earlier stages would hold.
    third, slope = moved(x, half, k2), moved(k1, 2, k2)
    k3 = f(t + half, third)
    fourth, slope = moved(x, h, k3), moved(slope, 2, k3)
    k4 = f(t + h, fourth)
    slope = moved(slope, 1, k4)
    end = moved(x, sixth, slope)
    k5 = f(t + h, end)
    slopes = times(h, k1), times(h, k5)
    path = Path(
        lambda: for_each(_interpolant, x, times(sixth, slope), *slopes),
        lambda: slopes,
        lambda: moved(x, sixth, weighted((1, 1, 1), (k1, k2, k3))),
    )
    return Step(end, (weighted((1 / 6, -1 / 6), (k4, k5)),), path)


def _is_tame(stages: Vector, checked: int) -> Node:
    """At a stiff equilibrium a vast step can pass, since rounding hides its instability from the stages.

    The later ones, which no error estimate sees, may then blow up, and a straight line is the better path.
    """
    return total(map(abs, stages[checked:])) <= _WILDEST * total(map(abs, stages[:checked]))


def dop853_step(f: Rate, t: Node, x: Vector, h: Node) -> Step:
    """Dormand and Prince's eighth-order method, with error estimates of orders five and three.

    Its dense output has order seven, and costs four more evaluations.
    """

    def extended(k: list[Vector], nodes: Sequence[float], stages: Sequence[Sequence[float]]) -> list[Vector]:
        for offset, weights in zip(nodes, stages, strict=True):
            k = [*k, f(t + offset * h, advanced(x, h, weights, k))]
        return k

    k = extended([f(t, x)], dop853.NODES[1:], dop853.STAGES[1:])
    slope = weighted(dop853.WEIGHTS, k)
    errors = weighted(dop853.ERROR_5, k), weighted((1, *(-b for b in dop853.WEIGHTS_3)), (slope, *k))
    end = moved(x, h, slope)

    def polynomials() -> tuple[Polynomial, ...]:
        last = f(t + h, end)
        every = extended([*k, last], dop853.DENSE_NODES, dop853.DENSE_STAGES)
        more = [times(h, weighted(weights, every)) for weights in dop853.DENSE_WEIGHTS]
        found = for_each(_interpolant, x, change := times(h, slope), times(h, k[0]), times(h, last), *more)

        def tamed(*args: Node) -> Polynomial:
            line, stages, polynomial = args[:2], args[2 : 2 + len(every)], args[2 + len(every) :]
            is_tame = _is_tame(stages, len(k))
            return tuple(where(is_tame, *pair) for pair in zip_longest(polynomial, line, fillvalue=0.0))

        return for_each(tamed, x, change, *every, *zip(*found, strict=True))

    averaging = [b * (1 - c) for b, c in zip(dop853.WEIGHTS, dop853.NODES, strict=True)]
    path = Path(
        polynomials,
        lambda: (times(h, k[0]), times(h, f(t + h, end))),
        lambda: advanced(x, h, averaging, k),
    )

    def probe() -> tuple[Vector, Vector]:
        # The last stage is at the end's time too.
        return moved(end, -1, advanced(x, h, dop853.STAGES[-1], k[:-1])), moved(f(t + h, end), -1, k[-1])

    return Step(end, errors, path, probe=probe)
