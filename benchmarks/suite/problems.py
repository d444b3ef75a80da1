"""Flows with one parameter, k, that is swept a little, in the forms that each contender needs."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import sweep
from suite.timing import Contender, run_sweep

_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.Pow: "pow",
    ast.USub: "neg",
}
_MATHML = {
    ast.Add: "plus",
    ast.Sub: "minus",
    ast.Mult: "times",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "minus",
}


class Problem:
    """`rate(t, x, k, functions)` works on any kind of number. `size` sets the peers' atol."""

    def __init__(
        self,
        equations: Mapping[str, str],
        start: tuple[float, ...],
        k: float,
        t_max: float,
        size: float = 1.0,
    ) -> None:
        self.equations, self.start, self.k, self.t_max, self.size = equations, start, k, t_max, size
        self.model = sweep.Model("flow", equations, {"k": k}, dict(zip(equations, start, strict=True)))
        self.trees = [ast.parse(text.replace("^", "**"), mode="eval").body for text in equations.values()]

    def values(self, sets: int) -> Any:
        """Within 3% of k, in no order. Fewer sets are the first of more."""
        return self.k * np.random.default_rng(0).uniform(0.97, 1.03, sets)

    def rate(self, t: Any, x: Any, k: Any, functions: Any = math) -> list[Any]:
        names = dict(zip(self.equations, x, strict=True)) | {"t": t, "k": k}
        return [_worked_out(tree, names, functions) for tree in self.trees]

    def with_sweep(self, sets: int, **solver: Any) -> Contender:
        values = {"k": self.values(sets)}
        return Contender(
            lambda: run_sweep(self.model, values, "endpoint", t_max=self.t_max, **solver).endpoint.values,
            sets,
        )

    def error_against(self, method: str, sets: int) -> Callable[[Contender], float]:
        """The largest error in the first `sets`, by SciPy, relative to each state or a typical one."""
        exact = np.array(
            [
                solve_ivp(
                    self.compiled,
                    (0, self.t_max),
                    self.start,
                    method,
                    args=(k,),
                    rtol=3e-14,
                    atol=1e-16 * self.size,
                ).y[:, -1]
                for k in self.values(sets)
            ]
        )
        scale = np.abs(exact).max(axis=0)
        return lambda contender: float(np.abs((contender.answer[:sets] - exact) / scale).max())

    @cached_property
    def source(self) -> str:
        """A Python function `rate(t, u, k)`. The equations are this folder's own."""
        unpacked = "".join(f"    {name} = u[{i}]\n" for i, name in enumerate(self.equations))
        return f"def rate(t, u, k):\n{unpacked}    return ({', '.join(map(ast.unparse, self.trees))},)\n"

    @cached_property
    def compiled(self) -> Any:
        import numba

        exec(self.source, scope := {"sin": math.sin, "cos": math.cos})
        return numba.njit(scope["rate"], error_model="numpy", fastmath={"contract"})

    def sbml(self) -> str:
        numbers = {"k": self.k} | dict(zip(self.equations, self.start, strict=True))
        parameters = "".join(
            f'<parameter id="{name}" value="{x}" constant="false"/>' for name, x in numbers.items()
        )
        rules = "".join(
            f'<rateRule variable="{name}"><math xmlns="http://www.w3.org/1998/Math/MathML">{_mathml(tree)}</math></rateRule>'
            for name, tree in zip(self.equations, self.trees, strict=True)
        )
        return (
            '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>'
            f"<listOfParameters>{parameters}</listOfParameters><listOfRules>{rules}</listOfRules></model></sbml>"
        )


def _operands(tree: Any) -> list[Any]:
    return [tree.operand] if isinstance(tree, ast.UnaryOp) else [tree.left, tree.right]


def _worked_out(tree: Any, names: Mapping[str, Any], functions: Any) -> Any:
    if isinstance(tree, ast.Constant | ast.Name):
        return float(tree.value) if isinstance(tree, ast.Constant) else names[tree.id]
    if isinstance(tree, ast.Call):
        return getattr(functions, tree.func.id)(_worked_out(tree.args[0], names, functions))
    return getattr(operator, _OPERATORS[type(tree.op)])(
        *(_worked_out(part, names, functions) for part in _operands(tree))
    )


def _mathml(tree: Any) -> str:
    if isinstance(tree, ast.Constant | ast.Name):
        return f"<cn>{tree.value:.20f}</cn>" if isinstance(tree, ast.Constant) else f"<ci>{tree.id}</ci>"
    return f"<apply><{_MATHML[type(tree.op)]}/>{''.join(map(_mathml, _operands(tree)))}</apply>"
