"""Reaction networks, signalling and ion channels whose fate is a theorem."""

import numpy as np
from scipy.special import expit, exprel

from audit.cases import SAME, Case, Draw, Labels, Mask, is_near
from sweep import Regime

_HILL = (
    "{x}^n/(K^n + {x}^n)",
    "1/(1 + (K/{x})^n)",
    "({x}/K)^n/(1 + ({x}/K)^n)",
    "1 - K^n/(K^n + {x}^n)",
)
_SIGMOID = (
    "1/(1 + exp(-s*({x} - K)))",
    "exp(s*({x} - K))/(1 + exp(s*({x} - K)))",
    "(1 + tanh(s*({x} - K)/2))/2",
)
_OPENING = (
    "a*(v - h)/(1 - exp(-(v - h)/k))",
    "a*(h - v)/(exp((h - v)/k) - 1)",
    "(a*v - a*h)/(1 - exp(h/k - v/k))",
    "a*k*(v - h)/k*exp((v - h)/k)/(exp((v - h)/k) - 1)",
)


def deficiency_zero(draw: Draw) -> Case:
    """A ring of complexes with independent reactions comes to the rest at which each complex is balanced.

    Anderson, *A Proof of the Global Attractor Conjecture in the Single Linkage Class Case*.
    """
    n = draw.count(2, 5)
    count = draw.count(max(2, n - 1), n + 1)
    while True:
        complexes = draw.rng.multinomial(2, np.r_[np.full(n, 0.7 / n), 0.3], count)[:, :n]
        changes = np.roll(complexes, -1, axis=0) - complexes
        if np.linalg.matrix_rank(changes) == count - 1 and changes.any(axis=0).all():
            break
    definitions = {
        f"v{r}": "*".join([f"k{r}", *(f"x{i}^{power}" for i, power in enumerate(row) if power)])
        for r, row in enumerate(complexes)
    }
    equations = {
        f"x{i}": " + ".join(f"({c})*v{r}" for r, c in enumerate(changes[:, i]) if c) for i in range(n)
    }
    rates, start = (
        np.array([draw.decades(*span) for _ in range(k)])
        for span, k in (((0.01, 10), count), ((0.01, 10), n))
    )
    totals = np.linalg.svd(changes)[2][count - 1 :]

    def is_right(found: Labels) -> Mask:
        x = np.array([found.final[name] for name in equations])
        flows = rates * np.prod(x[None] ** complexes[:, :, None], axis=1)
        kept = np.abs(totals @ (x - start)) <= SAME * (np.abs(totals) @ (np.abs(x) + start))
        balanced = np.ptp(flows, axis=0) <= 100 * SAME * flows.max(axis=0)
        return found.among(Regime.FIXED_POINT) & kept.all(axis=0) & balanced

    values = {f"k{r}": rate for r, rate in enumerate(rates)} | dict(zip(equations, start, strict=True))
    return Case(equations, values, is_right, True, definitions=definitions)


def cascade(draw: Draw) -> Case:
    """Each level is made from the one before, so each in turn comes to rest. All start empty, or nearly."""
    n, half, steepness = draw.between(1, 6), draw.between(0.1, 0.5), draw.decades(1, 3000)
    level, decay = draw.between(0.6, 2), draw.decades(0.03, 3)
    equations, truth = {"x0": "d0*(top - x0)"}, {"x0": level}
    values = {"n": n, "K": half, "s": steepness, "top": level, "d0": decay, "x0": draw.empty_or_rare()}
    for i in range(1, draw.count(2, 7)):
        form, level = draw.one_of(
            (draw.one_of(*_HILL), 1 / (1 + (half / level) ** n)),
            (draw.one_of(*_SIGMOID), expit(steepness * (level - half))),
            ("{x}^2", level**2),
            ("{x}", level),
            ("sqrt({x})", np.sqrt(level)),
            ("max(0, {x} - K) + K*({x} > K/2)", np.maximum(0, level - half) + half * (level > half / 2)),
        )
        equations[f"x{i}"], truth[f"x{i}"] = f"d{i}*({form.format(x=f'x{i - 1}')} - x{i})", level
        values |= {f"d{i}": draw.decades(0.03, 3), f"x{i}": draw.empty_or_rare()}
        level = np.maximum(level, 1e-300)
    return Case(equations, values, lambda found: found.at_rest(truth, dict.fromkeys(truth, 1e-3)), True)


def clamped_channel(draw: Draw) -> Case:
    """The voltage is drawn to its clamp, and starts or ends exactly where the opening rate reads 0/0."""
    half, slope, gain, closing = (
        draw.between(-70, -20),
        draw.between(3, 20),
        draw.decades(0.01, 1),
        draw.decades(0.1, 4),
    )
    clamp, start = (np.where(draw.between(0, 1) < 0.5, half, draw.between(-90, 30)) for _ in range(2))
    opening = gain * slope / exprel((half - clamp) / slope)
    equations = {"v": "g*(E - v)", "m": f"{draw.one_of(*_OPENING)}*(1 - m) - b*m"}
    values = {"a": gain, "b": closing, "h": half, "k": slope, "E": clamp, "g": draw.decades(0.1, 10)}
    truth = {"v": clamp, "m": opening / (opening + closing)}
    return Case(equations, values | {"v": start, "m": 0.0}, lambda found: found.at_rest(truth))


def enzyme(draw: Draw) -> Case:
    """Binding is up to a million times faster than catalysis. All the substrate becomes product."""
    binding = "(on*E*S - off*C)"
    equations = {"S": f"-{binding}", "E": f"k*C - {binding}", "C": f"{binding} - k*C", "P": "k*C"}
    values = {"on": draw.decades(1, 1e6), "off": draw.decades(0.1, 1e5), "k": draw.decades(0.1, 10)}
    start = {"S": draw.decades(1e-3, 100), "E": draw.decades(1e-4, 1), "C": 0.0, "P": 0.0}
    truth, sizes = {"S": 0, "E": start["E"], "C": 0, "P": start["S"]}, {"S": start["S"], "C": start["E"]}
    return Case(equations, values | start, lambda found: found.at_rest(truth, sizes), True)


def brusselator(draw: Draw) -> Case:
    """One cycle beyond b = 1 + a^2, which is stiff far beyond. A counter of its product advances at a."""
    a, ratio = draw.decades(0.3, 3), draw.either_side_of_one(0.01, 100)
    equations = {"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y", "made": "x"}
    values = {"a": a, "b": ratio * (1 + a * a), "x": draw.decades(0.01, 3), "y": 0.0, "made": 0.0}

    def is_right(found: Labels) -> Mask:
        settles = np.where(ratio > 1, found.loops_once(), found.at_rest({"x": a, "y": values["b"] / a}))
        return settles & is_near(found.drift["made"], a)

    return Case(equations, values, is_right, True)


def relaxation(draw: Draw) -> Case:
    """Van der Pol's, with time scales up to a million apart. It cycles if its bias is below 1."""
    bias = draw.either_side_of_one(0.01, 2)
    values = {"e": draw.decades(1e-6, 0.1), "a": bias, "x": 2 * draw.normal(), "y": draw.normal()}
    return Case(
        {"x": "(y + x - x^3/3)/e", "y": "a - x"},
        values,
        lambda found: np.where(bias < 1, found.loops_once(), found.at_rest({"x": bias})),
    )


FAMILIES = (deficiency_zero, cascade, clamped_channel, enzyme, brusselator, relaxation)
