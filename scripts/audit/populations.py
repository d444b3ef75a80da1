"""Epidemics and ecosystems whose fate is a theorem."""

import numpy as np

from audit.cases import SAME, Case, Draw, Labels, Mask
from sweep import Regime


def staged_epidemic(draw: Draw) -> Case:
    """Guo and Li, *Global Dynamics of a Staged Progression Model for Infectious Diseases*."""
    stages = [*(f"E{k}" for k in range(draw.count(0, 3))), "I"]
    total, mu, r0 = draw.decades(1, 1e8), draw.decades(2e-5, 1e-2), draw.either_side_of_one(0.2, 18)
    values = {"N": total, "mu": mu, "S": total * draw.between(0.5, 1), "R": 0.0}
    counted = draw.one_of("N", f"(S + {' + '.join(stages)} + R)")
    equations, inflow, surviving = {"S": f"mu*({counted} - S) - new"}, "new", 1.0
    # Each stage's size at rest, for a unit of incidence.
    held = {}
    for stage in stages:
        rate = values[f"k{stage}"] = draw.decades(0.03, 1)
        equations[stage], inflow = f"{inflow} - (mu + k{stage})*{stage}", f"k{stage}*{stage}"
        held[stage], surviving, values[stage] = surviving / (mu + rate), surviving * rate / (mu + rate), 0.0
    equations["R"], held["R"] = f"{inflow} - mu*R", surviving / mu
    values["I"], values["beta"] = total * draw.decades(1e-9, 1e-2), r0 / held["I"]
    living = total if counted == "N" else values["S"] + values["I"]
    incidence = mu * living * np.maximum(1 - 1 / r0, 0)
    truth = {"S": living / np.maximum(r0, 1)} | {name: incidence * time for name, time in held.items()}
    definitions = {"new": f"beta*S*I/{counted}"}
    return Case(equations, values, lambda found: found.at_rest(truth), True, definitions=definitions)


def outbreak(draw: Draw) -> Case:
    """Kermack and McKendrick's final size, which a latent stage does not change."""
    r0, gamma, seed = draw.either_side_of_one(0.3, 12), draw.decades(0.02, 2), draw.decades(1e-12, 1e-2)
    equations = {"S": "-b*S*I", "E": "b*S*I - s*E", "I": "s*E - g*I", "R": "g*I"}
    values = {
        "b": r0 * gamma,
        "g": gamma,
        "s": draw.decades(0.05, 2),
        "S": 1 - seed,
        "E": 0.0,
        "I": seed,
        "R": 0.0,
    }

    def is_right(found: Labels) -> Mask:
        left = found.final["S"]
        with np.errstate(all="ignore"):
            balanced = np.abs(np.log(left / (1 - seed)) + r0 * (1 - left)) < SAME * r0
        return found.at_rest({"E": 0, "I": 0, "R": 1 - left}, {"R": 1}) & balanced & (r0 * left < 1)

    return Case(equations, values, is_right, True)


def virus(draw: Draw) -> Case:
    """Korobeinikov, *Global Properties of Basic Virus Dynamics Models*."""
    cells, d, a, c = (
        draw.decades(1e3, 1e9),
        draw.decades(1e-3, 0.1),
        draw.decades(0.1, 2),
        draw.decades(1, 25),
    )
    p, r0 = draw.decades(1, 1e4), draw.either_side_of_one(0.2, 20)
    equations = {"T": "d*(T0 - T) - b*T*V", "I": "b*T*V - a*I", "V": "p*I - c*V"}
    values = {"T0": cells, "d": d, "a": a, "c": c, "p": p, "b": r0 * a * c / (p * cells)}
    infected = d * cells / a * np.maximum(1 - 1 / r0, 0)
    truth = {"T": cells / np.maximum(r0, 1), "I": infected, "V": p * infected / c}
    values |= {"T": cells, "I": 0.0, "V": draw.decades(1e-9, 1e3)}
    return Case(equations, values, lambda found: found.at_rest(truth), True)


