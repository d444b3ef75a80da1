"""What following an equilibrium needs of a model. Every array here has one row for each equilibrium."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.community import community_of
from sweep_kernels.solving.slow_modes import SLOW, real_part_errors, refined_spectra
from sweep_kernels.solving.stacks import solutions, spectra
from sweep_kernels.symbolic.derivatives import directional, jacobian
from sweep_kernels.symbolic.graph import Node, apply, node, substitute, symbol, total, walk, where
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.system import System, per_system

Mask = NDArray[np.bool_]
Spectra = NDArray[np.complex128]

# An eigenvalue counts as unstable only past this share of the largest, or of the terms that it is made of,
# so a centre does not flicker.
ROUNDING = 3e-14
NO_SIGNATURE = -1
_KINKS = {"abs", "where", "floor"}


class Equations:
    """Newton's method works on growth per head, with absent species held at zero.

    That keeps an equilibrium on its own face, and regular where it passes through another.
    """

    def __init__(self, system: System) -> None:
        self.is_map, self.nonnegative = system.is_map, system.nonnegative
        self.multiplicative = np.array(system.multiplicative) | (community_of(system) is not None)
        self.smooth = not any(part.op in _KINKS for part in walk(system.written))
        x, p = system.states, system.parameters
        absent, dx, dp = _symbols(x), _symbols(x), _symbols(p)
        along_x, along_p = dict(zip(x, dx, strict=True)), dict(zip(p, dp, strict=True))
        rates = substitute(system.equations, {system.time: 0.0})
        residual = [
            where(gone > 0.0, state, growth) if factored else growth
            for growth, state, gone, factored in zip(
                _growth(system, rates), x, absent, self.multiplicative, strict=True
            )
        ]
        slopes = _flat(jacobian(residual, x))
        self._newton = Formulas([*residual, *slopes], [*x, *p, *absent])
        self._tangent = Formulas([*directional(residual, along_p), *slopes], [*x, *p, *absent, *dp])
        self._jacobian = Formulas(_flat(jacobian(rates, x)), [*x, *p])
        self._rates, self._symbols, self._derivatives = rates, (x, p), dict[int, Formulas]()
        second = directional(directional(rates, along_x), along_x)
        self._unfolding = Formulas([*directional(rates, along_p), *second], [*x, *p, *dx, *dp])

    def newton_step(self, x: Floats, p: Floats, absent: Mask) -> Floats:
        return _solved(_evaluate(self._newton, x, p, absent), absent)

    def residual(self, x: Floats, p: Floats, absent: Mask) -> tuple[Floats, Floats]:
        """What Newton's method makes zero, and its slopes, with the equilibria on the last axis."""
        found, n = _evaluate(self._newton, x, p, absent).T, x.shape[1]
        return found[:n], found[n:].reshape(n, n, -1)

    def derivative(self, x: Floats, p: Floats, *directions: Floats) -> Floats:
        """Of the equations, once along each direction."""
        if (order := len(directions)) not in self._derivatives:
            (states, parameters), found = self._symbols, self._rates
            ways = [_symbols(states) for _ in directions]
            for way in ways:
                found = directional(found, dict(zip(states, way, strict=True)))
            self._derivatives[order] = Formulas(found, [*states, *parameters, *_flat(ways)])
        return _evaluate(self._derivatives[order], x, p, *directions)

    def is_defined(self, x: Floats, p: Floats, absent: Mask) -> Mask:
        return np.asarray(np.isfinite(_evaluate(self._newton, x, p, absent)[:, : x.shape[1]]).all(axis=1))

    def tangent(self, x: Floats, p: Floats, absent: Mask, dp: Floats) -> Floats:
        """How far the equilibrium moves, to first order, when the parameters move by `dp`."""
        return _solved(_evaluate(self._tangent, x, p, absent, dp), absent)

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        return _evaluate(self._jacobian, x, p).reshape(len(x), x.shape[1], x.shape[1])

    def eigenvalues(self, x: Floats, p: Floats) -> Spectra:
        return (spectra if self.is_map else refined_spectra)(self.jacobian(x, p))

    def noise(self, x: Floats, p: Floats, values: Spectra, fastest: Floats) -> Floats:
        """How much of the margin of each of these eigenvalues may be rounding. `fastest` is the largest."""
        noise = np.repeat(ROUNDING * np.maximum(fastest, self.is_map)[:, None], values.shape[1], axis=1)
        slow = np.abs(values.real) < SLOW * fastest[:, None]
        if not self.is_map and (rows := slow.any(axis=1)).any():
            jacobians = self.jacobian(x[rows], p[rows])
            errors = ROUNDING * _evaluate(self._term_sizes, x[rows], p[rows]).reshape(jacobians.shape)
            own = real_part_errors(jacobians, errors, np.where(slow, values, np.nan)[rows])
            noise[rows] = np.fmin(noise[rows], own)
        return noise

    @cached_property
    def _term_sizes(self) -> Formulas:
        x, p = self._symbols
        return Formulas(term_sizes(_flat(jacobian(self._rates, x))), [*x, *p])

    def unfolding(self, x: Floats, p: Floats, dx: Floats, dp: Floats) -> Floats:
        """The first derivative along `dp` and the second along `dx`: shape (rows, 2, states)."""
        return _evaluate(self._unfolding, x, p, dx, dp).reshape(len(x), 2, x.shape[1])

    def margins(self, eigenvalues: Spectra) -> Floats:
        """How far each eigenvalue is on the unstable side."""
        return np.abs(eigenvalues) - 1 if self.is_map else eigenvalues.real

    def signature(self, x: Floats, p: Floats) -> NDArray[np.int64]:
        """Twice the number of unstable directions, plus 1 if infeasible: 0 is stable and feasible."""
        values = self.eigenvalues(x, p)
        margins = self.margins(values)
        # One that seems stable is counted so, whatever its noise.
        noise = self.noise(x, p, np.where(margins > 0, values, np.nan), np.abs(values).max(axis=1))
        signature = 2 * (margins > noise).sum(axis=1) + (self.nonnegative & (x < 0).any(axis=1))
        return np.where(
            np.isfinite(margins).all(axis=1) & np.isfinite(x).all(axis=1), signature, NO_SIGNATURE
        )


