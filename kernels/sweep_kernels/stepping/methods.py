"""Runge-Kutta steps on tuples, for any right-hand side."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sweep_kernels.stepping import dop853
from sweep_kernels.symbolic.graph import Node, Operand, Vector, node

Rate = Callable[[Node, Vector], Vector]


class Step(NamedTuple):
    """Each of `errors` estimates the local error per unit of time. `mean` is the state's over the step."""

    end: Vector
    mean: Vector
    errors: tuple[Vector, ...]


def _moved(x: Vector, h: Operand, rate: Vector) -> Vector:
    return tuple(start + h * speed for start, speed in zip(x, rate, strict=True))


def _weighted(weights: Sequence[float], stages: Sequence[Vector]) -> Vector:
    """Stage by stage, so that neighbouring operations do not wait for each other."""
    sums = (node(0.0),) * len(stages[0])
    for weight, stage in zip(weights, stages, strict=True):
        sums = _moved(sums, weight, stage) if weight else sums
    return sums


def rk4_step(f: Rate, t: Node, x: Vector, h: Node) -> Step:
    """The classical method. Its third-order error estimate costs a fifth evaluation, if it is used."""
    half, sixth = 0.5 * h, h * (1 / 6)
    k1 = f(t, x)
    k2 = f(t + half, _moved(x, half, k1))
    # Summing as it goes frees the registers that the earlier stages would hold.
    third, slope = _moved(x, half, k2), _moved(k1, 2, k2)
    k3 = f(t + half, third)
    fourth, slope = _moved(x, h, k3), _moved(slope, 2, k3)
    k4 = f(t + h, fourth)
    end = _moved(x, sixth, _moved(slope, 1, k4))
    mean = _moved(x, sixth, _weighted((1, 1, 1), (k1, k2, k3)))
    return Step(end, mean, (_weighted((1 / 6, -1 / 6), (k4, f(t + h, end))),))


def dop853_step(f: Rate, t: Node, x: Vector, h: Node) -> Step:
    """Dormand and Prince's eighth-order method, with error estimates of orders five and three."""
    k = [f(t, x)]
    for offset, weights in zip(dop853.NODES[1:], dop853.STAGES[1:], strict=True):
        k.append(f(t + offset * h, _moved(x, h, _weighted(weights, k))))
    averaging = [b * (1 - c) for b, c in zip(dop853.WEIGHTS, dop853.NODES, strict=True)]
    slope = _weighted(dop853.WEIGHTS, k)
    errors = _weighted(dop853.ERROR_5, k), _weighted((1, *(-b for b in dop853.WEIGHTS_3)), (slope, *k))
    return Step(_moved(x, h, slope), _moved(x, h, _weighted(averaging, k)), errors)