def malaria(draw: Draw) -> Case:
    """Ross's model is cooperative and concave, so it has one attractor."""
    r, g, b, r0 = (
        draw.decades(1e-3, 0.1),
        draw.decades(0.03, 0.5),
        draw.decades(0.01, 1),
        draw.either_side_of_one(0.1, 100),
    )
    a = r0 * r * g / b
    equations = {"x": "a*y*(1 - x) - r*x", "y": "b*x*(1 - y) - g*y"}
    excess = np.maximum(a * b - r * g, 0)
    truth = {"x": excess / (b * (a + r)), "y": excess / (a * (b + g))}
    values = {"a": a, "b": b, "r": r, "g": g, "x": draw.decades(1e-40, 0.5), "y": draw.empty_or_rare()}
    return Case(equations, values, lambda found: found.at_rest(truth), True)


def seasonal_infection(draw: Draw) -> Case:
    """With no immunity it is Bernoulli's equation: a yearly cycle if the mean R0 is above 1, or none."""
    r0, g = draw.either_side_of_one(0.3, 5), draw.decades(1, 100)
    values = {"b": r0 * g, "g": g, "a": draw.between(0.05, 1), "I": draw.decades(1e-9, 0.5)}
    return Case(
        {"I": "b*(1 + a*cos(2*pi*t))*(1 - I)*I - g*I"},
        values,
        lambda found: np.where(r0 > 1, found.loops_once(), found.at_rest({"I": 0})),
        True,
        forcing_period="1",
    )


def stable_community(draw: Draw) -> Case:
    """If A + A' is negative definite, the one equilibrium that nothing can invade attracts all (Takeuchi)."""
    n = draw.count(2, 5)
    root, turn = draw.rng.normal(size=(2, draw.size, n, n))
    matrix = -(root @ root.swapaxes(1, 2) / n + 0.1 * np.eye(n)) + (turn - turn.swapaxes(1, 2))
    growth, names = draw.rng.normal(0.5, 1, (draw.size, n)), [f"x{i}" for i in range(n)]
    equations = {
        f"x{i}": f"p{i}*x{i}*(r{i} + {' + '.join(f'a{i}{j}*x{j}' for j in range(n))})" for i in range(n)
    }
    values = {f"a{i}{j}": matrix[:, i, j] for i in range(n) for j in range(n)}
    for i in range(n):
        values |= {f"r{i}": growth[:, i], f"p{i}": draw.decades(1e-2, 1), f"x{i}": draw.decades(1e-12, 10)}

    def is_right(found: Labels) -> Mask:
        x = np.stack([found.final[name] for name in names], axis=1)
        rates = growth + np.einsum("sij,sj->si", matrix, x)
        return found.among(Regime.FIXED_POINT) & np.all(
            np.where(x > 0, abs(rates) < SAME, (x == 0) & (rates < 0)), axis=1
        )

    return Case(equations, values, is_right, True)


def rosenzweig_macarthur(draw: Draw) -> Case:
    """Cheng, *Uniqueness of a Limit Cycle for a Predator-Prey System*. The Hopf point is at K = 1 + 2 N*."""
    r, gain, share = draw.decades(0.1, 10), draw.decades(0.05, 2), draw.between(0.1, 0.8)
    prey, attack = share / (1 - share), draw.decades(0.5, 5)
    capacity = (1 + 2 * prey) * draw.either_side_of_one(0.03, 60)
    predators = np.maximum(r * (1 - prey / capacity) * (1 + prey) / attack, 0)
    truth = {"N": np.minimum(prey, capacity), "P": predators}
    equations = {"N": "r*N*(1 - N/K) - a*N*P/(N + 1)", "P": "P*(e*N/(N + 1) - d)"}
    values = {"r": r, "K": capacity, "a": attack, "e": gain, "d": gain * share}
    return Case(
        equations,
        values | {"N": draw.decades(1e-3, 3), "P": draw.decades(1e-6, 3)},
        lambda found: np.where(capacity > 1 + 2 * prey, found.loops_once(), found.at_rest(truth)),
        True,
    )


def chemostat(draw: Draw) -> Case:
    """Hsu, *Limiting Behavior for Competing Species*: the one that needs the least nutrient wins."""
    n, flow, supply = draw.count(1, 4), draw.decades(0.01, 1), draw.decades(0.5, 50)
    uptake = draw.one_of("m{0}*S/(K{0} + S)", "m{0}/(1 + K{0}/S)")
    values, needs = {"D": flow, "S0": supply, "S": draw.empty_or_rare()}, []
    for i in range(n):
        most, half = flow * draw.decades(1.1, 10), draw.decades(0.1, 10)
        values |= {f"m{i}": most, f"K{i}": half, f"x{i}": draw.decades(1e-9, 1)}
        needs.append(half * flow / (most - flow))
    equations = {f"x{i}": f"x{i}*({uptake.format(i)} - D)" for i in range(n)}
    equations["S"] = "D*(S0 - S)" + "".join(f" - x{i}*{uptake.format(i)}" for i in range(n))
    left = np.min([supply, *needs], axis=0)
    truth = {"S": left} | {f"x{i}": np.where(need == left, supply - left, 0) for i, need in enumerate(needs)}
    return Case(equations, values, lambda found: found.at_rest(truth), True)


