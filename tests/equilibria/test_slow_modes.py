"""Slow eigenvalues beside far faster ones."""

import mpmath
import numpy as np
import pytest

import sweep
from models import flow, run
from sweep import Stability
from sweep_kernels.solving.slow_modes import refined_spectra

RATES = (
    *(2.8384448207706775e-9, 2.276606366932523e-10, 1.0000091094346868, 29473.54319518398),
    *(0.01816749288551057, 0.002345143593835089, 2.499174147678733e-5, 1.6010576150026472e9, 5e-4),
)
# Its eigenvalues reach from -3e9 to a pair whose real part is about 1e-5.
NETWORK = flow(
    {
        "X1": "k1*X2 - k2*X1 - p - q",
        "X2": "k2*X1 - k1*X2 + p + q",
        "X3": "k6*X4 - k3*X3 + p",
        "X4": "k4*X5 - (k5 + k6)*X4 + q",
        "X5": "k3*X3 - k4*X5 + k7*X6 - p",
        "X6": "k5*X4 - k7*X6 - q",
    },
    (1.6563516576558746, 3.5232975392793924e8, 1, 0.0038843824790898043, 3.77086e-10, 0.08021161610521155),
    {f"k{i}": rate for i, rate in enumerate(RATES, 1)},
    definitions={"p": "k8*X1*X5", "q": "k9*X1*X6"},
    nonnegative=True,
)


def test_a_slow_focus_keeps_its_sign_and_its_hopf_point():
    ds = run(NETWORK, {"k9": np.linspace(3e-4, 8e-4, 6)}, "equilibria")
    assert ds.stability[:, 0].values.tolist() == [Stability.STABLE_FOCUS] * 3 + [Stability.SADDLE_FOCUS] * 3
    found = sweep.bifurcations(ds)
    assert found.kind.values.tolist() == ["hopf"]
    assert found.k9.item() == pytest.approx(5.160737862e-4, rel=1e-7)


def test_fate_does_not_rest_beside_a_slow_repeller():
    model = flow({"x": "e*x*(x - 1)*(2 - x)", "z": "1e9*(x - z)"}, (1 + 1e-12, 1), {"e": 1})
    np.testing.assert_allclose(run(model, {"e": [-1e-5, 1e-5]}, "fate").final, [[1, 1], [2, 2]])


def test_branches_says_that_it_leaves_out_a_rest_on_a_switch():
    model = flow({"x": "x*(1 - x) - h*x*heav(x - 0.5)"}, [0.2], {"h": 0.8})
    with pytest.warns(UserWarning, match="could not be followed"):
        assert (sweep.branches(run(model, {"h": [0.6, 0.9]}, "equilibria")).maximum == 0).all()


def test_slow_eigenvalues_match_mpmath():
    rng = np.random.default_rng(0)
    rates = np.array([10.0 ** rng.permutation([12, 9, 0, -3, -4]) for _ in range(20)])
    matrices = rates[:, :, None] * rng.normal(size=(20, 5, 5))
    for matrix, found in zip(matrices, refined_spectra(matrices), strict=True):
        with mpmath.workdps(60):
            exact = np.array(mpmath.eig(mpmath.matrix(matrix.tolist()), right=False), complex)
        assert (np.abs(found[:, None] - exact).min(axis=0) < 1e-7 * np.abs(exact)).all()


def test_branches_says_when_it_can_follow_nothing():
    ds = run(flow({"x": "a + x^2"}, [0], {"a": 1}), {"a": [1, 2, 3]}, "equilibria")
    with pytest.warns(UserWarning, match="No branch could be followed"):
        assert sweep.branches(ds).sizes["point"] == 0
