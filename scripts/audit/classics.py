"""Textbook systems whose fate is a theorem."""

import numpy as np

from audit.cases import SAME, Case, Draw, Labels, Mask
from sweep import Regime


def gradient_flow(draw: Draw) -> Case:
    """Downhill in sum(x^4)/4 + x'Ax/2 + b'x, which ends at a minimum."""
    n = draw.count(1, 4)
    matrix, tilt = draw.rng.normal(size=(draw.size, n, n)), draw.rng.normal(size=(draw.size, n))
    matrix = matrix + matrix.swapaxes(1, 2)
    equations = {
        f"x{i}": f"-p{i}*(x{i}^3 + b{i} + {' + '.join(f'a{i}{j}*x{j}' for j in range(n))})" for i in range(n)
    }
    values = {f"a{i}{j}": matrix[:, i, j] for i in range(n) for j in range(n)}
    for i in range(n):
        start = draw.normal() * draw.one_of(0.0, draw.decades(1e-12, 1e3))
        values |= {f"b{i}": tilt[:, i], f"p{i}": draw.decades(1e-2, 1), f"x{i}": start}

    def is_right(found: Labels) -> Mask:
        x = np.nan_to_num(np.stack([found.final[name] for name in equations], axis=1))
        slope = x**3 + tilt + np.einsum("sij,sj->si", matrix, x)
        curvature = np.linalg.eigvalsh(matrix + 3 * x[:, None] ** 2 * np.eye(n))[:, 0]
        return found.among(Regime.FIXED_POINT) & (np.abs(slope).max(axis=1) < SAME) & (curvature > 0)

    return Case(equations, values, is_right)


def lienard(draw: Draw) -> Case:
    """Lienard's theorem: one cycle if the damping is negative near zero, and otherwise rest."""
    sign, power = np.sign(draw.normal()), draw.one_of(2, 4)
    equations = {"x": "y", "y": f"mu*(s - x^{power})*y - x - c*x^3"}
    values = {"mu": draw.decades(1e-2, 100), "s": sign, "c": draw.between(0, 2), "y": 0.0}
    return Case(
        equations,
        values | {"x": draw.decades(1e-20, 4)},
        lambda found: np.where(sign > 0, found.loops_once(), found.at_rest({"x": 0, "y": 0})),
    )


def planar_flow(draw: Draw) -> Case:
    """Poincare and Bendixson: bounded in a plane, it rests or cycles."""
    terms = ("1", "x", "y", "x^2", "x*y", "y^2")
    equations = {
        name: " + ".join(f"{name}{k}*{term}" for k, term in enumerate(terms)) + f" - {name}*(x^2 + y^2)"
        for name in "xy"
    }
    values = {
        f"{name}{k}": draw.normal() * (0.3 if k == 0 else 2) for name in "xy" for k in range(len(terms))
    }
    values |= {"x": draw.normal(), "y": draw.normal() * draw.one_of(0, 1)}
    return Case(equations, values, lambda found: found.among(Regime.FIXED_POINT, Regime.PERIODIC))


def lorenz(draw: Draw) -> Case:
    """Every orbit enters one ellipsoid, and below rho = 1 goes to the origin. It has no tori."""
    rho = draw.either_side_of_one(0.01, 300)
    equations = {"x": "s*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - b*z"}
    values = {
        "rho": rho,
        "s": draw.decades(1, 30),
        "b": draw.decades(0.2, 5),
        "y": 0.0,
        "z": draw.decades(1e-3, 1e3),
    }

    def is_right(found: Labels) -> Mask:
        rests = found.at_rest({"z": np.maximum(rho - 1, 0)})
        return rests | ((rho > 1) & found.among(Regime.PERIODIC, Regime.CHAOTIC))

    return Case(equations, values | {"x": draw.decades(1e-30, 100)}, is_right)


def circle_map(draw: Draw) -> Case:
    """Denjoy: a smooth invertible one is never chaotic."""
    strength, share = draw.between(0, 0.999), draw.between(0, 1)
    equation = "mod(x + W - a/(2*pi)*sin(2*pi*x) - b/(4*pi)*sin(4*pi*x), 1)"
    values = {
        "W": draw.between(0, 1),
        "a": strength * share,
        "b": strength * (1 - share),
        "x": draw.between(0, 1),
    }
    regular = (Regime.FIXED_POINT, Regime.PERIODIC, Regime.QUASIPERIODIC)
    return Case({"x": equation}, values, lambda found: found.among(*regular), kind="map")


def linear_flow(draw: Draw) -> Case:
    """It comes to rest or diverges, as its eigenvalues say."""
    n = draw.count(2, 5)
    matrix = draw.rng.normal(size=(draw.size, n, n)) - draw.between(0, 3)[:, None, None] * np.eye(n)
    source = draw.rng.normal(size=(draw.size, n))
    stable = np.linalg.eigvals(matrix).real.max(axis=1) < 0
    rest = np.linalg.solve(matrix, -source[:, :, None])[:, :, 0]
    equations = {f"x{i}": f"b{i} + {' + '.join(f'a{i}{j}*x{j}' for j in range(n))}" for i in range(n)}
    values = {f"a{i}{j}": matrix[:, i, j] for i in range(n) for j in range(n)}
    values |= {f"b{i}": source[:, i] for i in range(n)} | {name: draw.empty_or_rare() for name in equations}
    truth = dict(zip(equations, rest.T, strict=True))
    return Case(
        equations, values, lambda found: np.where(stable, found.at_rest(truth), found.among(Regime.DIVERGED))
    )


def explosion(draw: Draw) -> Case:
    """Above its threshold it blows up in finite time, and below it dies away."""
    power, threshold, start = (
        draw.between(1.5, 4),
        draw.decades(1e-3, 1e3),
        draw.either_side_of_one(1e-3, 100),
    )
    values = {"k": draw.decades(1e-3, 1e3), "p": power, "c": threshold, "x": start * threshold}
    return Case(
        {"x": "k*(c*(x/c)^p - x)"},
        values,
        lambda found: np.where(start > 1, found.among(Regime.DIVERGED), found.at_rest({"x": 0})),
        True,
    )


def driven_oscillator(draw: Draw) -> Case:
    """Linear and damped, so it follows its drive."""
    values = {
        "c": draw.decades(0.02, 20),
        "w": draw.decades(0.1, 10),
        "g": draw.decades(1e-6, 1e3),
        "x": 0.0,
        "y": 0.0,
    }
    equations = {"x": "y", "y": f"-x - c*y + g*{draw.one_of('sin(w*t)', 'cos(w*t)', 'sin(w*t)^5')}"}
    return Case(equations, values, Labels.loops_once, forcing_period="2*pi/w")


FAMILIES = (
    gradient_flow,
    lienard,
    planar_flow,
    lorenz,
    circle_map,
    linear_flow,
    explosion,
    driven_oscillator,
)
