"""Stiff models need no setting. Published values: Mazzia and Magherini, *Test Set for IVP Solvers*."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import erf

import sweep
from models import flow, run
from sweep.analyses.classes import Ending
from sweep.model.definition import system_of
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.integrations import INTEGRATION_NOTES, Windows, integrate
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.tasks import new_lanes

ROBERTSON = {"x": "-0.04*x + 1e4*y*z", "y": "0.04*x - 1e4*y*z - 3e7*y^2", "z": "3e7*y^2"}
OREGONATOR = {"x": "77.27*(y + x*(1 - 8.375e-6*x - y))", "y": "(z - (1 + x)*y)/77.27", "z": "0.161*(x - z)"}
HIRES = {
    "a": "-1.71*a + 0.43*b + 8.32*c + 0.0007",
    "b": "1.71*a - 8.75*b",
    "c": "-10.03*c + 0.43*d + 0.035*e",
    "d": "8.32*b + 1.71*c - 1.12*d",
    "e": "-1.745*e + 0.43*f + 0.43*g",
    "f": "-280*f*h + 0.69*d + 1.71*e - 0.43*f + 0.69*g",
    "g": "280*f*h - 1.81*g",
    "h": "-280*f*h + 1.81*g",
}
# Each reaction's constant, and the numbers of the species that it uses and makes.
SMOG = (
    "0.35:1>2 3, 26.6:2 4>1, 12300:5 2>1 6, 8.6e-4:7>5 5 8, 8.2e-4:7>8, 15000:7 6>5 8, 1.3e-4:9>5 8 10, "
    "24000:9 6>11, 16500:11 2>1 10 12, 9000:11 1>13, 0.022:13>1 11, 12000:10 2>1 14, 1.88:14>5 7, "
    "16300:1 6>15, 4.8e6:3>4, 3.5e-4:4>16, 0.0175:4>3, 1e8:16>6 6, 4.44e11:16>3, 1240:17 6>5 18, 2.1:19>2, "
    "5.78:19>1 3, 0.0474:1 4>19, 1780:19 1>20, 3.12:20>1 19"
)


def pollution():
    equations = {f"y{i}": "0" for i in range(1, 21)}
    for reaction in SMOG.split(", "):
        constant, used, made = (part.split() for part in reaction.replace(">", ":").split(":"))
        for sign, species in [("-", i) for i in used] + [("+", i) for i in made]:
            equations[f"y{species}"] += f" {sign} {'*y'.join(constant + used)}"
    start = {2: 0.2, 4: 0.04, 7: 0.1, 8: 0.3, 9: 0.01, 17: 0.007}
    return flow(equations, [start.get(i, 0) for i in range(1, 21)])


PUBLISHED = {
    "Robertson": (flow(ROBERTSON, (1, 0, 0)), 1e11, "2.083340149701e-8 8.333360770335e-14 0.999999979166505"),
    "Oregonator": (flow(OREGONATOR, (1, 2, 3)), 360, "1.000814870319 1228.178521550 132.0554942847"),
    "HIRES": (
        flow(HIRES, (1, 0, 0, 0, 0, 0, 0, 0.0057)),
        321.8122,
        """7.371312573326e-4 1.442485726316e-4 5.888729740968e-5 1.175651343283e-3 2.386356198831e-3
        6.238968252743e-3 2.849998395186e-3 2.850001604814e-3""",
    ),
    "Pollution": (
        pollution(),
        60,
        """5.646255480023e-2 0.1342484130422 4.139734331099e-9 5.523140207484e-3 2.018977262302e-7
        1.464541863494e-7 7.784249118998e-2 0.3245075353396 7.494013383880e-3 1.622293157302e-8
        1.135863833257e-8 2.230505975721e-3 2.087162882799e-4 1.396921016840e-5 8.964884856898e-3
        4.352846369330e-18 6.899219696263e-3 1.007803037366e-4 1.772146513970e-6 5.682943292316e-5""",
    ),
}
VAN_DER_POL = flow({"x": "y", "y": "10^m*(1 - x^2)*y - x + a"}, (2, 0), {"m": 3, "a": 0})
SLAVED = flow({"x": "k*(y - x)", "y": "0.001*(1 - y)"}, (0.5, 0.2), {"k": 1e4})


def by_scipy(rate, t_max, start, **options):
    return solve_ivp(rate, (0, t_max), start, "LSODA", **{"rtol": 1e-12, "atol": 1e-14} | options).y


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_end_values(name):
    model, t_max, values = PUBLISHED[name]
    ds = run(model, {}, "endpoint", t_max=t_max)
    # What is left of Robertson's first species is good only to the rounding of the terms that cancel in it.
    rtol = 1e-6 if name == "Robertson" else 3e-8
    np.testing.assert_allclose(ds.endpoint, np.array(values.split(), float), rtol=rtol)


def test_the_oregonator_all_along_its_way():
    def rate(_, u):
        x, y, z = u
        return 77.27 * (y + x * (1 - 8.375e-6 * x - y)), (z - (1 + x) * y) / 77.27, 0.161 * (x - z)

    ds = run(PUBLISHED["Oregonator"][0], {}, "trajectory", t_max=700, points=71)
    np.testing.assert_allclose(ds.trajectory.T, by_scipy(rate, 700, (1, 2, 3), t_eval=ds.time), rtol=1e-6)


@pytest.mark.parametrize("k", [1e4, 1e14])
def test_a_fast_state_that_follows_a_slow_one(k):
    ds = run(SLAVED, {"k": k}, "endpoint", t_max=3000, max_steps=2000)
    gap = 0.8 * np.exp(-3)
    np.testing.assert_allclose(ds.endpoint, [1 - gap * k / (k - 0.001), 1 - gap], rtol=1e-8)
    expected = by_scipy(lambda _, u: (1e4 * (u[1] - u[0]), 0.001 * (1 - u[1])), 3000, (0.5, 0.2))[:, -1]
    np.testing.assert_allclose(ds.endpoint, expected, rtol=1e-7)


def test_a_plane_of_van_der_pol_oscillators():
    values = {"m": np.linspace(-1, 3, 17), "a": np.linspace(0, 1.4, 15)}
    ds = run(VAN_DER_POL, values, "endpoint", t_max=2500, max_steps=200_000)
    assert (ds.endpoint_status == Ending.REACHED).all()
    for m, a in [(1.5, 0), (2, 0.5), (2.5, 1.3), (3, 0), (3, 0.7), (3, 1.4)]:
        end = by_scipy(lambda _, u, m=m, a=a: (u[1], 10**m * (1 - u[0] ** 2) * u[1] - u[0] + a), 2500, (2, 0))
        found = ds.endpoint.sel(m=m, a=a, method="nearest")
        np.testing.assert_allclose(found, end[:, -1], rtol=1e-6, atol=1e-9)


def test_a_stiff_set_gets_the_same_bits_whatever_its_neighbours():
    def results(m, **options):
        values = {"m": xr.DataArray(m, dims="set")}
        analyses = ["endpoint", "trajectory", "orbit", "spectrum"]
        return sweep.run(VAN_DER_POL, values, analyses=analyses, t_max=40, points=9, **options)

    m = np.random.default_rng(0).uniform(-1, 3, 150)
    together, apart = results(m, threads=1), results(m[::-1], chunk_size=7).isel(set=slice(None, None, -1))
    for name in together.data_vars:
        np.testing.assert_array_equal(together[name], apart[name], err_msg=name)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_time_in_stiff_equations_at_and_between_the_steps(method):
    model = flow({"x": "-k*(x^3 - (2 + sin(t))^3) + cos(t)"}, (2,), {"k": 1})
    ds = run(model, {"k": np.geomspace(1, 1e12, 13)}, "trajectory", t_max=10, method=method, max_steps=20_000)
    assert abs(ds.trajectory - 2 - np.sin(ds.time)).max(skipna=False) < 3e-8


def test_a_set_goes_back_to_an_explicit_method_when_that_pays():
    model = flow({"x": "1e9*exp(-t)*(y - x)", "y": "z", "z": "-y"}, (0, 0, 1))
    ds = run(model, {}, "endpoint", t_max=3000, max_steps=20_000)
    np.testing.assert_allclose(ds.endpoint[1:], [np.sin(3000), np.cos(3000)], atol=2e-6)
    assert run(model, {}, "endpoint", t_max=3000, max_steps=20_000, method="stiff").endpoint.isnull().all()


def test_a_pivot_near_zero_costs_no_accuracy():
    # The first diagonal entry is positive, so for some step its pivot vanishes, though all is stable.
    model = flow({"x": "g*x - 2e4*y + 1", "y": "1e4*x - 1e4*y"}, (0, 0), {"g": 1})
    g = np.geomspace(1, 9000, 500)
    ds = run(model, {"g": g}, "endpoint", t_max=50, method="stiff")
    np.testing.assert_allclose(ds.endpoint, np.outer(1 / (2e4 - g), [1, 1]), rtol=1e-8)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_long_steps_do_not_hold_an_orbit_on_an_unstable_equilibrium(method):
    model = flow({"v": "1e4*(v - v^3/3 - w)", "w": "v - a", "a": "-0.01"}, (1.2, 0.624, 1.2))
    ds = run(model, {}, "trajectory", t_max=60, method=method)
    v = ds.trajectory.sel(state="v")
    assert v.sel(time=slice(0, 19)).min() > 1 and v.sel(time=slice(40, 60)).min() < -1.5


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_a_rare_state_comes_back_beside_a_fast_one(method):
    model = flow({"x": "x*(t - 50)", "y": "1e9*(1 + x - y)"}, (1, 0))
    np.testing.assert_allclose(run(model, {}, "endpoint", t_max=100, method=method).endpoint, [1, 2], 1e-5)


def test_the_spectrum_of_a_stiff_model():
    ds = run(SLAVED, {"k": 300}, "spectrum", t_max=100, method="stiff")
    np.testing.assert_allclose(ds.spectrum, [-0.001, -300], rtol=1e-4)


def test_a_hundred_states_on_a_ring():
    n, names = 100, [f"u{i}" for i in range(100)]
    equations = {u: f"1e5*({names[i - 1]} - 2*{u} + {names[(i + 1) % n]}) - {u}" for i, u in enumerate(names)}
    start, shift = np.linspace(1, 2, n), np.roll(np.eye(n), 1, 0)
    ds = run(flow(equations, start), {}, "endpoint", t_max=5, max_steps=5000)
    expected = expm(5 * (1e5 * (shift + shift.T - 2 * np.eye(n)) - np.eye(n))) @ start
    np.testing.assert_allclose(ds.endpoint, expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        ("lorenz", {"method": "bdf"}, "Give 'auto'"),
        ("lorenz", {"method": "stiff", "dt": 0.1}, "Leave out one"),
        ("logistic", {"method": "stiff"}, "cannot be stiff"),
    ],
)
def test_a_method_that_cannot_apply_is_refused(model, settings, words):
    with pytest.raises(sweep.InputError, match=words):
        run(model, {}, "endpoint", t_max=1, **settings)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_a_reactant_that_is_used_up_costs_nothing_more(method):
    rate = "1e12*Y*exp(-2e4/T)"
    explosion = flow({"T": f"2000*{rate}", "Y": f"-{rate}"}, (700, 1), nonnegative=True)
    ds = run(explosion, {}, "endpoint", t_max=100, method=method, max_steps=10**5)
    np.testing.assert_allclose(ds.endpoint, [2700, 0], rtol=1e-8)


def test_a_state_that_only_seems_to_be_used_up_comes_back():
    model = flow({"x": "-k*x*y", "y": "-1"}, (1, 50), {"k": 1})
    assert run(model, {}, "endpoint", t_max=100).endpoint[0] == pytest.approx(1, rel=1e-5)


def test_a_substrate_does_not_step_over_its_pole():
    monod = flow({"S": "-X*S/(K + S)", "X": "0.5*X*S/(K + S)"}, (10, 0.05), {"K": 1})
    for rtol in (1e-4, 1e-9):
        ds = run(monod, {"K": np.geomspace(1e-10, 1e-2, 9)}, "endpoint", t_max=24, rtol=rtol)
        np.testing.assert_allclose(ds.endpoint, np.tile([0, 5.05], (9, 1)), rtol=1e-8, atol=1e-200)
    assert run(monod, {"K": 1e-3}, "endpoint", t_max=24, dt=0.01).endpoint_status == Ending.FAILED


@pytest.mark.parametrize(("m", "rtol"), [(3, 1e-6), (5, 1e-6), (6, 1e-9), (4, 1e-4)])
def test_a_relaxation_oscillator_has_one_maximum_a_cycle(m, rtol):
    peaks = run(VAN_DER_POL, {"m": m}, "orbit", t_max=20 * 10**m, rtol=rtol).orbit.dropna("point", how="all")
    np.testing.assert_allclose(peaks, np.tile([2, 4 / 3 * 10**m], (6, 1)), rtol=2e-3)


SHIFTED = flow(
    {"x": "u*(y/v)", "y": "v*(mu*(1 - (x/u)^2)*(y/v) - x/u + a)"},
    (28173.005288336615, 0),
    dict.fromkeys(("mu", "a", "u", "v"), 1),
)
IN_UNITS = {"a": 1.2492305303121187, "u": 14086.502644168308, "v": 0.0005244783818070878}


@pytest.mark.parametrize("method", ["auto", "explicit"])
def test_a_trajectory_that_starts_at_a_stiff_rest_stays_there_between_steps(method):
    rest = IN_UNITS["a"] * IN_UNITS["u"]
    values = {"x": rest * (1 + np.arange(-3, 4) * 2e-16), "y": [0, 2.6e-22], "mu": np.geomspace(1e2, 1e4, 5)}
    solver = {"t_max": 1e4, "points": 501, "method": method, "rtol": 1e-12, "max_steps": 5000}
    ds = run(SHIFTED, values | IN_UNITS, "trajectory", **solver)
    assert abs(ds.trajectory.sel(state="x") / rest - 1).max() < 1e-12


def test_an_orbit_within_rounding_of_a_stiff_sink_is_at_rest():
    ds = run(SHIFTED, IN_UNITS | {"mu": np.geomspace(300, 1000, 32)}, "fate")
    assert (ds.regime == sweep.Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.maximum.sel(state="x"), IN_UNITS["a"] * IN_UNITS["u"], rtol=1e-12)


def test_a_state_that_is_zero_for_the_moment_is_not_taken_to_grow():
    """In this reversible chain `a` looks absent. Without its own decay, the rest would be unstable."""
    model = flow({"a": "3e4*b - 1e3*a", "b": "1e3*a - 3e4*b + c", "c": "-2*c + 0.1*b"}, (0, 0, 1))
    system, solver = system_of(model), Solver(100.0, None, 1e-6, 1000, method="stiff")
    lanes = new_lanes(system, solver, recipe := solver.recipe(system), notes=INTEGRATION_NOTES)
    given, start = {at.TASK: at.GROWTH_CHECK, at.LIMIT: 1}, np.array([[0.0], [0.0], [1.0]])
    integration = integrate(
        system, recipe, lambda: lanes, start, given, [at.STIFF_LONGEST], Windows(), np.zeros(1, np.uint8)
    )
    assert integration.rows[0, 0] > 100


@pytest.mark.parametrize(("size", "peak"), [(10, 1.0190), (14, 0.9746)])
def test_a_loop_that_drifts_into_an_oscillation_is_not_damped(size, peak):
    """The peaks are those of the cycle at the last gain, 3.5, by SciPy's DOP853."""
    ring = {f"x{i}": f"tanh(x{i - 1}) - x{i}" for i in range(1, size)}
    first = {"x0": f"0.01 - x0 - g*tanh(x{size - 1})"}
    model = flow(first | ring | {"u": "1000*(x0 - u)", "g": "1e-4"}, [0] * (size + 1) + [0.5])
    for rtol in (1e-4, 1e-6):
        assert run(model, {}, "extremes", t_max=3e4, rtol=rtol).peak[0] == pytest.approx(peak, rel=3e-3)


