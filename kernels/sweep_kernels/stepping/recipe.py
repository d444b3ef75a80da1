"""Which methods a system's lanes use, and what each step has to do besides."""

import math
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from sweep_kernels.compiler.program import record
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Watcher
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.elimination import work_of
from sweep_kernels.symbolic.gaps import Gap
from sweep_kernels.symbolic.graph import Vector, symbol, symbols_in
from sweep_kernels.symbolic.series import has_series, solution_series
from sweep_kernels.symbolic.system import System, per_system

# Operations in a step: for each state's tolerance and bookkeeping, and for its sums of stages.
_A_STATE, _DOP853_SUMS, _RODAS_SUMS = 30, 90, 50
# How much longer than rtol ** (1 / order) a step is, in the same units. Fitted to a dozen oscillators.
_DOP853_STEP, _TAYLOR_STEP = 1.9, 1.0
# What a tangent multiplies the cost of DOP853 by.
_WITH_A_TANGENT = 1.8
_ORDERS = (8, 10, 12, 14, 16, 18)
# A longer series, or more of them, would take seconds to compile, and outgrow the processor's caches.
_LONGEST_SERIES, _MOST_SERIES = 8000, 12
# Of the Jacobian and its factors together. A check for growth has about three copies of each, of 64 bytes, on
# a thread's stack of 8 MiB.
_MOST_ENTRIES = 36_000


class Method(Enum):
    MAP = "map"
    RK4 = "rk4"
    DOP853 = "dop853"
    TAYLOR = "taylor"
    RODAS = "rodas"


class Recipe(NamedTuple):
    """`plain` is what the task PLAIN does, and `order` is that of the task TAYLOR, or 0 if there is none.

    `choice` is the user's `method`. `lands` makes steps end on switches and events, `tangent` carries a
    tangent vector along, and `ranges` keeps LOW, HIGH and SUM. If it `is_sampled`, results are read off
    the dense output anywhere along a step. A lane is marked CLOSED once one of the `gaps` is.
    A rough tangent's series has a lower `tangent_order`.
    """

    plain: Method
    choice: str = "explicit"
    order: int = 0
    lands: bool = False
    tangent: bool = False
    ranges: bool = False
    watcher: Watcher | None = None
    is_sampled: bool = False
    gaps: tuple[Gap, ...] = ()
    tangent_order: int = 0

    @property
    def first_method(self) -> int:
        return at.STIFF if self.choice == "stiff" else at.TAYLOR if self.order else at.PLAIN

    @property
    def reviews(self) -> bool:
        return self.choice != "explicit" or self.order > 0

    @property
    def has_tasks(self) -> bool:
        return self.reviews or self.lands

    @property
    def degree(self) -> int:
        """The highest of any of its methods' polynomials."""
        return max(self.order, 7)

    def method(self, task: int) -> Method:
        return {at.PLAIN: self.plain, at.TAYLOR: Method.TAYLOR, at.STIFF: Method.RODAS}[task]


def must_land(system: System, fixed: bool) -> bool:
    """Fixed steps go straight across a kink in the states, which hides nothing from them."""
    switches, time = system.locking.switches, system.time
    return bool(system.events) or any(
        not (fixed and s.kink) or time in symbols_in([s.level]) for s in switches
    )


def _operations(outputs: Vector) -> int:
    """A product and the sum that it goes into are one."""
    steps = record(outputs).instructions
    fused = sum(step.op in ("add", "sub") and any(steps[a].op == "mul" for a in step.args) for step in steps)
    return sum(bool(step.args) for step in steps) - fused


@per_system
def _dop853_cost(system: System) -> float:
    return 12 * _operations(system.locking.stepped) + (_A_STATE + _DOP853_SUMS) * len(system.states)


@per_system
def _pattern(system: System) -> list[tuple[int, int]]:
    places = {state: j for j, state in enumerate(system.states)}
    uses = (symbols_in([equation]) for equation in system.equations)
    return [(i, places[x]) for i, used in enumerate(uses) for x in used if x in places]


@per_system
def _elimination(system: System) -> tuple[int, int]:
    return work_of(len(system.states), _pattern(system))


def can_be_stiff(system: System) -> bool:
    if 2 * len(system.states) ** 2 <= _MOST_ENTRIES:
        return True
    return len(_pattern(system)) + _elimination(system)[1] <= _MOST_ENTRIES


@per_system
def stiff_cost(system: System) -> float:
    """Of a step, in explicit ones."""
    (factorising, solving), n = _elimination(system), len(system.states)
    cost = 10 * _operations(system.locking.stepped) + factorising + 8 * solving + (_A_STATE + _RODAS_SUMS) * n
    return cost / _dop853_cost(system)


@per_system
def _taylor_cost(system: System, tangent: bool) -> Callable[[int], float] | None:
    """For any order. It is quadratic, so three short series give it."""
    rates, leaves = system.locking.stepped, (system.time, *system.states)
    if (
        system.locking.loose
        or len(rates) > _MOST_SERIES
        or not has_series(rates, leaves)
        or _operations(rates) > _LONGEST_SERIES / _ORDERS[0]
    ):
        return None
    if tangent:
        direction = tuple(symbol(("tangent", i)) for i in range(len(rates)))
        rates += directional(rates, dict(zip(system.states, direction, strict=True)))
        leaves += direction
    a, b, c = (
        _operations(sum(solution_series(rates, leaves, leaves, symbol("unit"), order), ()))
        for order in (3, 5, 7)
    )
    rest = _operations(rates) + _A_STATE * len(system.states)
    return lambda p: (
        a + (b - a) * (p - 3) / 2 + (c - 2 * b + a) * (p - 3) * (p - 5) / 8 + rest + 2 * p * len(rates)
    )


def taylor_order(system: System, rtol: float, tangent: bool) -> int:
    """The order that goes furthest for its cost, or 0 if DOP853 goes further."""
    if (cost := _taylor_cost(system, tangent)) is None:
        return 0
    plain = _WITH_A_TANGENT if tangent else 1
    paces = {0: _DOP853_STEP * rtol ** (1 / 8) / (plain * _dop853_cost(system))}
    for order in (order for order in _ORDERS if cost(order) <= _LONGEST_SERIES):
        paces[order] = _TAYLOR_STEP * math.pow(rtol, 1 / order) / cost(order)
    return max(paces, key=paces.__getitem__)


def with_rough_tangent(system: System, recipe: Recipe, rtol: float) -> Recipe:
    """A shorter series would be unstable in a rare siphon, whose part no error estimate sees."""
    order = math.ceil(recipe.order * math.log(0.1 * at.ROUGH_TANGENT) / math.log(rtol))
    is_cheaper = (
        recipe.tangent and order < recipe.order and not (system.siphons or any(system.multiplicative))
    )
    return recipe._replace(tangent_order=order) if is_cheaper else recipe
