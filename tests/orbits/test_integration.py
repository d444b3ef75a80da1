import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import sweep
from published import FLOWS, MAPS, name_of, values_of
from sweep import Model
from sweep.analyses.classes import Ending, Limit

GROWTH = Model("flow", {"x": "a * x * (1 - x)"}, {"a": 1}, {"x": 0.1})


def endpoint(model, values=None, **settings):
    return sweep.run(model, values or {}, analyses=["endpoint"], progress=False, **settings)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (GROWTH, 1 / (1 + 9 * np.exp(-2))),
        (Model("flow", {"x": "x * cos(t)"}, {}, {"x": 1}), np.exp(np.sin(2))),
    ],
)
def test_rk4_converges_at_order_four(model, exact):
    steps = 2.0 ** -np.arange(4, 9)
    errors = [abs(endpoint(model, t_max=2, dt=dt).endpoint.item() - exact) for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(4, abs=0.05)


def test_the_last_step_is_cut_to_end_at_t_max():
    assert endpoint(GROWTH, t_max=1.2345, dt=0.01).endpoint.item() == pytest.approx(
        1 / (1 + 9 * np.exp(-1.2345))
    )


@pytest.mark.parametrize("rtol", [1e-5, 1e-7, 1e-9, 1e-11, 1e-13])
def test_step_control_meets_its_tolerance(rtol):
    a = np.linspace(0.1, 5, 200)
    found = endpoint(GROWTH, {"a": a}, t_max=3, rtol=rtol).endpoint[:, 0]
    np.testing.assert_allclose(found, 1 / (1 + 9 * np.exp(-3 * a)), rtol=20 * rtol)


@pytest.mark.parametrize("example", FLOWS, ids=name_of)
@pytest.mark.parametrize("dt", [None, 0.001])
def test_flows_match_the_published_states(example, dt):
    path = sweep.simulate(example["model"], values_of(example), t_max=20, dt=dt).trajectory
    for time, state in example["state_at"].items():
        ds = endpoint(example["model"], values_of(example), t_max=float(time), dt=dt)
        assert ds.endpoint_status == (Ending.REACHED if state else Ending.DIVERGED)
        for found in (ds.endpoint, path.sel(time=float(time))):
            np.testing.assert_allclose(found, state or [np.nan] * 3, rtol=1e-7)


@pytest.mark.parametrize("example", MAPS, ids=name_of)
def test_maps_match_the_published_iterates(example):
    ds = sweep.simulate(example["model"], values_of(example), t_max=6)
    np.testing.assert_allclose(ds.trajectory[1:], example["iterates"], rtol=1e-7)
    assert ds.trajectory_status == (Ending.NEGATIVE if np.min(example["iterates"]) < 0 else Ending.REACHED)


def test_a_map_gives_the_same_bits_as_plain_python():
    x = 0.3
    for _ in range(1000):
        x = 3.9 * x * (1 - x)
    assert endpoint("logistic", {"r": 3.9, "x": 0.3}, t_max=1000).endpoint.item() == x


def test_an_artefact_of_the_step_has_no_endpoint():
    ds = endpoint(GROWTH, {"a": [100, 300, 350, 1000], "x": 0.5}, t_max=1, dt=0.01)
    assert ds.endpoint_status.values.tolist() == [Ending.REACHED] + [Ending.FAILED] * 3
    np.testing.assert_allclose(ds.endpoint[:, 0], [1, np.nan, np.nan, np.nan])


def test_a_stiff_set_that_is_kept_explicit_fails_after_a_bounded_effort():
    model = Model("flow", {"x": "a * (cos(t) - x)"}, {"a": 1}, {"x": 0})
    ds = endpoint(model, {"a": [1, 1e12]}, t_max=10, method="explicit")
    assert ds.endpoint_status.values.tolist() == [Ending.REACHED, Ending.FAILED]
    assert ds.endpoint_limit.values.tolist() == [Limit.NONE, Limit.MAX_STEPS]


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_population_comes_back_from_below_the_smallest_float(dt):
    model = Model("flow", {"x": "x * (t - 50)"}, initial={"x": 1})
    path = sweep.simulate(model, {}, t_max=100, dt=dt and dt / 10).trajectory[:, 0]
    assert float(path.sel(time=50)) == 0
    assert float(path[-1]) == pytest.approx(1, rel=1e-4)


def test_step_control_finds_a_pulse_and_a_switch():
    model = Model("flow", {"x": "1 if 50 < t < 51 else 0", "y": "x^3"}, initial={"x": 0, "y": 0})
    np.testing.assert_allclose(endpoint(model, t_max=100).endpoint, [1, 49.25], rtol=1e-6)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_large_community_matches_scipy(dt):
    rng = np.random.default_rng(0)
    growth, interactions = rng.uniform(0.5, 1, 32), -np.eye(32) - rng.uniform(0, 0.05, (32, 32))
    model = sweep.lotka_volterra(growth, interactions)
    start = [model.initial[name] for name in model.states]
    exact = solve_ivp(
        lambda _, n: n * (growth + interactions @ n), (0, 5), start, "DOP853", rtol=1e-12, atol=0
    )
    ds = sweep.run(model, {}, analyses=["endpoint"], t_max=5, dt=dt)
    np.testing.assert_allclose(ds.endpoint, exact.y[:, -1], rtol=1e-8)
    if dt is None:
        np.testing.assert_allclose(sweep.run(model, {}).final, np.linalg.solve(-interactions, growth))


def test_what_does_not_change_between_steps_is_still_each_sets_own():
    model = sweep.Model("flow", {"x": "-(exp(-a) if a > 1 else a / b) * x"}, {"a": 1, "b": 3}, {"x": 2})
    a = np.linspace(0.1, 2, 150)
    # The last step is a short one.
    ds = sweep.run(model, {"a": a}, analyses=["endpoint"], t_max=1.005, dt=0.01)
    exact = 2 * np.exp(-1.005 * np.where(a > 1, np.exp(-a), a / 3))
    np.testing.assert_allclose(ds.endpoint[:, 0], exact, rtol=1e-10)


@pytest.mark.parametrize("dt", [None, 0.05])
def test_a_large_model_gives_the_same_bits_whichever_parameters_are_swept(dt):
    model = sweep.lotka_volterra(
        np.ones(17), -np.eye(17) - np.random.default_rng(0).uniform(0, 0.05, (17, 17))
    )
    values = {"r1": np.linspace(0.5, 1.5, 70)}
    options = {"analyses": ["endpoint", "spectrum"], "t_max": 5, "dt": dt}
    few = sweep.run(model, values, **options)
    values |= {name: [model.parameters[name], -0.2] for name in ("a1_2", "a10_9")}
    spread = sweep.run(model, values, **options)
    more = spread.endpoint
    np.testing.assert_array_equal(few.endpoint, more[:, 0, 0])
    np.testing.assert_array_equal(few.spectrum, spread.spectrum[:, 0, 0])
    assert (more[:, 0, 0] != more[:, 1, 0]).all() and (more[:, 0, 0] != more[:, 0, 1]).all()


ALL = ["fate", "endpoint", "dominance", "orbit", "spectrum"]


@pytest.mark.parametrize(
    ("model", "name", "span", "wild", "settings"),
    [
        ("discrete_commensal", "alpha3", (1, 4.2), 1e300, {"t_max": 600}),
        ("lorenz", "rho", (0, 200), 1e300, {"t_max": 15}),
        ("mutualism", "a13", (0.1, 4), 1e300, {"t_max": 40, "dt": 0.02}),
    ],
)
def test_a_set_gets_the_same_bits_whatever_its_neighbours(model, name, span, wild, settings):
    def run(values, **options):
        values = {name: xr.DataArray(values, dims="set")}
        return sweep.run(model, values, analyses=ALL, progress=False, max_steps=5000, **settings, **options)

    rng = np.random.default_rng(0)
    values = rng.uniform(*span, 150)
    order = rng.permutation(200)
    alone = run(values, threads=1)
    mixed = run(np.append(values, np.full(50, wild))[order], chunk_size=67).isel(set=np.argsort(order)[:150])
    for variable in alone.data_vars:
        np.testing.assert_array_equal(alone[variable], mixed[variable], err_msg=variable)


def test_no_step_passes_because_its_error_estimate_is_zero_by_chance():
    # The first step is far too long for the bend at s = k, and at one length the estimate changes sign.
    rates = {"s": "1 - s - x*s/(k + s) - y*s/(1 + s)", "x": "x*(5*s/(k + s) - 1)", "y": "y*(5*s/(1 + s) - 1)"}
    model = Model("flow", rates, {"k": 1}, {"s": 0, "x": 1e-30, "y": 1e-30})
    k = np.geomspace(1e-3, 1, 200_000)
    ds = sweep.run(model, {"k": k}, analyses=["endpoint"], t_max=1, method="explicit", progress=False)
    # The consumers are too few to matter, so s is 1 - exp(-t).
    growth = 4 - 5 * k / (k + 1) * np.log(((k + 1) * np.e - 1) / k)
    np.testing.assert_allclose(ds.endpoint[:, 1], 1e-30 * np.exp(growth), rtol=1e-7)


@pytest.mark.parametrize("method", ["auto", "explicit"])
def test_a_phase_keeps_its_accuracy_however_often_it_slips(method):
    # Adler's equation, which slips once in 2 pi / sqrt(1 - k^2).
    model = Model("flow", {"a": "2*pi*1000/sqrt(1 - k^2) * (1 - k*sin(a))"}, {"k": 0.5}, {"a": 0})
    k = np.linspace(0.1, 0.9, 200)
    ds = sweep.run(model, {"k": k}, analyses=["endpoint"], t_max=1, method=method, progress=False)
    np.testing.assert_allclose(ds.endpoint, 2000 * np.pi, rtol=0, atol=1e-4)


def test_a_fixed_step_does_not_pass_its_own_damping_off_as_an_exponent():
    model = Model(
        "flow", {"x": "cos(t) - x + 50*(y - x)", "y": "cos(t) - y + 50*(x - y)"}, {}, {"x": 0.3, "y": 0.9}
    )
    ds = sweep.run(model, analyses=["spectrum"], t_max=200, dt=0.02)
    np.testing.assert_allclose(ds.spectrum, [-1, -101], rtol=1e-4)