@per_system
def equations_of(system: System) -> Equations:
    return Equations(system)


def _symbols(like: Sequence[Node]) -> list[Node]:
    return [symbol(None) for _ in like]


def _flat(rows: Sequence[Sequence[Node]]) -> list[Node]:
    return [entry for row in rows for entry in row]


def _evaluate(formulas: Formulas, *arrays: Floats | Mask) -> Floats:
    return formulas(np.concatenate([array.T for array in arrays], dtype=float)).T


def _solved(outputs: Floats, absent: Mask) -> Floats:
    count, n = absent.shape
    return np.where(absent, 0.0, -solutions(outputs[:, n:].reshape(count, n, n), outputs[:, :n]))


def _growth(system: System, rates: Sequence[Node]) -> list[Node]:
    """What is zero at an equilibrium: each state's change, per head where the state is a factor of it."""
    if (community := community_of(system)) is not None:
        rows = zip(community.growth, community.interactions, strict=True)
        return [rate + total(a * x for a, x in zip(row, system.states, strict=True)) for rate, row in rows]
    return [
        _per_head(rate, state) - float(system.is_map) if factored else rate - state if system.is_map else rate
        for rate, state, factored in zip(rates, system.states, system.multiplicative, strict=True)
    ]


def _per_head(rate: Node, state: Node) -> Node:
    """`rate` with its factor `state` taken out."""
    quotients = {state: node(1.0)}
    for part in walk([rate]):
        found = [quotients.get(arg) for arg in part.args]
        known = [quotient for quotient in found if quotient is not None]
        if part.value == 0:
            quotients[part] = part
        elif part.op in ("mul", "div") and found[0] is not None:
            quotients[part] = apply(part.op, found[0], part.args[1])
        elif part.op == "mul" and found[1] is not None:
            quotients[part] = part.args[0] * found[1]
        elif part.op in ("add", "sub", "neg") and len(known) == len(found):
            quotients[part] = apply(part.op, *known)
        elif part.op == "where" and len(known) == 2:
            quotients[part] = where(part.args[0], *known)
    return quotients.get(rate, rate / state)
