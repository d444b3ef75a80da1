"""Free axes, outputs and distributions."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import sweep
from models import discrete, flow, run, sir
from stores import call
from sweep import InputError, Regime

CIRCLE = flow({"x": "x*(a - x^2 - y^2) - y", "y": "y*(a - x^2 - y^2) + x"}, (0.5, 0), {"a": 1})


def test_a_free_axis_is_a_dimension_and_may_take_a_definitions_name():
    model = sir(definitions={"R0": "beta/gamma"})
    ds = run(model, {"R0": [3, 0.5], "days": 8, "gamma": "1/days", "beta": "R0*gamma"}, "endpoint", t_max=9)
    plain = run(model, {"gamma": 0.125, "beta": [0.375, 0.0625]}, "endpoint", t_max=9)
    assert ds.endpoint.dims == ("R0", "state")
    np.testing.assert_array_equal(ds.endpoint, plain.endpoint)


@pytest.mark.parametrize(
    ("values", "solver", "message"),
    [
        ({"bta": [1, 2]}, {}, "Did you mean 'beta'"),
        ({"R0": [1, 2], "bta": "R0*gamma"}, {}, "Unknown name"),
        ({"R0": [1, 2], "beta": "RO*gamma"}, {}, "has the unknown 'RO'"),
        ({"t": [1, 2], "beta": "t"}, {}, "Unknown name 't'"),
        ({}, {"outputs": {"n": "S + J"}}, "unknown name 'J'"),
        ({}, {"outputs": {"S": "2*I"}}, "name that the model uses"),
        ({"beta": stats.norm()}, {}, "sweep.sample"),
        ({}, {"outputs": {"period": "1/gamma"}}, "name of a result"),
        ({}, {"outputs": {"a": "b", "b": "a"}}, "circular"),
        ({}, {"outputs": {"a": "__import__('os')"}}, "The output a"),
        ({}, {"outputs": {"=1+1": "S"}}, "has the name"),
        ({"R0": [1, 2], "beta": "R0"}, {"outputs": {"R0": "beta"}}, "swept value"),
    ],
)
def test_what_is_refused(values, solver, message):
    with pytest.raises(InputError, match=message):
        run(sir(), values, **solver)


def test_a_threshold_that_only_an_output_uses_is_an_axis():
    model = flow({"a": "-a"}, (1,), definitions={"c": "2*a"})
    ds = run(model, {"least": [0.5, 1]}, "extremes", t_max=9, outputs={"above": "c > least"})
    np.testing.assert_allclose(ds.integral.sel(state="above"), np.log([4, 2]), rtol=1e-7)
    with pytest.raises(InputError, match="name that the model uses"):
        run(model, outputs={"c": "3*a"})


def test_a_parameter_that_nothing_uses_is_warned_of():
    model = discrete({"x": "r*x"}, (1,), {"r": 0.5, "idle": 1})
    with pytest.warns(UserWarning, match="No equation uses idle"):
        run(model, {"idle": [1, 2]}, "endpoint", t_max=1)


@pytest.mark.filterwarnings("error")
def test_outputs_on_a_rest_and_a_cycle_leave_the_states_alone():
    outputs = {"area": "x*y", "sum": "x + y + shift", "clock": "t", "radius": "sqrt(max(a, 0))"}
    values, analyses = {"shift": [-1.0, 4], "a": "shift"}, ["fate", "equilibria", "attractors", "orbit"]
    ds = sweep.run(CIRCLE, values, analyses=analyses, outputs=outputs, progress=False)
    assert ds.state.values.tolist() == ["x", "y", "area", "sum", "clock"] and ds.radius.values.tolist() == [
        0,
        2,
    ]
    top = np.array([[0, -1, np.nan], [2, 4 + np.sqrt(8), np.nan]])
    for found in (ds.maximum, ds.attractor_maximum[:, 0], ds.orbit[:, 0]):
        np.testing.assert_allclose(found[:, 2:], top, atol=1e-6)
    np.testing.assert_allclose(ds["mean"][:, 2:4], [[0, -1], [0, 4]], atol=1e-7)
    np.testing.assert_allclose(ds.equilibrium_state[:, 0, 2:], [[0, -1, np.nan], [0, 4, np.nan]])
    plain = sweep.run(CIRCLE, values, analyses=analyses, progress=False)
    assert ds.drop_vars("radius").isel(state=[0, 1]).equals(plain)


def test_outputs_on_chaos_and_on_a_turning_angle():
    ds = run("logistic", {"r": 4}, outputs={"square": "x^2"})
    assert ds.regime == Regime.CHAOTIC and ds["mean"].sel(state="square") == pytest.approx(3 / 8, abs=0.02)
    ds = run(flow({"a": "2 - sin(a)"}, (0,)), outputs={"s": "sin(a)", "twice": "2*a"})
    np.testing.assert_allclose(ds["mean"][1:], [2 - np.sqrt(3), np.nan], rtol=1e-6)
    np.testing.assert_allclose(ds.drift[1:], [0, 2 * np.sqrt(3)], rtol=1e-6)


def test_outputs_keep_the_phase_of_a_forcing():
    model = flow({"x": "-x + cos(t)"}, (0,), definitions={"power": "x*cos(t)"})
    ds = sweep.run(model, analyses=["fate", "attractors"], outputs=["power"], progress=False)
    np.testing.assert_allclose([ds["mean"][1], ds.attractor_mean[0, 1]], 0.25, rtol=1e-6)


def test_outputs_follow_a_trajectory_and_what_is_carried():
    ds = sweep.simulate(
        flow({"x": "-x"}, (1,)), t_max=2, points=5, outputs={"one": "x*exp(t)"}, progress=False
    )
    np.testing.assert_allclose(ds.trajectory.sel(state="one"), 1, rtol=1e-7)
    ds = run(flow({"x": "r + x - x^3"}, (-1,), {"r": 0}), {"r": [-1, 0, 1]}, carry="r", outputs={"y": "3*x"})
    np.testing.assert_allclose(ds.final.sel(r=0, state="y"), [-3, 3])


def test_curves_and_branches_lie_along_a_free_axis_and_have_the_outputs():
    outputs = {"sum": "x + y", "half": "u/2"}
    ds = sweep.run(CIRCLE, {"u": np.linspace(0, 3, 5), "a": "u - 1"}, outputs=outputs, progress=False)
    found = sweep.branches(ds)
    cycles = found.isel(point=sweep.is_class(found.regime, "periodic").values)
    np.testing.assert_allclose(cycles.maximum.sel(state="sum"), np.sqrt(2 * (cycles.u - 1)), atol=1e-5)
    np.testing.assert_allclose(found.half, found.u / 2)
    assert sweep.plot.branches(ds, state="sum").get_ylabel() == "sum"
    model = flow({"x": "b*x*(1 - x) - g*x"}, (0.1,), {"b": 1, "g": 1}, nonnegative=True)
    values = {"R0": [2, 0.5, 1.2], "g": [0.1, 0.3], "b": "R0*g*unit", "unit": 1}
    curves = sweep.curves(run(model, values, "equilibria", outputs={"well": "1 - x"}))
    np.testing.assert_allclose([curves.R0, curves.equilibrium_state.sel(state="well")], 1, atol=1e-8)


def test_distributions_are_the_quantiles_of_scipys_sobol_points(tmp_path):
    laws = {
        "r": stats.truncnorm(-2, np.inf, loc=2.5, scale=0.1),
        "x": stats.beta(2, b=5),
        "n": stats.poisson(3),
    }
    values = sweep.sample(laws, 2048, seed=3) | {"r": "n*0 + m", "m": sweep.sample(laws, 2048, seed=3)["r"]}
    ds = run("logistic", values, "endpoint", t_max=1, store=tmp_path / "s.zarr", chunk_size=300)
    for name, law, shares in zip("rxn", laws.values(), qmc.Sobol(3, rng=3).random(2048).T, strict=True):
        np.testing.assert_array_equal(ds[name], law.ppf(shares))


@pytest.mark.parametrize(
    "law",
    [stats.norm, stats.norm(0, -1), stats.norm([0, 1]), stats.rv_histogram(([1], [0, 1]))(), stats.Normal()],
)
def test_a_distribution_that_cannot_be_stored_is_refused(law):
    with pytest.raises(InputError, match="distribution of r"):
        sweep.sample({"r": law}, 8)


def test_a_population_may_be_normal_while_no_draw_is_negative():
    assert run("logistic", sweep.sample({"x": stats.norm(0.5, 0.1)}, 64)).x.min() > 0
    with pytest.raises(InputError, match="lognormal"):
        run("logistic", sweep.sample({"x": stats.norm(0.1, 0.1)}, 64))


def test_a_spec_has_them_all(tmp_path, capsys):
    (spec := tmp_path / "spec.toml").write_text(
        """model = "ricker"
        [sample]
        size = 1024
        a = { normal = [1, 0.1] }
        b = { lognormal = [2, 0.3] }
        c = { loguniform = [1e-3, 1] }
        [values]
        r = "a + 0*b*c"
        [outputs]
        logged = "log(b)"
        """
    )
    call(capsys, "run", spec, "-o", store := tmp_path / "s.zarr")
    ds = sweep.open(store)
    found = [ds.a.mean(), ds.a.std(), ds.logged.mean(), ds.logged.std(), np.log10(ds.c).mean()]
    np.testing.assert_allclose(found, [1, 0.1, np.log(2), 0.3, -1.5], rtol=5e-3)
    assert "r=1.5" in call(capsys, "analyze", store, "a=1.5", "b=1", "c=1")[0]


@pytest.mark.parametrize("species", [2, 3, 6, 20])
def test_the_interior_alone_against_lapack(species):
    rng = np.random.default_rng(species)
    growth, interactions = (
        rng.uniform(0.5, 1, species),
        rng.normal(0, 0.1, (species, species)) - np.eye(species),
    )
    model, rates = sweep.lotka_volterra(growth, interactions), np.linspace(-1, 2, 30)
    ds = sweep.run(
        model, {"r1": rates}, analyses=["equilibria", "eigenvalues"], faces="interior", progress=False
    )
    states = np.linalg.solve(interactions, -np.column_stack([rates, np.tile(growth[1:], (30, 1))]).T).T
    leading = np.linalg.eigvals(states[:, :, None] * interactions).real.max(axis=1)
    assert ds.equilibrium.values.tolist() == ["+".join(model.states)]
    np.testing.assert_allclose(ds.equilibrium_state[:, 0], states, rtol=1e-10)
    np.testing.assert_allclose([ds.leading[:, 0], ds.eigenvalues[:, 0, 0].real], [leading] * 2, atol=1e-10)
    np.testing.assert_array_equal(ds.stable_count, (states > 0).all(axis=1) & (leading < 0))
    with pytest.raises(InputError, match="Lotka-Volterra"):
        run("lorenz", {}, "equilibria", faces="interior")


def test_classes_are_selected_by_name():
    regime = run("logistic", {"r": [2.5, 3.2, 4]}).regime
    assert sweep.is_class(regime, "periodic", "Fixed point").values.tolist() == [True, True, False]
    with pytest.raises(InputError, match="Did you mean 'periodic'"):
        sweep.is_class(regime, "perodic")


def test_a_model_shows_its_equations():
    model = flow({"N_1": "-beta*N_1^2/(1 + sqrt(k2)) - (a - 2*3)"}, (1,), {"beta": 1, "k2": 1e-7, "a": None})
    assert "dN_1/dt = -beta*N_1^2/(1 + sqrt(k2)) - (a - 2*3)" in repr(model)
    typeset = r"\frac{-{\beta} \, N_{1}^{2}}{1 + \sqrt{k_{2}}} - \left(a - 2 \cdot 3\right)"
    assert rf"\frac{{d N_{{1}}}}{{dt}} &= {typeset}" in model._repr_latex_()
    assert r"k_{2} = 1 \cdot 10^{-7}" in model._repr_latex_()