def test_an_instability_that_comes_and_goes_is_not_damped():
    """The rest is unstable while |a| < 0.22. At a = 0 this is van der Pol's cycle, of radius 2 sqrt(0.05)."""
    model = flow({"v": "300*(0.05*v - v^3/3 - w)", "w": "300*(v - a)", "a": "-0.01"}, (3, -8.85, 3))
    ds = run(model, {"a": np.linspace(2, 9, 4)}, "trajectory", t_max=1200, points=12001)
    swings = abs(ds.trajectory.sel(state="v") - ds.trajectory.sel(state="a"))[:, 100:].max("time")
    np.testing.assert_allclose(swings, 2 * np.sqrt(0.05), rtol=0.03)


def test_a_narrow_window_of_growth_is_not_damped():
    """In Hopf's normal form the radius follows sqrt(mu), which is at most sqrt(2)."""
    equations = {"x": "g*(x - 1) - (y - 1) + 1e-9*s", "y": "x - 1 + g*(y - 1)", "s": "1e-5 + 1e-12*x"}
    growth = {"g": "3*exp(-((s - c)/0.002)^2) - 1 - (x - 1)^2 - (y - 1)^2"}
    model = flow(equations, (1.1, 1.1, 0), {"c": 0.5}, definitions=growth)
    ds = run(model, {"c": np.linspace(0.3, 0.8, 8)}, "extremes", t_max=1e5)
    np.testing.assert_allclose(ds.peak[:, 0], 1 + np.sqrt(2), rtol=1e-3)


