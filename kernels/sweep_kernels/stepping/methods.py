"""Runge-Kutta steps on tuples, for any right-hand side."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sweep_kernels.stepping import dop853
from sweep_kernels.symbolic.graph import Node, Operand, Vector, total

Rate = Callable[[Node, Vector], Vector]


class Step(NamedTuple):
    """Each of `errors` estimates the local error per unit of time. `mean` is the state's over the step."""

    end: Vector
    mean: Vector
    errors: tuple[Vector, ...]


def _moved(x: Vector, h: Operand, rate: Vector) -> Vector:
    return tuple(start + h * speed for start, speed in zip(x, rate, strict=True))


def _weighted(weights: Sequence[float], stages: Sequence[Vector]) -> Vector:
    return tuple(
        total(weight * k for weight, k in zip(weights, column, strict=True) if weight)
        for column in zip(*stages, strict=True)
    )


def rk4_step(f: Rate, t: Node, x: Vector, h: Node, half: Node, sixth: Node) -> Step:
    """The classical method. Its third-order error estimate costs a fifth evaluation, if it is used."""
    k1 = f(t, x)
    k2 = f(t + half, _moved(x, half, k1))
    k3 = f(t + half, _moved(x, half, k2))
    k4 = f(t + h, _moved(x, h, k3))
    end = _moved(x, sixth, _weighted((1, 2, 2, 1), (k1, k2, k3, k4)))
    mean = _moved(x, sixth, _weighted((1, 1, 1), (k1, k2, k3)))
    return Step(end, mean, (_weighted((1 / 6, -1 / 6), (k4, f(t + h, end))),))


def dop853_step(f: Rate, t: Node, x: Vector, h: Node) -> Step:
    """Dormand and Prince's eighth-order method, with error estimates of orders five and three."""
    k = [f(t, x)]
    for offset, weights in zip(dop853.NODES[1:], dop853.STAGES[1:], strict=True):
        k.append(f(t + offset * h, _moved(x, h, _weighted(weights, k))))
    averaging = [b * (1 - c) for b, c in zip(dop853.WEIGHTS, dop853.NODES, strict=True)]
    return Step(
        end=_moved(x, h, _weighted(dop853.WEIGHTS, k)),
        mean=_moved(x, h, _weighted(averaging, k)),
        errors=(_weighted(dop853.ERROR_5, k), _weighted(dop853.ERROR_3, k)),
    )
