"""Hold `equilibria` to Groebner bases, on seeded polynomial and rational flows of one to four states.

It prints each system with a missed or a false equilibrium. The exit status is 1 if one is false, if a
stable one is missed, or if more than 0.5% are. Systems with a line of equilibria or a multiple one are drawn
again.
"""

import argparse
import itertools
import math
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import sympy

import sweep
from sweep_kernels.compiler.jit import Floats

# SymPy takes minutes beyond this product of the degrees.
_MOST_ROOTS = 16
_SAME = 1e-6


def _drawn(rng: np.random.Generator, states: tuple[sympy.Symbol, ...]) -> list[sympy.Expr]:
    def number() -> sympy.Rational:
        return sympy.Rational(int(rng.choice([-1, 1]) * np.ceil(10 ** rng.uniform(0.7, 2.7))), 64)

    def equation(own: sympy.Symbol, is_rational: bool) -> sympy.Expr:
        degree = int(rng.integers(1, (7, 4, 3, 2)[len(states) - 1] + 1))
        terms = [
            math.prod(t)
            for k in range(degree + 1)
            for t in itertools.combinations_with_replacement(states, k)
        ]
        chosen = rng.permutation(len(terms))[: rng.integers(2, 7)]
        found = sum(number() * terms[k] for k in chosen) + number() * own
        if is_rational and rng.random() < 0.6:
            x, power = states[rng.integers(len(states))], int(rng.integers(1, 3))
            found += (
                number() * states[rng.integers(len(states))] * x ** (power - 1) / (abs(number()) + x**power)
            )
        return found * own if rng.random() < 0.2 else found

    is_rational = rng.random() < 0.4
    return [equation(own, is_rational) for own in states]


def _exact(equations: list[sympy.Expr], states: tuple[sympy.Symbol, ...]) -> Floats | None:
    """The real roots, from a basis in which each state is a polynomial in one mixture of them."""
    tops, bottoms = zip(*(sympy.fraction(sympy.together(equation)) for equation in equations), strict=True)
    if not 2 <= math.prod(sympy.total_degree(top, *states) for top in tops) <= _MOST_ROOTS:
        return None
    mixture, inverse = sympy.symbols("mixture inverse")
    ideal = [
        *tops,
        mixture - sum(k * k * x for k, x in enumerate(states, 1)),
        inverse * math.prod(bottoms) - 1,
    ]
    basis = sympy.groebner(ideal, inverse, *states, mixture, order="grevlex", domain="QQ")
    if not basis.is_zero_dimensional:
        return None
    *lines, last = basis.fglm("lex").exprs
    if len(lines) != len(states) + 1 or not (last := sympy.Poly(last, mixture)).is_sqf:
        return None
    values = [sympy.Poly(x - line, mixture) for x, line in zip(states, lines[1:], strict=True)]
    roots = [low for (low, _), _ in last.intervals(eps=sympy.Rational(1, 10**150))]
    return np.array([[float(value.eval(root)) for value in values] for root in roots]).reshape(
        -1, len(states)
    )


def check(number: int, seed: int = 0) -> tuple[Counter[str], str]:
    """The counts for one system, and its equations."""
    rng, states = np.random.default_rng([seed, number]), sympy.symbols(f"x:{1 + number % 4}")
    while (truth := _exact(equations := _drawn(rng, states), states)) is None:
        pass
    texts = {str(x): str(equation) for x, equation in zip(states, equations, strict=True)}
    model = sweep.Model("flow", texts, {}, dict.fromkeys(texts, 1.0))
    ds = sweep.run(model, analyses=["equilibria"], progress=False, threads=1)
    found = ds.equilibrium_state.values[ds.stability.values != sweep.Stability.ABSENT]
    same = np.isclose(found[:, None], truth, rtol=_SAME, atol=1e-12).all(axis=2)
    slopes = sympy.lambdify(states, sympy.Matrix(equations).jacobian(states))
    stable = np.array([np.linalg.eigvals(slopes(*root)).real.max() < 0 for root in truth], bool)
    counts = {
        "systems": 1,
        "equilibria": len(truth),
        "stable": stable.sum(),
        "missed": (~same.any(axis=0)).sum(),
        "stable and missed": (stable & ~same.any(axis=0)).sum(),
        "false": len(found) - same.any(axis=0).sum(),
    }
    return Counter(
        {name: int(count) for name, count in counts.items()}
    ), f"{number}: {texts}\n{truth}\n{found}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes (default: all cores)")
    options, totals = parser.parse_args(), Counter[str]()
    with ProcessPoolExecutor(options.jobs) as pool:
        for counts, story in pool.map(check, range(options.systems), itertools.repeat(options.seed)):
            totals.update(counts)
            if counts["missed"] or counts["false"]:
                print(story, flush=True)
    print(", ".join(f"{count:,} {name}" for name, count in totals.items()))
    return int(
        bool(totals["false"] or totals["stable and missed"] or totals["missed"] > totals["equilibria"] / 200)
    )


if __name__ == "__main__":
    sys.exit(main())
