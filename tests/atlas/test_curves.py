"""`curves`, `branches` and the bifurcations of cycles, against closed forms and published values."""

import csv

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from continued import close, each, ends, swept, where
from models import discrete, flow
from sweep import Regime, cli

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AB = {"a": 0, "b": 0}
BUDWORM = flow({"x": "r*x*(1 - x/K) - x^2/(1 + x^2)"}, [0.5], {"r": 0.5, "K": 10}, nonnegative=True)
_GAIN = "(a + b*(x^2 + y^2) - (x^2 + y^2)^2)"
BAUTIN = flow({"x": f"{_GAIN}*x - y", "y": f"{_GAIN}*y + x"}, (0.5, 0.5), AB)
ROSSLER = flow({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}, (1, 1, 0), {"c": 3})


@pytest.mark.parametrize("side", [2, 7, 40])
def test_the_budworms_wedge_is_one_smooth_curve_through_its_cusp(side):
    [wedge] = each(sweep.curves(swept(BUDWORM, side, r=(0.05, 0.8), K=(1, 30))))
    x = wedge.equilibrium_state.values[:, 0]
    close(wedge.r, 2 * x**3 / (1 + x**2) ** 2)
    close(wedge.K, 2 * x**3 / (x**2 - 1), 1e-7)
    assert (np.diff(x) * (x[-1] - x[0]) > 0).all() and ends(wedge) == ["edge", "edge"]
    [cusp] = where(wedge, special="cusp").to_dataframe()[["r", "K"]].values
    close(cusp, [3**1.5 / 8, 3**1.5])
    middle = (x[1:] + x[:-1]) / 2
    chords = np.diff([wedge.r / 0.75, wedge.K / 29])
    exact = np.array([2 * middle**3 / (1 + middle**2) ** 2 / 0.75, 2 * middle**3 / (middle**2 - 1) / 29])
    away = exact - np.array([wedge.r / 0.75, wedge.K / 29])[:, 1:]
    assert (abs(chords[0] * away[1] - chords[1] * away[0]) < 1e-3 * np.hypot(*chords)).all()


def test_a_hopf_curve_ends_on_a_fold_at_a_bogdanov_takens_point():
    model = flow({"x": "y", "y": "a + b*x + x^2 - x*y"}, (0.5, 0.5), AB)
    found = sweep.curves(swept(model, 7, a=(-1, 1), b=(-1.5, 1)))
    [fold], [hopf] = each(found, kind="fold"), each(found, kind="hopf")
    close(fold.a, fold.b**2 / 4)
    close(hopf.a, 0)
    assert ends(hopf) == ["edge", "special"] and not hopf.subcritical.any()
    assert (fold.stable == (fold.b < 1e-8)).all()
    points = where(found, special="bogdanov_takens")
    assert sorted(points.kind.values) == ["fold", "homoclinic", "hopf"] and (found.special != "").sum() == 3
    close([points.a, points.b], 0)


@pytest.mark.parametrize("side", [2, 7])
def test_a_fold_of_cycles_starts_at_a_bautin_point(side):
    found = sweep.curves(swept(BAUTIN, side, a=(-1, 1), b=(-1, 1.5)))
    hopf, fold = each(found)
    close(where(hopf, special="bautin").b, [0])
    assert (hopf.subcritical == (hopf.b > 1e-8)).all()
    assert (fold.kind == "cycle_fold").all() and ends(fold) == ["edge", "merged"] and fold.b.min() < 1e-3
    close(fold.a, -(fold.b**2) / 4, 1e-6)
    close(fold.cycle_time, 2 * np.pi, 1e-6)
    assert (fold.special == "").all()


def test_a_fold_hopf_point():
    model = flow({"z": "a + z^2", "x": "(b + z)*x - y", "y": "(b + z)*y + x"}, (0.5, 0.5, 0.5), AB)
    found = sweep.curves(swept(model, 7, a=(-1, 1), b=(-0.7, 0.8)))
    [hopf] = each(found, kind="hopf")
    close(hopf.a, -(hopf.b**2))
    points = where(found, special="fold_hopf")
    assert sorted(points.kind.values) == ["fold", "hopf"]
    close([points.a, points.b], 0)


