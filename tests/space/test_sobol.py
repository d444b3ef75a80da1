import numpy as np
import pytest
from scipy import optimize, stats
from scipy.stats import qmc

import sweep


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize("size", [1, 2, 3, 5, 1024, 1025, 5000])
def test_a_sample_is_scipys_sequence(size):
    columns = sweep.sample({"a": (0, 1), "b": (-3, 0.5), "c": (1e-3, 7)}, size, seed=size)
    expected = qmc.scale(qmc.Sobol(3, rng=size).random(size), [0, -3, 1e-3], [1, 0.5, 7])
    np.testing.assert_array_equal(np.transpose([np.asarray(c) for c in columns.values()]), expected)


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize("start", [1, 1023, 1024, 2**20 - 7, 9_876_543])
def test_any_piece_can_be_read_without_the_rest(start):
    column = sweep.sample({"a": (0, 1), "b": (0, 1)}, 10**7)["b"]
    expected = qmc.Sobol(2, rng=0).fast_forward(start).random(2500)[:, 1]
    np.testing.assert_array_equal(column.between(start, start + 2500), expected)


@pytest.mark.parametrize(
    ("ranges", "size", "seed", "words"),
    [
        ({}, 4, 0, "no ranges"),
        ({"a": (1, 1)}, 4, 0, "empty"),
        ({"a": (2, 1)}, 4, 0, "low below high"),
        ({"a": (0, np.inf)}, 4, 0, "finite"),
        ({"a": (0, np.nan)}, 4, 0, "finite"),
        ({"a": 3}, 4, 0, "two numbers"),
        ({"a": ("0", "1")}, 4, 0, "two numbers"),
        ({"a": (0, 1)}, 0, 0, "size"),
        ({"a": (0, 1)}, 2.5, 0, "size"),
        ({"a": (0, 1)}, 2**31, 0, "size"),
        ({"a": (0, 1)}, 4, -1, "seed"),
    ],
)
def test_bad_samples_are_refused(ranges, size, seed, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.sample(ranges, size, seed)


def test_a_stable_law_keeps_its_parameterization(monkeypatch):
    monkeypatch.setattr(stats.levy_stable, "parameterization", "S0")
    frozen, shares = (
        stats.levy_stable(1.5, 0.8, loc=1, scale=2),
        np.asarray(sweep.sample({"a": (0, 1)}, 2)["a"]),
    )
    drawn, expected = sweep.sample({"a": frozen}, 2)["a"], frozen.ppf(shares)
    np.testing.assert_allclose(drawn, expected, rtol=1e-6)
    # As on a worker, which has not had the setting.
    monkeypatch.undo()
    np.testing.assert_allclose(drawn, expected, rtol=1e-6)


def test_a_distribution_with_settings_that_a_store_cannot_hold_is_refused():
    bounded, coarse = type(stats.norm)(a=-1, name="norm")(), stats.foldnorm(1)
    coarse.dist.xtol = 1
    for frozen in (bounded, coarse):
        with pytest.raises(sweep.InputError, match=r"has a setting .* put its draws in values"):
            sweep.sample({"a": frozen}, 4)


def test_a_distribution_whose_tails_scipy_cannot_find_is_refused(monkeypatch):
    monkeypatch.setattr(type(stats.norminvgauss), "_ppf", lambda *_: optimize.brentq(np.cosh, 0, 1))
    with pytest.raises(sweep.InputError, match="fails in the tails of norminvgauss"):
        sweep.sample({"a": stats.norminvgauss(1.25, 0.5)}, 4)
