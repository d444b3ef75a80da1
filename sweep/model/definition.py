"""The `Model` class."""

import dataclasses
import functools
import graphlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sweep.errors import InputError
from sweep.model.angles import with_angles
from sweep.model.display import as_latex, as_text
from sweep.model.events import built_events, plain_events
from sweep.model.expressions import Expression
from sweep.model.faults import Subject
from sweep.model.fields import checked_fields
from sweep.model.notation import by_plain_form, plain
from sweep.model.read_only import ReadOnlyDict
from sweep_kernels.symbolic.graph import Node, symbol, symbols_in
from sweep_kernels.symbolic.system import System


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A flow (`equations` give d/dt) or a map (they give the next value).

    `parameters` and `initial` hold defaults. A parameter set to None, or a state left out of `initial`,
    must be given when the model is run. A default may be an expression, which follows the other values at the
    start, as in {"S": "N - I"}. `nonnegative` says that the states are populations.
    `forcing_period` is the period of equations that use `t`, and `angles` has the period of each state that
    is an angle, as in {"x": 1}. Both are usually found. Each is a number or an expression in the parameters.
    `labels` gives published names to Lotka-Volterra equilibria, as in {"N1+N2": "E7"}.
    `fixed` has the definitions whose values an imported model has built in, each with the reason.

    Each of `events` is a dict with `set`, which gives states new values, and with a condition `when`, a time
    `at`, or a period `every` (and optionally `first`): {"when": "v >= 30", "set": {"v": "c"}}.
    """

    kind: str
    equations: Mapping[str, str]
    parameters: Mapping[str, float | str | None] = dataclasses.field(default_factory=dict)
    initial: Mapping[str, float | str] = dataclasses.field(default_factory=dict)
    nonnegative: bool = False
    definitions: Mapping[str, str] = dataclasses.field(default_factory=dict)
    _: dataclasses.KW_ONLY
    forcing_period: float | str | None = None
    angles: Mapping[str, float | str] = dataclasses.field(default_factory=dict)
    events: Sequence[Mapping[str, Any]] = ()
    name: str = "model"
    description: str = ""
    citation: str = ""
    labels: Mapping[str, str] = dataclasses.field(default_factory=dict)
    fixed: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in checked_fields(self.__dict__).items():
            self.__dict__[name] = ReadOnlyDict(value) if isinstance(value, dict) else value
        self.__dict__["_scope"] = self._built_names()
        self.__dict__["_system"] = self._build(scope_of(self))
        self.__dict__["_starts"] = self._behind_defaults(scope_of(self))

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.equations)

    def __repr__(self) -> str:
        return as_text(fields_of(self))

    def _repr_latex_(self) -> str | None:
        return as_latex(fields_of(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(type(self), **fields_of(self)), ()

    def __eq__(self, other: object) -> bool:
        # The order of the states is the order of every result.
        return isinstance(other, Model) and (self.states, fields_of(self)) == (other.states, fields_of(other))

    def __hash__(self) -> int:
        return hash((self.kind, *self.equations.items()))

    def _built_names(self) -> dict[str, Node]:
        scope = {name: symbol(name) for name in (*self.equations, *self.parameters, "t")}
        texts = {k: _parsed(text, "definition of", k) for k, text in self.definitions.items()}
        # What is declared as N₁ may be typed as N1.
        aliases = {name: form for form, name in by_plain_form([*scope, *texts]).items()}
        scope |= {aliases[name]: node for name, node in scope.items() if name in aliases}
        for name in in_dependency_order(texts, "definitions"):
            scope[name] = scope[aliases.get(name, name)] = texts[name].build(scope)
        return scope

    def _build(self, scope: Mapping[str, Node]) -> System:
        parameters = tuple(scope[name] for name in self.parameters)
        states = {name: scope[name] for name in self.equations}
        written = [_parsed(text, "equation for", k).build(scope) for k, text in self.equations.items()]
        flowing = tuple(x for x, rate in zip(states.values(), written, strict=True) if rate.value != 0)
        system = System(
            is_map=self.kind == "map",
            written=tuple(written),
            states=tuple(states.values()),
            parameters=parameters,
            time=scope["t"],
            nonnegative=self.nonnegative,
            forcing_period=self._forcing(scope, set(parameters)),
            events=built_events(self.events, scope, states, flowing, self.kind == "map"),
        )
        return with_angles(system, self.angles, scope)

    def _behind_defaults(self, scope: Mapping[str, Node]) -> dict[str, float | str]:
        """The definitions that the defaults need, and the time, as they are at the start."""
        texts = {k: v for k, v in {**self.initial, **self.parameters}.items() if isinstance(v, str)}
        parsed = {name: _parsed(text, "default of", name, is_default=True) for name, text in texts.items()}
        for expression in parsed.values():
            expression.build(scope)  # Raises for unknown names and functions.
        found: dict[str, float | str] = {}
        waiting = [name for expression in parsed.values() for name in expression.names]
        while waiting:
            if (name := waiting.pop()) == "t":
                found[name] = 0.0
            elif name in self.definitions and name not in found:
                found[name] = self.definitions[name]
                parsed[name] = _parsed(self.definitions[name], "definition of", name)
                waiting += parsed[name].names
        in_dependency_order(parsed, "defaults")
        return found

    def _forcing(self, scope: Mapping[str, Node], parameters: set[Node]) -> Node | None:
        if self.forcing_period is None:
            return None
        period = Expression(str(self.forcing_period), "forcing_period").build(scope)
        if not symbols_in([period]) <= parameters or (period.value is not None and not period.value > 0):
            raise InputError("forcing_period must be a positive number or an expression in the parameters.")
        return period


class InferredNonnegative(Model):
    """One that nobody declared `nonnegative`. Its form showed that at its defaults, and may not elsewhere."""


# How a model file or a dataset says so.
INFERRED = "inferred"


def is_inferred(model: Model) -> bool:
    return isinstance(model, InferredNonnegative) and model.nonnegative


def _parsed(text: str, what: str, name: str, is_default: bool = False) -> Expression:
    return Expression(text, Subject(f"The {what} {name}", (name,), is_default=is_default))


def system_of(model: Model) -> System:
    """The model as graphs. Its symbols carry the user's names in `data`."""
    system: System = model.__dict__["_system"]
    return system


