"""A change of stability always has its point, and noise has none."""

import numpy as np
import pytest

import sweep
from continued import close, each, ends, swept, where
from models import discrete, flow

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_linear_model_has_no_fold():
    model = flow({"x": "v", "v": "-0.1*v - (a - 2*q*cos(2*t))*x"}, (1, 0), {"a": 1, "q": 1})
    found = sweep.curves(swept(model, 30, ["fate"], q=(0, 2.5), a=(-0.9, 6.1)))
    assert sorted(curve.kind.values[0] for curve in each(found)) == ["cycle_flip", "other", "other"]


def test_the_logistic_maps_cascade_is_followed_to_the_longest_period():
    found = sweep.branches(swept("logistic", 2000, ["fate"], r=(2.5, 4)))
    [eight] = [own for own in each(found, "branch", period=8) if own.r.min() < 3.55]
    close([eight.r.min(), where(eight, kind="cycle_flip").r.item()], [3.544090, 3.564407], 1e-5)


@pytest.mark.parametrize("c", [1, -1])
@pytest.mark.parametrize("forced", [False, True])
def test_a_torus_is_subcritical_as_its_normal_form_says(c, forced):
    gain = f"(m + {c}*(u^2 + v^2))"
    rates = {"u": f"u*{gain} - 1.37*v", "v": f"v*{gain} + 1.37*u"}
    circle = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}
    rates |= {"x": "cos(t) - x", "y": "x - y"} if forced else circle
    found = sweep.branches(swept(flow(rates, (0.01, 0, 1, 0), {"m": 0}), 10, ["fate"], m=(-0.5, 0.4)))
    point = where(found, kind="cycle_torus")
    close(point.m, [0], 1e-6)
    assert point.subcritical.item() == (c > 0)


def test_two_eigenvalues_that_cross_together_have_their_point():
    ring = {f"x{i}": f"m*x{i} - x{i}^3 + 0.2*(x{(i + 1) % 4} + x{(i - 1) % 4} - 2*x{i})" for i in range(4)}
    found = sweep.branches(swept(flow(ring, (0.1, 0.2, 0.3, 0.1), {"m": 0}), 10, m=(-0.5, 0.9)))
    [origin] = [own for own in each(found, "branch") if np.abs(own.maximum).max() < 1e-8]
    close(np.sort(origin.m[origin.kind != ""]), [0, 0.4, 0.8], 1e-6)
    for branch in each(found, "branch"):
        changes = np.flatnonzero(np.diff(branch.stable.values))
        assert ((branch.kind.values[changes] != "") | (branch.kind.values[changes + 1] != "")).all()


def test_one_branch_runs_through_a_canard_explosion():
    model = flow({"x": "(y - x^3/3 + x)/0.01", "y": "a - x"}, (1, 0), {"a": 1})
    found = sweep.branches(swept(model, 10, ["fate", "equilibria"], a=(0.9, 1.05)))
    [cycle] = each(found, "branch", regime=sweep.Regime.PERIODIC)
    assert ends(cycle) == ["edge", "merged"] and (cycle.kind == "").all() and cycle.stable.all()
    swing = (cycle.maximum - cycle.minimum).sel(state="x")
    # 1 - eps/8 - 3 eps^2/32 - 173 eps^3/1024
    # (Zvonkin and Shubin, Non-standard Analysis and Singular Perturbations of ODEs)
    close(cycle.a[(swing > 1) & (swing < 3.5)], 0.99874045, 1e-7)
    assert ((swing > 1) & (swing < 3.5)).sum() > 5


def test_a_multiplier_within_its_error_of_one_is_no_fold():
    gain = "(m - 1e-7*(x^2 + y^2) - (x^2 + y^2)^2)"
    model = flow({"x": f"{gain}*x - y", "y": f"{gain}*y + x"}, (0.1, 0), {"m": 0})
    found = sweep.branches(swept(model, 10, m=(-0.5, 0.6)))
    assert set(found.kind.values) == {"", "hopf"}


def test_the_strong_resonances_are_named():
    # The origin has the trace a and the determinant b.
    model = discrete({"x": "y", "y": "a*y - b*x + x^2"}, (0.01, 0), {"a": 0, "b": 0.5})
    found = sweep.curves(swept(model, 6, a=(-2.3, 1.5), b=(0.6, 1.2)))
    for name, trace in {"resonance_2": -2, "resonance_3": -1, "resonance_4": 0}.items():
        points = where(found, kind="neimark_sacker", special=name)
        at_origin = np.abs(points.equilibrium_state.values).max(axis=1) < 1e-6
        close(np.transpose([points.a, points.b])[at_origin], [[trace, 1]], 1e-6)
    close(where(found, kind="flip", special="resonance_2").a, [-2], 1e-6)


def test_a_cycle_is_born_at_a_hopf_point_where_rates_of_change_are_states():
    model = flow({"x": "y", "y": "z", "z": "-z - 0.5*y + c*x - x^2"}, (0.5, 0, 0), {"c": 1})
    found = sweep.branches(swept(model, 10, c=(0.3, 0.6)))
    last = where(found, regime=sweep.Regime.PERIODIC, end="edge")
    # By SciPy
    close([last.minimum[0, 0], last.maximum[0, 0], last.cycle_time[0]], [0.288, 0.804, 9.027], 1e-3)