def stage_structure(draw: Draw) -> Case:
    """A map that is monotone and concave, with recruits as Beverton and Holt or as Skellam have them."""
    r0, maturing, adult = draw.either_side_of_one(0.2, 30), draw.between(0.01, 0.9), draw.between(0.1, 0.95)
    recruits, per_head = draw.one_of(
        ("f*A/(1 + A)", lambda a: 1 / (1 + a)), ("f - f*exp(-A)", lambda a: -np.expm1(-a) / a)
    )
    values = {
        "f": r0 * (1 - adult) / maturing,
        "m": maturing,
        "s": adult,
        "J": 0.0,
        "A": draw.decades(1e-40, 10),
    }

    def is_right(found: Labels) -> Mask:
        with np.errstate(all="ignore"):
            replaces = np.abs(r0 * per_head(found.final["A"]) - 1) < SAME
        return np.where(r0 > 1, found.among(Regime.FIXED_POINT) & replaces, found.at_rest({"J": 0, "A": 0}))

    return Case({"J": recruits, "A": "m*J + s*A"}, values, is_right, True, "map")


def harvest(draw: Draw) -> Case:
    """A fixed quota empties a logistic stock, unless it is sustainable and the stock starts large enough."""
    r, capacity, quota = draw.decades(0.01, 10), draw.decades(1, 1e6), draw.either_side_of_one(0.01, 5)
    start, spread = draw.between(0.01, 1.5), np.sqrt(np.maximum(1 - quota, 0))
    lasts = (quota < 1) & (start > (1 - spread) / 2)
    values = {"r": r, "K": capacity, "h": quota * r * capacity / 4, "x": start * capacity}
    truth = {"x": capacity * (1 + spread) / 2}
    return Case(
        {"x": "r*x*(1 - x/K) - h"},
        values,
        lambda found: np.where(lasts, found.at_rest(truth), found.among(Regime.NEGATIVE)),
        nonnegative=True,
    )


def game_with_feedback(draw: Draw) -> Case:
    """Two shares, which stay in the unit square however near its edges they are driven."""
    equations = {"x": "x*(1 - x)*(a + b*x + c*n + d*x*n)", "n": "e*n*(1 - n)*(f*x - 1)"}
    values = {name: 3 * draw.normal() for name in "abcd"} | {
        "e": draw.decades(0.03, 3),
        "f": draw.between(1.2, 4),
    }

    def is_right(found: Labels) -> Mask:
        inside = [(share >= 0) & (share <= 1 + SAME) for share in found.final.values()]
        a, b, c, d = (values[name] for name in "abcd")
        x, n = np.round(found.final["x"], 9), np.round(found.final["n"], 9)
        gain = a + b * x + c * n + d * x * n
        invaded = ((x == 0) & ((gain > 0) | (n == 1))) | ((x == 1) & ((gain < 0) | (n == 0)))
        # The corners form a ring, which attracts if its contracting rates outweigh its expanding ones.
        ring = (a > 0) & (a + b > 0) & (a + c < 0) & (a + b + c + d < 0)
        ring &= (a + b) * (a + c) < a * (a + b + c + d)
        settled = found.among(Regime.PERIODIC) | (found.among(Regime.FIXED_POINT) & ~invaded)
        return np.all([settled | (found.among(Regime.HETEROCLINIC) & ring), *inside], axis=0)

    return Case(
        equations, values | {"x": draw.between(0.01, 0.99), "n": draw.between(0.01, 0.99)}, is_right, True
    )


FAMILIES = (
    staged_epidemic,
    outbreak,
    virus,
    malaria,
    seasonal_infection,
    stable_community,
    rosenzweig_macarthur,
    chemostat,
    stage_structure,
    harvest,
    game_with_feedback,
)