def test_a_closed_curve_goes_round_once():
    model = flow({"x": "1 - a^2 - b^2 - x^2"}, [0.5], AB)
    [circle] = each(sweep.curves(swept(model, 7, a=(-2, 2), b=(-2, 2))))
    close(np.hypot(circle.a, circle.b), 1)
    turns = np.diff(np.unwrap(np.arctan2(circle.b, circle.a)))
    close(abs(turns).sum(), 2 * np.pi)
    assert ends(circle) == ["closed", "closed"]


@pytest.mark.parametrize("side", [2, 7, 12])
def test_a_symmetric_competition_has_one_pitchfork(side):
    equations = {p: f"3*(1 - A - B)*(1 + {p}) - {p}/3 - s*A*B" for p in "AB"}
    found = sweep.bifurcations(swept(flow(equations, (0.5, 0.5), {"s": 1}), side, s=(1, 2)))
    assert found.kind.values.tolist() == ["pitchfork"] and not found.subcritical
    close(found.s, 27 / 16)


def test_a_pitchfork_off_the_origin_changes_its_criticality():
    model = flow({"x": "(a - b^2)*(x - b) + b*(x - b)^3 - (x - b)^5"}, [0.5], AB)
    [fork] = each(sweep.curves(swept(model, 7, a=(-0.5, 1.5), b=(-1, 0.9))), kind="pitchfork")
    close(fork.a, fork.b**2)
    assert (fork.subcritical == (fork.b > 1e-8)).all()


@pytest.mark.parametrize(
    ("equations", "kind", "subcritical"),
    [
        ({"x": "-(1 + a)*x + x^3"}, "flip", False),
        ({"x": "-(1 + a)*x - x^3"}, "flip", True),
        ({"x": "-(1 + a)*x + 2*x^2 - x^3"}, "flip", False),
        ({"x": "(2 + a)*x*(1 - y)", "y": "x"}, "neimark_sacker", False),
    ],
)
def test_the_criticality_of_maps(equations, kind, subcritical):
    model = discrete(equations, [0.3] * len(equations), {"a": 0})
    found = where(sweep.bifurcations(swept(model, 4, a=(-0.1, 0.1))), kind=kind, stable=True)
    assert found.subcritical.values.tolist() == [subcritical]


def test_lorenz_has_subcritical_hopf_points():
    found = sweep.bifurcations(swept("lorenz", 7, rho=(0.3, 29)))
    assert found.subcritical.values.tolist() == [False, True, True]


def test_a_threshold_on_log_axes_with_an_expression_and_a_total():
    equations = {"S": "0.02*R - new", "E": "new - 0.2*E", "I": "0.2*E - g*I", "R": "g*I - 0.02*R"}
    parameters, new = {"beta": 1, "g": 0.1, "c": 1}, {"new": "beta*S*I"}
    model = flow(equations, (990, 0, 10, 0), parameters, definitions=new, nonnegative=True)
    ds = swept(model, 0, c=np.geomspace(1e-3, 1, 6), g=np.geomspace(1e-4, 10, 5), beta="c^2/1000")
    [threshold] = each(sweep.curves(ds))
    assert (threshold.kind == "transcritical").all() and (threshold.equilibrium == "S").all()
    close(threshold.c**2 / threshold.g, 1)


@pytest.mark.parametrize("side", [2, 7])
def test_henons_doublings(side):
    found = sweep.curves(swept("henon", side, a=(0.1, 1.4), b=(0, 0.5)))
    [flip], [second] = each(found, kind="flip"), each(found, kind="cycle_flip", period=2)
    close(flip.a, 0.75 * (1 - flip.b) ** 2)
    close(second.a, (1 - second.b) ** 2 + (1 + second.b) ** 2 / 4)
    assert second.stable.all() and not second.subcritical.any() and ends(second) == ["edge", "edge"]
    assert len(each(found, kind="cycle_flip", period=4)) == 1


