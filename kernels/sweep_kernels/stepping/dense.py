"""Handing a step's polynomials to a driver, in rows of the block."""

from sweep_kernels.compiler.jit import helper
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.interpolants import Polynomial
from sweep_kernels.stepping.lanes import Lanes
from sweep_kernels.stepping.recipe import Recipe
from sweep_kernels.stepping.underflow import unscaled
from sweep_kernels.symbolic.graph import Node, node

# The coefficients follow these rows, a power at a time.
_SIZE, _DEGREE, _COEFFICIENTS = range(3)


def dense_rows(recipe: Recipe, states: int) -> int:
    return _COEFFICIENTS + (recipe.degree + 1) * states


def handed_over(bound: Bound, first: int, size: Node, polynomials: tuple[Polynomial, ...]) -> Updates:
    """In true values, in the rows from `first` on."""
    powers = [unscaled(bound, terms, 0.0) for terms in zip(*polynomials[: bound.size], strict=True)]
    return dict(enumerate((size, node(len(powers) - 1), *sum(powers, ())), first))


@helper
def state_at(lanes: Lanes, lane: int, first: int, i: int, time: float) -> float:
    """State `i` at a time within the latest step."""
    block, found = lanes.block, 0.0
    share = (time - block[at.LAST_TIME, lane]) / block[first + _SIZE, lane]
    for k in range(int(block[first + _DEGREE, lane]), -1, -1):
        found = found * share + block[first + _COEFFICIENTS + k * lanes.size + i, lane]
    return found
