"""The `Model` class."""

import dataclasses
import graphlib
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from sweep.errors import InputError, suggest
from sweep.model.expressions import KEYWORDS, Expression
from sweep_kernels.symbolic.graph import Node, symbol, symbols_in
from sweep_kernels.symbolic.system import System

MOST_STATES = 128


@dataclasses.dataclass(frozen=True)
class Model:
    """A flow (`equations` give d/dt) or a map (they give the next value).

    `parameters` and `initial` hold defaults. A parameter set to None, or a state left out of `initial`,
    must be given when the model is run. `nonnegative` says that the states are populations.
    `forcing_period`, a number or an expression in the parameters, is the period of equations that use
    `t`. `labels` gives published names to Lotka-Volterra equilibria, as in {"N1+N2": "E7"}.
    """

    kind: str
    equations: Mapping[str, str]
    parameters: Mapping[str, float | None] = dataclasses.field(default_factory=dict)
    initial: Mapping[str, float] = dataclasses.field(default_factory=dict)
    nonnegative: bool = False
    definitions: Mapping[str, str] = dataclasses.field(default_factory=dict)
    forcing_period: float | str | None = None
    name: str = "model"
    description: str = ""
    citation: str = ""
    labels: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.kind not in ("flow", "map"):
            raise InputError(f"The model's kind is {self.kind!r}. Give 'flow' or 'map'.")
        # Copies, so that later edits to the caller's dictionaries cannot outdate the graphs.
        for key in ("equations", "definitions", "labels"):
            object.__setattr__(self, key, {k: str(v) for k, v in getattr(self, key).items()})
        for key in ("parameters", "initial"):
            object.__setattr__(self, key, {k: _default(k, v) for k, v in getattr(self, key).items()})
        self._check_names()
        self.__dict__["_system"] = self._build()

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.equations)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, tuple(fields_of(self).values())

    def _check_names(self) -> None:
        if not self.equations:
            raise InputError("The model has no equations. Give one for each state.")
        names = [*self.equations, *self.parameters, *self.definitions]
        for name in names:
            if not isinstance(name, str) or not name.isidentifier() or name in KEYWORDS or name == "t":
                raise InputError(f"{name!r} cannot be a name. Use letters, digits and _, and not t.")
            if names.count(name) > 1:
                raise InputError(f"{name!r} names two things in the model. Rename one.")
        for name in self.initial:
            if name not in self.equations:
                raise InputError(f"initial has {name!r}, which is no state. {suggest(name, self.states)}")

    def _build(self) -> System:
        scope = {name: symbol(name) for name in (*self.equations, *self.parameters, "t")}
        texts = {k: Expression(text, f"The definition of {k}") for k, text in self.definitions.items()}
        for name in in_dependency_order(texts, "definitions"):
            scope[name] = texts[name].build(scope)
        parameters = tuple(scope[name] for name in self.parameters)
        return System(
            is_map=self.kind == "map",
            equations=tuple(
                Expression(text, f"The equation for {k}").build(scope) for k, text in self.equations.items()
            ),
            states=tuple(scope[name] for name in self.equations),
            parameters=parameters,
            time=scope["t"],
            nonnegative=self.nonnegative,
            forcing_period=self._forcing(scope, set(parameters)),
        )

    def _forcing(self, scope: Mapping[str, Node], parameters: set[Node]) -> Node | None:
        if self.forcing_period is None:
            return None
        period = Expression(str(self.forcing_period), "forcing_period").build(scope)
        if not symbols_in([period]) <= parameters or (period.value is not None and not period.value > 0):
            raise InputError("forcing_period must be a positive number or an expression in the parameters.")
        return period


def system_of(model: Model) -> System:
    """The model as graphs. Its symbols carry the user's names in `data`."""
    system: System = model.__dict__["_system"]
    return system


def fields_of(model: Model) -> dict[str, Any]:
    """Plain data, fit for JSON, from which `Model(**fields)` makes the model again."""
    return dataclasses.asdict(model)


def in_dependency_order(expressions: Mapping[str, Expression], what: str) -> list[str]:
    """The names, each after those that its expression uses."""
    needs = {name: [n for n in parsed.names if n in expressions] for name, parsed in expressions.items()}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise InputError(f"The {what} are circular: {circle}. Give one of them without the others.") from None


def _default(name: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The default for {name} is {value!r}. Give a finite number.")
    return float(value)