@pytest.mark.parametrize("side", [2, 7])
def test_rosslers_doublings(side):
    found = sweep.bifurcations(swept(ROSSLER, side, ["fate"], c=(2, 4)), cycles=True)
    assert found.kind.values.tolist() == ["cycle_flip"] * 2 and found.period.values.tolist() == [1, 2]
    close(found.c, [2.832445028, 3.837358168])


def test_the_branches_of_a_subcritical_hopf_point():
    found = sweep.branches(swept(BAUTIN, 5, a=(-0.5, 0.4), b=1.0))
    rest, cycle = each(found, "branch")
    assert (rest.regime == Regime.FIXED_POINT).all() and (cycle.regime == Regime.PERIODIC).all()
    assert where(rest, kind="hopf").subcritical.values.tolist() == [True]
    square = cycle.maximum.sel(state="x") ** 2
    close(cycle.a + square - square**2, 0)
    close(cycle.minimum, -cycle.maximum)
    close(where(cycle, kind="cycle_fold").a, [-0.25])
    assert (cycle.stable == (square > 0.5 - 1e-6)).all() and ends(cycle) == ["edge", "merged"]


def test_a_cycle_ends_where_its_period_grows_without_bound():
    pull = "(1 - x^2 - y^2)"
    model = flow({"x": f"{pull}*x - (a - x)*y", "y": f"{pull}*y + (a - x)*x"}, (0.5, 0.5), {"a": 2})
    [cycle] = each(sweep.branches(swept(model, 5, ["fate"], a=(0.5, 2))), "branch", regime=Regime.PERIODIC)
    assert ends(cycle) == ["edge", "infinite_period"] and cycle.a.min() < 1.001
    close(cycle.cycle_time * np.sqrt(cycle.a**2 - 1), 2 * np.pi, 1e-4)


def test_a_forced_cycle_has_a_torus_bifurcation_where_scipy_finds_one():
    model = flow({"x": "y", "y": "(1 - x^2)*y/2 - x + a*cos(1.4*t)"}, (1, 0), {"a": 1})
    found = sweep.bifurcations(swept(model, 5, ["fate"], a=(1, 2.5)), cycles=True)
    [a] = where(found, kind="cycle_torus").a.values

    def rates(t, u):
        jacobian = np.array([[0, 1], [-u[0] * u[1] - 1, (1 - u[0] ** 2) / 2]])
        return [
            u[1],
            jacobian[1, 1] * u[1] - u[0] + a * np.cos(1.4 * t),
            *(jacobian @ u[2:].reshape(2, 2)).flat,
        ]

    state = np.array([-1.3, 0.6])
    for _ in range(8):
        end = solve_ivp(
            rates, (0, 2 * np.pi / 1.4), [*state, 1, 0, 0, 1], "DOP853", rtol=1e-11, atol=1e-12
        ).y[:, -1]
        state -= np.linalg.solve((matrix := end[2:].reshape(2, 2)) - np.eye(2), end[:2] - state)
    close(abs(np.linalg.eigvals(matrix)), 1, 1e-6)


def test_a_harvested_cycle_doubles_where_its_map_does():
    events = [{"every": 1, "set": {"x": "r*x*(1 - x)"}}]
    model = flow({"x": "-d*x"}, [0.3], {"r": 3, "d": 0.1}, events=events)
    found = sweep.curves(swept(model, 5, ["fate"], r=(3, 3.6), d=(0.05, 0.15)))
    [flip] = each(found, kind="cycle_flip", period=1)
    close(flip.r * np.exp(-flip.d), 3, 1e-6)


def test_curves_and_branches_are_exported(tmp_path):
    store, values = tmp_path / "wedge.zarr", {"r": np.linspace(0.05, 0.8, 4), "K": [1, 10, 19]}
    sweep.run(BUDWORM, values, analyses=["equilibria"], store=store, progress=False)
    for options, column in ((["--curves"], "special"), (["--branches", "--select", "K=10"], "kind")):
        with pytest.raises(SystemExit, match="0"):
            cli.main(["export", str(store), "-o", str(tmp_path / "out.csv"), *options])
        rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
        assert [row[column] for row in rows if row[column]] in (["cusp"], ["fold", "fold"])