def test_steep_friction_slips_as_dry_friction_does():
    """A mass sticks to a belt until x = B, and then swings about B for ever."""
    model = flow({"x": "v", "v": "-x - B*tanh(K*(v - 0.5))"}, (-1, 0.5), {"B": 1, "K": 1})
    values = {"K": [1e6, 1e8], "B": (B := np.linspace(1.01, 1.5, 50))}
    for rtol in (1e-6, 1e-9):
        ends = run(model, values, "endpoint", t_max=30, rtol=rtol).endpoint[..., 0]
        np.testing.assert_allclose(ends, [B + 0.5 * np.sin(28 - 2 * B)] * 2, atol=1e-4)


def test_the_rounding_in_steep_friction_excuses_no_error():
    """Two masses that stick together on one spring swing as cos(t / sqrt(2))."""
    equations = {"x": "v", "v": "-x - 2*tanh(K*(v - u))", "u": "2*tanh(K*(v - u))"}
    ds = run(flow(equations, (1, 0, 0), {"K": 1}), {"K": [1e10, 1e11, 1e12]}, "endpoint", t_max=30)
    np.testing.assert_allclose(ds.endpoint[:, 0], np.cos(30 / np.sqrt(2)), atol=1e-7)


def test_maxima_and_events_are_accurate_while_stability_holds_the_steps_down():
    """The solution is 2 + erf(sin(t))."""
    equations = {"x": "k*(2 + erf(sin(t)) - x) + 2/sqrt(pi)*exp(-sin(t)^2)*cos(t)", "s": "0"}
    values, solver = {"k": np.geomspace(100, 3000, 12)}, {"t_max": 50, "rtol": 1e-6, "method": "explicit"}
    peaks = run(flow(equations, (2, 0), {"k": 1}), values, "orbit", **solver).orbit[..., 0]
    assert abs(peaks / (2 + erf(1)) - 1).max() < 3e-5
    timed = flow(equations, (2, 0), {"k": 1}, events=[{"when": "x >= 2 + erf(0.5)", "set": {"s": "t"}}])
    assert abs(run(timed, values, "endpoint", **solver).endpoint[:, 1] - (14 + 1 / 6) * np.pi).max() < 3e-5


def test_an_instability_that_a_switch_turns_on_is_followed():
    equations = {"x": "(-50 if t < 20 else 1)*(x - 1) + y - 1 - (x - 1)^3", "y": "(x - 1)/100 - (y - 1)"}
    model = flow(equations, (1, 1), events=[{"at": 20, "set": {"x": "x + 1e-13"}}])
    found = run(model, {}, "endpoint", t_max=1e6, method="stiff").endpoint
    assert found[0] == pytest.approx(1 + np.sqrt(1.01))
