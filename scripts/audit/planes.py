"""Standard parameter planes. No theorem gives their labels, so a changed model is held to the plain one's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from audit.cases import Case, Draw, Labels, Mask

# An orbit that is nudged this much, about an integrator's error, may end elsewhere and be no less right.
_NUDGE, _NUDGES = 1e-7, 48


class Plane(NamedTuple):
    equations: Mapping[str, str]
    start: Sequence[float]
    ranges: Mapping[str, tuple[float, float]]
    fields: Mapping[str, Any] = {}


_INFECTION = "b0*(1 + b1*cos(2*pi*t))*S*I"
_DRIVEN = {"forcing_period": "2*pi/w"}
_POPULATIONS = {"keeps_sign": True, "nonnegative": True}
PLANES = {
    "SEIR with births": Plane(
        {"S": "(1e6 - S)/25550 - new", "E": "new - (1/25550 + 0.2)*E", "I": "0.2*E - (1/25550 + g)*I"},
        (999990, 0, 10),
        {"R0": (1.2, 18), "g": (1 / 14, 1 / 3)},
        {"definitions": {"new": "R0*g*S*I/1e6"}, "keeps_sign": True},
    ),
    "seasonal SEIR": Plane(
        {"S": f"0.02 - 0.02*S - {_INFECTION}", "E": f"{_INFECTION} - 35.86*E", "I": "35.84*E - 100.02*I"},
        (0.06, 0.001, 0.001),
        {"b0": (500, 2000), "b1": (0, 0.35)},
        {"forcing_period": "1", **_POPULATIONS},
    ),
    "forced pendulum": Plane(
        {"a": "v", "v": "-0.5*v - sin(a) + g*cos(w*t)"}, (0.2, 0), {"g": (0.8, 2), "w": (0.4, 1)}, _DRIVEN
    ),
    "May-Leonard": Plane(
        {p: f"{p}*(1 - {p} - a*{q} - b*{r})" for p, q, r in ("xyz", "yzx", "zxy")},
        (0.5, 0.3, 0.2),
        {"a": (0.01, 2), "b": (0.02, 2.03)},
        _POPULATIONS,
    ),
    "van der Pol": Plane({"x": "y", "y": "10^m*(1 - x^2)*y - x + a"}, (2, 0), {"m": (-1, 3), "a": (0, 1.4)}),
    "Hindmarsh-Rose": Plane(
        {"x": "y - x^3 + b*x^2 - z + I", "y": "1 - 5*x^2 - y", "z": "0.01*(4*(x + 1.6) - z)"},
        (-1, -5, 2),
        {"b": (2.5, 3.3), "I": (2, 4.5)},
    ),
    "Hastings-Powell": Plane(
        {
            "x": "x*(1 - x) - 5*x*y/(1 + b*x)",
            "y": "5*x*y/(1 + b*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
            "z": "0.1*y*z/(1 + 2*y) - d*z",
        },
        (0.8, 0.2, 8),
        {"b": (2, 6.2), "d": (0.004, 0.016)},
        _POPULATIONS,
    ),
    "Chua": Plane(
        {"x": "a*(y - 2/7*x + 3/14*(abs(x + 1) - abs(x - 1)))", "y": "x - y + z", "z": "-b*y"},
        (0.7, 0, 0),
        {"a": (6, 18), "b": (12, 36)},
    ),
    "Duffing": Plane(
        {"x": "y", "y": "x - x^3 - 0.25*y + g*cos(w*t)"}, (1, 0), {"g": (0.1, 0.8), "w": (0.5, 2)}, _DRIVEN
    ),
    "circle map": Plane(
        {"x": "mod(x + W - K/(2*pi)*sin(2*pi*x), 1)"}, (0.2,), {"W": (0, 1), "K": (0, 2)}, {"kind": "map"}
    ),
    "host and parasitoid": Plane(
        {"H": "H*exp(r*(1 - H))*exp(-a*P)", "P": "H*(1 - exp(-a*P))"},
        (0.5, 0.3),
        {"r": (0.1, 3.2), "a": (0.5, 5)},
        {"kind": "map", **_POPULATIONS},
    ),
}


def plane_case(plane: Plane, draw: Draw) -> Case:
    values = {name: draw.between(*span) for name, span in plane.ranges.items()}
    values |= dict(zip(plane.equations, map(float, plane.start), strict=True))

    def is_right(found: Labels) -> Mask:
        plain = case.labels()
        right = _alike(plain, found.regime, found.period) | ~plain.given | ~found.given
        for index in np.flatnonzero(~right):
            nudged = _nudged(case, int(index), draw).labels()
            right[index] = _alike(nudged, found.regime[index], found.period[index]).any()
        return right

    case = Case(plane.equations, values, is_right, **plane.fields)
    return case


def _alike(labels: Labels, regime: Any, period: Any) -> Mask:
    return (labels.regime == regime) & (labels.period == period)


def _nudged(case: Case, index: int, draw: Draw) -> Case:
    values = {name: np.full(_NUDGES, np.broadcast_to(v, case.size)[index]) for name, v in case.values.items()}
    for name in case.equations:
        values[name] *= 1 + _NUDGE * draw.rng.normal(size=_NUDGES)
    return replace(case, values=values)
