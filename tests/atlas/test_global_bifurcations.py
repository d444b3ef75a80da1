"""Homoclinic curves and folds on a circle, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep
from continued import close, each, ends, swept, where
from models import flow

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MORRIS_LECAR = flow(
    {
        "V": "(I - 2*(V + 60) - 8*w*(V + 84) - 2*(1 + tanh((V + 1.2)/18))*(V - 120))/20",
        "w": "phi*(0.5*(1 + tanh((V - 12)/17.4)) - w)*cosh((V - 12)/34.8)",
    },
    (-20, 0.1),
    {"I": 40, "phi": 0.0667},
)


def test_a_homoclinic_curve_is_where_the_saddles_energy_is_the_one_that_attracts():
    # Orbits approach the level H = a - b^2 of H = y^2/2 - x^2/2 + x^3/3, whose level 0 is the loop.
    model = flow({"x": "y", "y": "x - x^2 - y*(y^2/2 - x^2/2 + x^3/3 - a + b^2)"}, (1.1, 0), {"a": 0, "b": 0})
    [curve] = each(sweep.curves(swept(model, 6, a=(-0.3, 0.4), b=(-0.5, 0.5))), kind="homoclinic")
    close(curve.a, curve.b**2, 1e-7)
    assert ends(curve) == ["edge", "edge"] and np.isinf(curve.cycle_time).all()
    close(curve.equilibrium_state, 0)
    assert curve.b.min() == -0.5 and curve.b.max() == 0.5


def test_the_homoclinic_curve_from_a_bogdanov_takens_point_closes_the_saddles_loop():
    model = flow({"x": "y", "y": "a + b*x + x^2 - x*y"}, (0, 0.01), {"a": 0, "b": 0})
    [curve] = each(sweep.curves(swept(model, 7, a=(-0.5, 0.3), b=(-1, 0.5))), kind="homoclinic")
    assert ends(curve) == ["edge", "special"] and curve.stable.all() and not curve.subcritical.any()

    def split(a, b):
        saddle = (-b + np.sqrt(b * b - 4 * a)) / 2
        rates = np.roots([1, saddle, -(b + 2 * saddle)])

        def turn(t, u):
            return u[1]

        turn.terminal = True
        orbits = (
            solve_ivp(
                lambda t, u: [u[1], a + b * u[0] + u[0] ** 2 - u[0] * u[1]],
                (0, 1e3 * np.sign(rate)),
                [saddle - 1e-7, -1e-7 * rate],
                "DOP853",
                events=turn,
                rtol=1e-12,
                atol=1e-14,
            )
            for rate in rates
        )
        return np.subtract(*(orbit.y[0, -1] for orbit in orbits))

    for a, b in np.transpose([curve.a, curve.b])[curve.b.values < -0.2][::5]:
        close(brentq(split, a - 1e-3, a + 1e-3, args=(b,), xtol=1e-12), a, 1e-7)


def test_a_theta_neuron_starts_to_fire_at_a_fold_on_its_circle_in_every_view():
    model = flow({"th": "1 - cos(th) + (1 + cos(th))*(I + b)"}, [0], {"I": 0, "b": 0})
    ds = swept(model, 6, I=(-1, 1), b=(-0.3, 0.3))
    for found in (sweep.curves(ds), sweep.bifurcations(ds), sweep.branches(ds.isel(b=1))):
        assert set(found.kind.values) - {""} == {"snic"}
    close(sweep.curves(ds).I, -sweep.curves(ds).b)


def test_a_fold_is_on_a_circle_only_up_to_where_the_homoclinic_curve_leaves_it():
    found = sweep.curves(swept(MORRIS_LECAR, 8, ["fate", "equilibria"], I=(0, 130), phi=(0.02, 0.4)))
    [loop], folds, snics = (
        each(found, kind="homoclinic"),
        where(found, kind="fold"),
        where(found, kind="snic"),
    )
    meeting = where(loop, end="special")
    close(meeting.I, snics.I[0], 1e-4)
    assert snics.phi.min() == 0.02 and snics.phi.max() < meeting.phi < folds.phi.min()
    # Ermentrout and Terman, Mathematical Foundations of Neuroscience, have these two kinds of onset.
    assert snics.phi.max() > 0.0667 and folds.phi.min() < 0.23


def test_a_bistable_switch_has_plain_folds():
    model = flow({"x": "a + x - x^3", "y": "x - y"}, (0, 0), {"a": 0})
    assert sweep.bifurcations(swept(model, 8, a=(-1, 1))).kind.values.tolist() == ["fold", "fold"]


def test_wilson_and_cowans_whole_diagram_is_symmetric_and_has_no_flip():
    rates = {"E": "1/(1 + exp(-(a + 10*E - 10*I))) - E", "I": "1/(1 + exp(-(b + 10*E + 2*I))) - I"}
    found = sweep.curves(swept(flow(rates, (0.1, 0.1), {"a": 0, "b": 0}), 12, a=(-6, 6), b=(-12, 0)))
    assert set(found.kind.values) == {"fold", "snic", "hopf", "cycle_fold", "homoclinic"}
    assert len(each(found, kind="homoclinic")) == 4 and len(each(found, kind="cycle_fold")) == 2
    tips = where(found, kind="homoclinic", end="special")
    close(np.sort(tips.a), -np.sort(tips.a)[::-1], 1e-5)
    close(np.sort(tips.b) + 6, -np.sort(tips.b)[::-1] - 6, 1e-5)


def test_a_cycle_that_shrinks_onto_its_hopf_point_has_no_bifurcation_there():
    found = sweep.branches(swept(MORRIS_LECAR, 30, ["fate", "equilibria"], I=(0, 130), phi=0.23))
    assert sorted(found.kind.values[found.kind != ""]) == ["cycle_fold", "fold", "homoclinic", "hopf"]


@pytest.mark.parametrize("follower", ["x - 0.3*z", "-0.3*z"])
def test_a_slow_state_that_only_follows_leaves_a_homoclinic_orbit_stable(follower):
    # Sandstede, Constructing Dynamical Systems Having Homoclinic Bifurcation Points of Codimension Two
    rates = {"x": "-x + 2*y + x^2", "y": "(2 - a)*x - y - 3*x^2 + 1.5*x*y", "z": follower}
    found = sweep.branches(
        swept(flow(rates, (0.6, 0.1, 0.1), {"a": 0}), 8, ["fate", "equilibria"], a=(-0.1, 0.3))
    )
    point = where(found, kind="homoclinic")
    close(point.a, [0], 1e-7)
    assert point.stable.all() and not point.subcritical.any()


def test_a_slow_state_that_only_follows_leaves_a_fold_on_its_circle():
    model = flow({"x": "w - sin(x)", "z": "e*(cos(x) - z)"}, (0.1, 0.1), {"w": 0, "e": 1})
    assert set(sweep.curves(swept(model, 6, w=(0.5, 1.4), e=np.geomspace(1e-5, 1, 6))).kind.values) == {
        "snic"
    }


def test_a_homoclinic_curve_stops_where_its_orbit_meets_a_second_saddle():
    rates = {
        "x": "a - 0.65*y - 0.17*y^2 + 1.66*x + 0.66*x*y - 1.64*x^2 - 0.3*x^3",
        "y": "b - 0.01*y - 0.62*y^2 + 0.15*x - 1.61*x*y + 0.24*x^2 - 0.3*y^3",
    }
    with pytest.warns(UserWarning, match="could not be followed"):
        found = sweep.curves(swept(flow(rates, (0.1, 0.2), {"a": 0, "b": 0}), 24, a=(-2, 2), b=(-2, 2)))
    loops = where(found, kind="homoclinic")
    # It runs from a Bogdanov-Takens point at b = 0.207 to the connection, at b = -0.12.
    assert loops.sizes["point"] > 20 and loops.b.max() < 0.21
