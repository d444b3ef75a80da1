import itertools

import mpmath
import numpy as np
import pytest
from scipy import special

from sweep_kernels.compiler.evaluate import evaluate
from sweep_kernels.symbolic.graph import apply, symbol

TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
SPECIAL = [
    0.0,
    5e-324,
    1e-310,
    TINY,
    1e-20,
    0.5,
    1.0,
    2.0,
    3.0,
    np.pi,
    709.7,
    709.8,
    745.0,
    746.0,
    1e22,
    HUGE,
]
SPECIAL = np.array([*SPECIAL, np.inf, np.nan, *(-np.array(SPECIAL)), -np.inf])


def compiled(op, *columns):
    leaves = [symbol(i) for i in range(len(columns))]
    return evaluate([apply(op, *leaves)], dict(zip(leaves, columns, strict=True)), len(columns[0]))[0]


def assert_within_ulps(got, expected, ulps):
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(got[~finite], expected[~finite])
    error = np.abs(got[finite] - expected[finite]) / np.spacing(np.minimum(np.abs(expected[finite]), 1e308))
    assert error.max() <= ulps


@pytest.mark.parametrize(
    ("name", "ulps"),
    [
        ("exp", 1),
        ("expm1", 2),
        ("log", 1),
        ("sin", 2),
        ("cos", 2),
        ("tan", 4),
        ("tanh", 4),
        ("sqrt", 0),
        ("sinh", 3),
        ("cosh", 2),
        ("asin", 3),
        ("acos", 3),
        ("atan", 2),
        ("log10", 1),
        ("floor", 0),
    ],
)
def test_functions_match_numpy(name, ulps):
    rng = np.random.default_rng(1)
    wide = rng.choice([-1, 1], 50_000) * 10 ** rng.uniform(-320, 308, 50_000)
    angles = np.concatenate([np.arange(2000) * np.pi / 2, 10 ** rng.uniform(0, 13, 50_000)])
    x = np.concatenate([SPECIAL, wide, angles, rng.uniform(-750, 750, 50_000), rng.uniform(-3, 3, 50_000)])
    with np.errstate(all="ignore"):
        assert_within_ulps(compiled(name, x), getattr(np, name)(x), ulps)


def test_pow_matches_numpy():
    rng = np.random.default_rng(2)
    pairs = np.array(list(itertools.product(SPECIAL, SPECIAL))).T
    x = np.concatenate([pairs[0], 10 ** rng.uniform(-300, 300, 50_000), rng.uniform(-10, 10, 100_000)])
    y = np.concatenate([pairs[1], rng.uniform(-1.2, 1.2, 50_000), rng.uniform(-60, 60, 100_000)])
    y[-20_000:] = y[-20_000:].round()
    with np.errstate(all="ignore"):
        assert_within_ulps(compiled("pow", x, y), np.power(x, y), 2)


def test_atan2_matches_numpy():
    rng = np.random.default_rng(3)
    wide = rng.choice([-1, 1], (2, 50_000)) * 10 ** rng.uniform(-320, 308, (2, 50_000))
    y, x = np.hstack(
        [np.array(list(itertools.product(SPECIAL, SPECIAL))).T, wide, rng.normal(size=(2, 100_000))]
    )
    assert_within_ulps(compiled("atan2", y, x), np.arctan2(y, x), 2)


def test_log10_is_whole_at_the_powers_of_ten():
    powers = np.arange(-307, 309)
    np.testing.assert_array_equal(compiled("log10", np.array([float(f"1e{k}") for k in powers])), powers)


@pytest.mark.parametrize("name", ["erf", "erfc"])
def test_error_functions_match_mpmath(name):
    rng = np.random.default_rng(4)
    x = np.concatenate(
        [rng.uniform(-28, 28, 2000), rng.uniform(-2, 2, 2000), 10 ** rng.uniform(-300, 0, 200)]
    )
    assert_within_ulps(compiled(name, x), np.array([float(getattr(mpmath, name)(own)) for own in x]), 5)
    ends = np.array([0, np.inf, -np.inf, np.nan, HUGE])
    np.testing.assert_array_equal(compiled(name, ends), getattr(special, name)(ends))


def test_c_library_functions_are_linked():
    x = np.linspace(0.01, 0.99, 101)
    np.testing.assert_allclose(compiled("lgamma", x), special.gammaln(x))
