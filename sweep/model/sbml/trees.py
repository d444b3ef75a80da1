"""libsbml's formulas as plain trees."""

from typing import Any

import libsbml

from sweep.errors import InputError
from sweep.model.sbml.contents import Math

_KINDS = ("FUNCTION_", "LOGICAL_", "RELATIONAL_", "CONSTANT_", "NAME_")
# Each type of node by its constant's name, which is mostly MathML's: AST_FUNCTION_ARCCOS is arccos.
_OPERATORS = {
    getattr(libsbml, constant): next(
        (constant[4 + len(kind) :] for kind in _KINDS if constant[4:].startswith(kind)), constant[4:]
    ).lower()
    for constant in dir(libsbml)
    if constant.startswith("AST_") and not constant.startswith("AST_TYPECODE")
} | {libsbml.AST_FUNCTION: "call"}


def tree_of(root: Any, place: str) -> Math:
    try:
        return _tree(root)
    except RecursionError:
        raise InputError(f"{place} is nested too deeply. Move inner parts to rules of their own.") from None


def _tree(node: Any) -> Math:
    if node.isNumber():
        return Math("number", value=_number(node))
    op = _OPERATORS.get(node.getType(), "unknown")
    name = node.getName() or "" if op in ("name", "call") else ""
    return Math(op, tuple([_tree(child) for child in _operands(node, op)]), name)


def _number(node: Any) -> float:
    # libsbml's own product of the two is rounded twice.
    if node.getType() == libsbml.AST_REAL_E and "e" not in (mantissa := repr(node.getMantissa())):
        return float(f"{mantissa}e{node.getExponent()}" if mantissa[-1].isdigit() else mantissa)
    return float(node.getValue())


def _operands(node: Any, op: str) -> list[Any]:
    """A long sum or product comes as pairs nested to the left, and is taken as one."""
    backwards = [node]
    while backwards[-1].getType() == node.getType() and (count := backwards[-1].getNumChildren()):
        backwards += map(backwards.pop().getChild, reversed(range(count)))
        if op not in ("plus", "times"):
            return backwards[::-1]
    return backwards[::-1] if node.getNumChildren() else []