def test_a_plane_with_no_change_has_no_curve_and_a_wrong_shape_is_refused():
    ds = swept(BUDWORM, 3, r=(0.7, 0.8), K=(1, 3))
    assert sweep.curves(ds).sizes["point"] == 0
    with pytest.raises(sweep.InputError, match="one swept dimension, and this has: r, K"):
        sweep.branches(ds)
    with pytest.raises(sweep.InputError, match=r"sweep\.branches takes one"):
        sweep.curves(ds.isel(K=0))


def test_a_forced_infection_can_first_invade_where_it_does_on_average():
    model = flow({"I": "b*(1 + 0.3*cos(2*pi*t))*I*(1 - I) - g*I"}, [0.01], {"b": 3, "g": 1}, nonnegative=True)
    [threshold] = each(sweep.curves(swept(model, 5, ["fate"], b=(0.5, 3), g=(1, 2))), kind="transcritical")
    close(threshold.b, threshold.g, 1e-6)


def test_the_tongue_of_a_fixed_point_that_goes_round():
    model = discrete({"x": "x + W - K/(2*pi)*sin(2*pi*x)"}, [0.1], {"W": 0.1, "K": 0.5})
    [edge] = each(sweep.curves(swept(model, 4, ["fate"], W=(0.9, 1), K=(0.1, 0.5))))
    assert (edge.kind == "fold").all()
    close(edge.W, 1 - edge.K / (2 * np.pi))


def test_a_centre_is_neither_stable_nor_a_hopf_point():
    model = flow({"x": "x*(a - y)", "y": "y*(x - 1)"}, (0.5, 0.5), {"a": 1}, nonnegative=True)
    found = sweep.branches(swept(model, 5, a=(0.6, 2)))
    assert len(each(found, "branch")) == 2 and not found.stable.any() and (found.kind == "").all()


def test_a_subcritical_flip_at_zero_bears_an_unstable_cycle():
    found = sweep.branches(swept(discrete({"x": "r*x - x^3"}, [0.3], {"r": 0}), 5, r=(-1.5, -0.2)))
    [cycle] = each(found, "branch", period=2)
    close(cycle.maximum.sel(state="x") ** 2, cycle.r + 1)
    assert not cycle.stable.any()


def test_both_of_lorenzs_cycles_reach_the_homoclinic_orbit():
    found = sweep.branches(swept("lorenz", 5, rho=(0, 30)))
    assert sorted(found.kind.values[found.kind != ""]) == ["homoclinic"] * 2 + ["hopf"] * 2 + ["pitchfork"]
    close(where(found, end="infinite_period", kind="homoclinic").rho, [13.926557] * 2, 1e-6)


def test_a_spiking_cycle_is_followed_down_to_the_threshold():
    model = flow({"v": "I - v"}, [0], {"I": 2}, events=[{"when": "v >= 1", "set": {"v": 0}}])
    [cycle] = each(sweep.branches(swept(model, 5, ["fate"], I=(0, 3))), "branch")
    close(np.exp(-cycle.cycle_time), 1 - 1 / cycle.I)
    assert ends(cycle) == ["edge", "infinite_period"]


def test_folds_in_molar_units_from_a_start_at_zero():
    model = flow({"x": "k + 1e-11*x^2/(1e-16 + x^2) - d*x"}, [0], {"k": 5e-13, "d": 1}, nonnegative=True)
    found = sweep.bifurcations(swept(model, 9, d=(1e-4, 1e-3)))
    assert found.kind.values.tolist() == ["fold", "fold"]
    u = found.equilibrium_state.values[:, 0] / 1e-8
    close(1e3 * found.d, 2 * u / (1 + u**2) ** 2, 1e-5)


def test_a_branch_across_many_decades_does_not_end_at_infinity():
    model = sweep.Model("flow", {"N": "N*log(1e12/N) - c*N"}, {"c": 1}, {"N": 1e9})
    ds = sweep.run(model, {"c": np.linspace(0, 30, 13)}, analyses=["equilibria"], progress=False)
    found = sweep.branches(ds)
    assert set(found.branch.values) == {0} and set(found.end.values) == {"", "edge"}
    np.testing.assert_allclose(found.maximum[:, 0], 1e12 * np.exp(-found.c), rtol=1e-6)