def scope_of(model: Model) -> Mapping[str, Node]:
    """What each of the model's names stands for in its graphs."""
    scope: Mapping[str, Node] = model.__dict__["_scope"]
    return scope


def with_parameters(model: Model, names: Iterable[str]) -> Model:
    """With those of the names that it lacks as further parameters, which have no defaults."""
    added = {name: None for name in names if name not in scope_of(model)}
    return dataclasses.replace(model, parameters={**model.parameters, **added}) if added else model


def with_nonnegative(model: Model, nonnegative: bool, kind: type[Model] = Model) -> Model:
    """With the graphs that it has already. If it is to be `nonnegative`, no initial value may be negative."""
    system, copy = dataclasses.replace(system_of(model), nonnegative=nonnegative), object.__new__(kind)
    copy.__dict__.update(model.__dict__, nonnegative=nonnegative, _system=system)
    return copy


def fields_of(model: Model) -> dict[str, Any]:
    """Plain data, fit for JSON, from which `Model(**fields)` makes the model again."""
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    # With none, a model is described as it was in version 0.1.
    fields = {key: value for key, value in fields.items() if value or key not in ("angles", "fixed")}
    if events := fields.pop("events"):
        fields["events"] = plain_events(events)
    return {name: dict(value) if isinstance(value, dict) else value for name, value in fields.items()}


def in_dependency_order(expressions: Mapping[str, Expression], what: str) -> list[str]:
    """The names, each after those that its expression uses."""
    declared = by_plain_form(expressions)
    needs = {
        name: [
            n if n in expressions else declared[plain(n)]
            for n in parsed.names
            if n in expressions or plain(n) in declared
        ]
        for name, parsed in expressions.items()
    }
    return sorted_by_need(needs, what)


def sorted_by_need(needs: Mapping[str, Iterable[str]], what: str) -> list[str]:
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = tuple(reversed(error.args[1]))
        raise Subject(f"The {what}", circle, is_default=what == "defaults").fault(
            f" are circular: {' -> '.join(circle)[:400]}. Give one of them without the others."
        ) from None


def with_values(model: Model, values: Mapping[str, object]) -> Model:
    """With the fixed ones as its defaults, if it has time in it. An amplitude of 0 changes what that does."""
    fixed = {name: own for name in model.parameters if isinstance(own := values.get(name), float)}
    if system_of(model).autonomous or fixed.items() <= model.parameters.items():
        return model
    return dataclasses.replace(model, parameters={**model.parameters, **fixed})
