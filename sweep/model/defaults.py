"""A model's defaults. One that is an expression is worked out at the start, from the other values."""

from collections.abc import Mapping

from sweep.model.definition import Model, in_dependency_order
from sweep.model.expressions import Expression
from sweep_kernels.compiler.evaluate import evaluate
from sweep_kernels.symbolic.graph import Node, node


def defaults_of(model: Model) -> dict[str, float | str | None]:
    """Of the states, the parameters, and any definition that one of those uses. None must be given."""
    starts: Mapping[str, float | str] = model.__dict__["_starts"]
    return {name: model.initial.get(name) for name in model.states} | dict(model.parameters) | dict(starts)


def worked_out(values: Mapping[str, float | str]) -> dict[str, float]:
    """The numbers of one set."""
    texts = {k: Expression(v, f"The value of {k}") for k, v in values.items() if isinstance(v, str)}
    scope: dict[str, Node] = {name: node(own) for name, own in values.items() if not isinstance(own, str)}
    for name in in_dependency_order(texts, "values"):
        scope[name] = texts[name].build(scope)
    unknown = [name for name in texts if scope[name].value is None]
    found = evaluate([scope[name] for name in unknown], {}, 1)[:, 0].tolist() if unknown else []
    numbers = {name: own.value for name in values if (own := scope[name]).value is not None}
    return numbers | dict(zip(unknown, found, strict=True))


def default_numbers(model: Model) -> dict[str, float]:
    """With 1 for any value that has no default."""
    return worked_out({name: 1.0 if own is None else own for name, own in defaults_of(model).items()})
