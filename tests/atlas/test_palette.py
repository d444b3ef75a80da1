"""The palette, as seen with each kind of colour blindness."""

import itertools

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from sweep import Regime
from sweep.plot import palette

# On linear RGB: Machado, Oliveira and Fernandes, A Physiologically-based Model for Simulation of
# Color Vision Deficiency (2009), at full severity.
VISIONS = {
    "typical": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
PERIODS = {period: palette.Swatch(f"period {period}", colour) for period, colour in palette.PERIODS.items()}
FIXED = palette.REGIMES[Regime.FIXED_POINT]


def cielab(colour, vision):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    xyz = TO_XYZ @ np.clip(VISIONS[vision] @ linear, 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def closest(swatches, vision):
    return min(
        (np.linalg.norm(cielab(a.colour, vision) - cielab(b.colour, vision)), a.label, b.label)
        for a, b in itertools.combinations(swatches, 2)
    )


@pytest.mark.parametrize("vision", VISIONS)
def test_the_doublings_and_chaos_are_far_apart(vision):
    cascade = [FIXED, *(PERIODS[period] for period in (2, 4, 8)), palette.REGIMES[Regime.CHAOTIC]]
    assert closest(cascade, vision)[0] > 25


@pytest.mark.parametrize("vision", VISIONS)
def test_no_two_regimes_look_alike(vision):
    every = [
        *palette.REGIMES.values(),
        *PERIODS.values(),
        palette.Swatch("spare", palette.BLUE),
        palette.NOT_COMPUTED,
    ]
    assert closest(every, vision)[0] > 15


@pytest.mark.parametrize("vision", VISIONS)
def test_a_negative_population_is_not_taken_for_period_2(vision):
    assert closest([palette.REGIMES[Regime.NEGATIVE], PERIODS[2]], vision)[0] > 25
