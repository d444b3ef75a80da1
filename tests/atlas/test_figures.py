"""What `sweep.plot` puts on the canvas."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import sweep
from sweep import Regime, plot
from sweep.boundaries import for_figures
from sweep.boundaries.continuation import budget
from sweep.datasets.grid import thinned
from sweep.plot import palette

BISTABLE = sweep.Model("map", {"x": "x + (r + x - x^3) / 4", "y": "y / 2"}, {"r": 0}, {"x": 0.5, "y": 0.5})


def run(model, values, *analyses, **options):
    return sweep.run(model, values, analyses=analyses or ["fate"], progress=False, threads=1, **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def colours_at(ax, points):
    canvas = ax.figure.canvas
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    return [to_hex(pixels[-1 - int(y), int(x), :3] / 255) for x, y in ax.transData.transform(points)]


def swatch_of(regime, period, keys):
    label = (
        f"period {period}"
        if regime == Regime.PERIODIC and f"period {period}" in keys
        else palette.REGIMES[regime].label
    )
    return palette.Swatch(label, keys[label])


@pytest.mark.parametrize("rearranged", [False, True])
def test_every_cell_has_its_colour_and_the_legend_only_what_occurs(plane, ax, rearranged):
    plot.regimes(
        plane.transpose().isel(alpha2=slice(None, None, -1)) if rearranged else plane, ax, boundaries=False
    )
    cells = plane[["regime", "period"]].to_dataframe()
    keys = dict(
        zip(legend(ax), (to_hex(own.get_facecolor()) for own in ax.get_legend().get_patches()), strict=True)
    )
    assert len(set(keys.values())) == len(keys) and keys["period 2"] == palette.PERIODS[2]
    expected = [swatch_of(*row, keys) for row in cells.itertuples(index=False)]
    assert colours_at(ax, list(cells.index)) == [swatch.colour for swatch in expected]
    assert sorted(legend(ax)) == sorted({swatch.label for swatch in expected})
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel(), ax.get_yscale()) == (
        "alpha2",
        "linear",
        "alpha3",
        "log",
    )


def test_curves_follow_the_flips_of_the_stable_equilibrium(plane, ax):
    plot.stable_equilibrium(plane.drop_vars("regime"), ax)
    assert legend(ax) == ["E10: N2+N3", "none is stable", "flip"]
    alpha2, alpha3 = np.concatenate([line.get_xydata() for line in ax.lines]).T
    assert np.minimum(abs(alpha3 - 3), abs(alpha2 + 0.1 * (alpha3 - 1) - 3)).max() < 1e-8
    assert len(ax.lines) == 2
    assert (alpha2.min(), alpha3.min()) == pytest.approx((1.1, 1.1))


def test_the_exponent_diverges_at_zero(plane, ax):
    plot.lyapunov(plane, ax, boundaries=False)
    exponents = plane.lyapunov.to_series().dropna()
    exponents = exponents[abs(exponents) > 0.05]
    reddish = [colour[1:3] > colour[5:7] for colour in colours_at(ax, list(exponents.index))]
    assert reddish == list(exponents > 0)


@pytest.mark.parametrize(
    "draw",
    [plot.regimes, plot.lyapunov, plot.survivors, plot.stable_equilibrium, plot.stability, plot.shares],
)
def test_what_is_not_computed_is_no_result(unfinished, ax, draw):
    draw(unfinished, ax)
    assert "not computed" in legend(ax)
    for colour in colours_at(ax, [(3.7, 2), (3.8, 1.5)] if draw is not plot.shares else [(3.7, 0.5)]):
        assert colour[1:3] == colour[3:5] == colour[5:7] >= palette.HATCH[1:3]


def test_the_class_of_a_named_equilibrium(plane, ax):
    plot.stability(plane, ax, equilibrium="E10", boundaries=False)
    node, saddle = (
        palette.STABILITIES[key].colour for key in (sweep.Stability.STABLE_NODE, sweep.Stability.SADDLE)
    )
    assert colours_at(ax, [(2, 2), (3.5, 2)]) == [node, saddle]


def test_thinning_picks_sets_and_spreads_a_sample(plane):
    picked = thinned(plane, 50)
    assert 36 <= picked.regime.size <= 50
    xr.testing.assert_identical(picked, plane.sel(alpha2=picked.alpha2, alpha3=picked.alpha3))
    sample = run("logistic", sweep.sample({"r": (0, 4)}, 4096), "endpoint", t_max=1)
    assert np.histogram(thinned(sample, 256).r, 4, (0, 4))[0].min() > 40


def test_branches_are_solid_where_stable_and_meet_at_the_folds(ax):
    plot.branches(run(BISTABLE, {"r": np.linspace(-1, 1, 30)}, "equilibria"), ax)
    lines = [line for line in ax.lines if line.get_linestyle() != "None"]
    assert sorted(line.get_linestyle() for line in lines) == ["-", "-", "--"]
    for line in lines:
        r, x = line.get_xydata().T
        np.testing.assert_allclose(r, x**3 - x, atol=1e-7)
        nearest = abs(x).min() if line.get_linestyle() == "-" else abs(x).max()
        assert nearest == pytest.approx(3**-0.5, abs=1e-4)
    assert legend(ax) == ["stable", "not stable", "fold"]


def test_the_orbit_diagram_is_dark_on_the_orbit(ax):
    plot.orbit_diagram(run("logistic", {"r": np.linspace(2.8, 3.4, 301)}, "orbit"), ax)
    (image,) = ax.images
    opacity, (low, high) = image.get_array()[:, 200, 3], image.get_extent()[2:]
    dark = low + (np.flatnonzero(opacity > 200) + 0.5) * (high - low) / len(opacity)
    np.testing.assert_allclose(dark, (4.2 + np.array([-1, 1]) * np.sqrt(4.2 * 0.2)) / 6.4, atol=1e-3)


def test_basins(ax):
    plot.basins(run(BISTABLE, {"x": np.linspace(-1.5, 1.5, 10), "y": [-1, 0, 1]}), ax)
    assert legend(ax) == ["fixed point (-1, 0)", "fixed point (1, 0)"]
    left, also_left, right = colours_at(ax, [(-1, 1), (-0.2, 0), (0.2, -1)])
    assert left == also_left != right and ax.get_xlabel() == "initial x"
    ax.clear()
    plot.basins(run(BISTABLE, {"x": np.linspace(0.5, 1.5, 10), "y": [-1, 0, 1], "r": 0.1}), ax)
    assert colours_at(ax, [(1, 0)]) == [right]


def test_extinction_and_a_limit_cycle_have_colours_of_their_own(ax):
    plot.regimes(run("rosenzweig_macarthur", {"K": [0.5, 5, 9.5, 14]}), ax, boundaries=False)
    assert legend(ax) == ["fixed point", "fixed point without C", "limit cycle"]
    assert len(set(colours_at(ax, [(0.5, 0.5), (5, 0.5), (14, 0.5)]))) == 3


def test_the_commonest_periods_get_colours(ax):
    plot.regimes(run("logistic", {"r": [3.63, 3.74, 3.83, 3.702]}), ax, boundaries=False)
    assert legend(ax) == ["period 3", "period 5", "period 6", "period 7"]


def test_a_derived_variable_of_one_state_has_its_own_title_colours_and_the_curves(plane, ax):
    ds = plane.drop_vars("regime").sel(state="N2")
    plot.variable(ds.assign(double=2 * ds.maximum), "double", ax, cmap="gray", log=True)
    [bar] = ax.child_axes
    assert (bar.get_ylabel(), bar.get_yscale(), "flip" in legend(ax)) == ("double", "log", True)
    assert all(colour[1:3] == colour[3:5] == colour[5:7] for colour in colours_at(ax, [(2, 2), (1.5, 1.3)]))


def test_a_bar_has_no_half_that_is_unused(plane, ax):
    plot.lyapunov(plane.sel(alpha2=slice(2.5), alpha3=slice(2.5)), ax, boundaries=False)
    assert ax.child_axes[0].get_ylim()[1] == 0


def test_shares_of_a_sample(ax):
    plot.shares(run("logistic", sweep.sample({"r": (2, 3.4), "x": (0.1, 0.9)}, 1024)), ax, parameter="x")
    fixed = ax.patches[0].get_data().values
    assert abs(fixed - 1 / 1.4).max() < 0.08
    assert legend(ax)[-2:] == ["period 2", "fixed point"]


def test_reversal_times_along_one_parameter(ax):
    ds = run("commensal", {"a1": [1.2, 1.5, 2]}, "dominance", t_max=10)
    plot.reversal_times(ds, ax)
    times = dict(zip(legend(ax), (line.get_ydata()[0] for line in ax.lines), strict=True))
    assert times == pytest.approx({"N1=N3": 0.93349, "N2=N3": 1.73119}, abs=1e-4)


def test_time_series_and_phase_portrait(ax):
    ds = sweep.simulate("henon", {"a": [1.0, 1.4]}, t_max=20, progress=False)
    plot.time_series(ds, ax)
    np.testing.assert_array_equal(ax.lines[3].get_ydata(), ds.trajectory.sel(a=1.4, state="y"))
    assert legend(ax) == ["x", "y"]
    ax.clear()
    plot.phase_portrait(ds, ax, states=["y", "x"])
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), ds.trajectory.sel(a=1.0, state=["y", "x"]))


def test_labels_stay_text(ax):
    labels = [r"$\nosuchcommand$", "$x^2$ <b>"]
    values = {
        "case": xr.DataArray(labels, dims="set"),
        "r": xr.DataArray([2.5, 3.2], dims="set"),
        "x": [0.2, 0.4],
    }
    plot.regimes(run("logistic", values), ax)
    ax.figure.canvas.draw()
    assert [(tick.get_text(), tick.get_parse_math()) for tick in ax.get_xticklabels()] == [
        (t, False) for t in labels
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: plot.variable(ds, "mean"), r"ds.sel\(state='N1'\)"),
        (lambda ds: plot.variable(ds, "lyapunof"), "Did you mean 'lyapunov'"),
        (lambda ds: plot.stability(ds, equilibrium="E99"), "no equilibrium 'E99'"),
        (lambda ds: plot.regimes(ds.regime), "Give the dataset"),
        (lambda ds: plot.regimes(ds.isel(alpha2=0, alpha3=0)), "Nothing is swept"),
        (lambda ds: plot.regimes(ds.sel(alpha2=slice(7, 8))), "no value of alpha2"),
        (lambda ds: plot.regimes(ds.where(ds.period == 2)), "no longer holds classes"),
        (lambda ds: plot.variable(ds, ds.lyapunov), "Give a variable's name"),
        (lambda ds: plot.shares(ds.where(ds.period == 2)), "no longer holds classes"),
        (lambda ds: plot.shares(ds, "alpha2"), "other options by name"),
        (lambda ds: plot.survivors(ds.sel(state="N2")), "dimension 'state'"),
        (lambda ds: plot.shares(ds[["regime"]]), "no 'period'"),
        (lambda ds: plot.variable(ds, "lyapunov", cmap="virdis"), "Did you mean 'viridis'"),
        (plot.branches, "one swept parameter"),
        (plot.basins, "initial states only"),
        (plot.reversal_times, "'dominance'"),
        (plot.time_series, "sweep.simulate"),
    ],
)
def test_mistakes(plane, call, message):
    with pytest.raises(sweep.InputError, match=message):
        call(plane)


def test_a_time_series_of_one_selected_state(ax):
    ds = sweep.simulate(BISTABLE, t_max=3, progress=False)
    (line,) = plot.time_series(ds.sel(state="y"), ax).lines
    assert line.get_ydata().tolist() == [0.5, 0.25, 0.125, 0.0625] and ax.get_ylabel() == "y"
    with pytest.raises(sweep.InputError, match="more times"):
        plot.time_series(ds.sel(time=1))


def test_mistakes_with_orbits():
    ds = run("henon", {"a": [1, 1.2]}, "orbit", "trajectory", t_max=300)
    with pytest.raises(sweep.InputError, match="dimension 'point'"):
        plot.orbit_diagram(ds.isel(point=0))
    for states in (2, "xy", {"x", "y"}):
        with pytest.raises(sweep.InputError, match="list of the names of two states"):
            plot.phase_portrait(ds, states=states)


def test_a_pair_in_the_other_order_is_offered_the_same_species():
    ds = run("commensal", {"a1": [1, 2]}, "dominance", t_max=1)
    with pytest.raises(sweep.InputError, match="Did you mean 'N1=N2'"):
        plot.reversal_times(ds, pair="N2=N1")


def test_a_dot_with_an_exponent_of_zero_shows_against_the_page(ax):
    rotation = sweep.Model("flow", {"x": "-w * y", "y": "w * x"}, {"w": 1}, {"x": 1, "y": 0})
    plot.lyapunov(run(rotation, sweep.sample({"w": (1, 2), "x": (1, 2)}, 4)), ax)
    (dots,) = ax.collections
    assert dots.get_linewidth()[0] > 0 and dots.get_edgecolor()[:, :3].max() < 0.8


def test_curves_that_outrun_the_budget_stop_at_the_same_marked_places(plane, ax, monkeypatch):
    monkeypatch.setattr(for_figures, "WORK", 8 * budget.ROUND)
    drawn = []
    for _ in range(2):
        monkeypatch.setattr(for_figures, "_kept", {})
        ax.clear()
        with pytest.warns(UserWarning, match="some are left out"):
            plot.stable_equilibrium(plane.drop_vars("regime"), ax)
        assert "not followed further" in legend(ax)
        drawn.append(np.concatenate([line.get_xydata() for line in ax.lines]))
    np.testing.assert_array_equal(*drawn)
