"""index.html in headless Chromium."""

import json
import shlex
import shutil

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import Regime
from sweep.atlas import page_data
from sweep.atlas.page import page as page_of
from sweep.atlas.panels import middle_view
from sweep.cli import main
from sweep.datasets.grid import in_order
from sweep.plot import palette
from sweep.spec import read_spec

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="the page's tests need playwright")
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if found is None:
        pytest.skip("the page's tests need Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=found, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a dataset's page. The test fails if the console has errors, or if anything else is fetched."""
    tab, problems = browser.new_page(viewport={"width": 1200, "height": 800}), []
    file = tmp_path / "index.html"
    tab.set_default_timeout(120_000)
    tab.on("console", lambda message: message.type == "error" and problems.append(message.text))
    tab.on("pageerror", lambda error: problems.append(error))
    tab.on(
        "request", lambda asked: asked.url.startswith((file.as_uri(), "data:")) or problems.append(asked.url)
    )

    def opened(ds, store="unused.zarr"):
        ds = in_order(ds)
        file.write_bytes(page_of(ds, middle_view(ds), str(store), []))
        tab.goto(file.as_uri())
        tab.wait_for_selector("body[data-ready]")
        return tab

    yield opened
    tab.close()
    assert not problems


def spot(tab, across, up):
    box = tab.locator("#plot").bounding_box()
    return box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]


def hover(tab, across, up):
    tab.mouse.move(*spot(tab, across, up))
    return dict(
        tab.eval_on_selector_all("#cell tr", "rows => rows.map(r => [...r.cells].map(c => c.textContent))")
    )


def colour(tab, across, up):
    script = """async ([x, y]) => {
        await new Promise(requestAnimationFrame);
        const plot = document.getElementById("plot");
        return [...plot.getContext("2d").getImageData(x * plot.width, (1 - y) * plot.height, 1, 1).data];
    }"""
    return "#" + bytes(tab.evaluate(script, [across, up])).hex().removesuffix("ff")


def analyzed(tab, capsys):
    with pytest.raises(SystemExit) as ending:
        main([*shlex.split(tab.inner_text("#command"))[1:], "--json"])
    assert ending.value.code == 0
    return json.loads(capsys.readouterr().out)


def agrees(text, value):
    return (
        not text[-1].isdigit()
        if np.isnan(value)
        else float(text) == pytest.approx(float(value), rel=6e-6, abs=0)
    )


def test_hover_values_equal_the_stores(visit, plane):
    tab = visit(plane)
    random = np.random.default_rng(0)
    for i, j in [(0, 0), (23, 17), *random.integers((24, 18), size=(25, 2))]:
        shown, cell = hover(tab, (i + 0.5) / 24, (j + 0.5) / 18), plane.isel(alpha2=i, alpha3=j)
        assert shown["regime"] == Regime(int(cell.regime)).name.lower()
        assert shown["stability[N2+N3]"] == sweep.Stability(int(cell.stability.loc["N2+N3"])).name.lower()
        for name in ("alpha2", "alpha3", "period", "lyapunov", "stop_time"):
            assert agrees(shown[name], cell[name])
        assert agrees(shown["mean[N2]"], cell["mean"].loc["N2"])
    assert "N3 * (alpha3 - a33*N3)" in tab.inner_text("#about")
    assert "3000" in tab.inner_text("#about")


def test_layers_zoom_and_pan(visit, plane):
    tab = visit(plane)
    assert colour(tab, 0.3, 0.3) == palette.CYAN
    for index in range(tab.locator("#layer option").count()):
        tab.select_option("#layer", index=index)
        assert tab.locator("#legend li").count()
    tab.select_option("#layer", label="Stable equilibrium")
    assert colour(tab, 0.9, 0.9) == palette.CREAM
    corner, anchor = hover(tab, 0.01, 0.01), hover(tab, 0.52, 0.52)
    tab.mouse.wheel(0, -600)
    tab.wait_for_function("() => document.querySelector('#x-ticks span').textContent > 2")
    assert hover(tab, 0.52, 0.52) == anchor != hover(tab, 0.9, 0.52)
    hover(tab, 0.52, 0.52)
    tab.mouse.down()
    tab.mouse.move(*spot(tab, 0.8, 0.3), steps=3)
    tab.mouse.up()
    assert hover(tab, 0.801, 0.3) == anchor
    tab.click("#reset")
    assert hover(tab, 0.01, 0.01) == corner


def test_a_cells_command_reproduces_it(visit, plane, capsys):
    tab = visit(plane)
    tab.mouse.click(*spot(tab, 20.5 / 24, 3.5 / 18))
    assert tab.inner_text("#command").startswith("sweep analyze discrete_commensal ")
    fate, cell = analyzed(tab, capsys)["fate"], plane.isel(alpha2=20, alpha3=3)
    assert (fate["regime"], fate["lyapunov"]) == (Regime(int(cell.regime)).name.lower(), cell.lyapunov)


def test_sliders_expressions_and_users_text(visit, tmp_path, capsys):
    text = "</script><img src=x onerror=alert(1)> $& 'quoted'"
    model = sweep.Model(
        "map",
        {"x": "period * λ * x * (1 - x) / k"},
        {"period": 1, "λ": 1, "k": 1},
        {"x": 0.3},
        name=text,
        description=text,
    )
    cases = {"case": xr.DataArray([text, "plain"], dims="set"), "x": xr.DataArray([0.2, 0.4], dims="set")}
    store = tmp_path / "it's a store.zarr"
    values = {"period": [1, 1.1, 1.2], "λ": [2, 2.5, 3], "k": "1 - λ/100", **cases}
    ds = sweep.run(model, values, store=store, progress=False)
    tab = visit(ds, store)
    assert hover(tab, 0.9, 0.9)["case"] == "plain"
    tab.locator("#sliders input").fill("0")
    tab.mouse.click(*spot(tab, 0.9, 0.9))
    assert hover(tab, 0.9, 0.9)["case"] == tab.inner_text("h1") == text
    assert tab.locator("img").count() == 0
    assert analyzed(tab, capsys)["fate"]["lyapunov"] == ds.lyapunov[2, 2, 0].values


def test_an_unfinished_store_says_so(visit, unfinished):
    tab = visit(unfinished)
    shown = hover(tab, 0.9, 0.5)
    assert {value for name, value in shown.items() if not name.startswith("alpha")} == {"not computed"}
    assert "3 of 4 chunks" in tab.inner_text("#notes")
    assert "not computed" in tab.inner_text("#legend")


def test_a_store_too_large_for_the_page_is_picked_from(visit, plane, monkeypatch):
    monkeypatch.setattr(page_data, "MOST_CHARACTERS", 6000)
    tab = visit(plane)
    assert "picked evenly" in tab.inner_text("#notes")
    shown = hover(tab, 0.8, 0.4)
    cell = plane.sel(
        {name: float(shown[name]) for name in ("alpha2", "alpha3")}, method="nearest", tolerance=1e-7
    )
    assert agrees(shown["lyapunov"], cell.lyapunov)


def test_one_swept_dimension(visit):
    ds = sweep.run("logistic", {"r": np.linspace(2.5, 3.5, 11)}, analyses=["fate", "orbit"], progress=False)
    tab = visit(ds)
    for index in range(tab.locator("#layer option").count()):
        tab.select_option("#layer", index=index)
        shown = hover(tab, 7.5 / 11, 0.5)
        assert (shown["r"], shown["period"]) == ("3.2", "2")


def test_a_sample(visit):
    ds = sweep.run("henon", sweep.sample({"a": (0, 1.4), "b": (0, 0.3)}, 2048), progress=False)
    shown = hover(visit(ds), 0.75, 0.25)
    cell = ds.isel(set=int(abs(ds.a.values - float(shown["a"])).argmin()))
    assert (float(cell.a), float(cell.b)) == pytest.approx((1.073, 0.07), rel=0.1)
    assert agrees(shown["b"], cell.b)
    assert agrees(shown["lyapunov"], cell.lyapunov)


@pytest.mark.parametrize("is_sample", [False, True])
def test_the_spec_of_the_rectangle_in_view_runs(visit, tmp_path, is_sample):
    model = sweep.Model("map", {"x": "r*x*(1 - x) + e"}, {"r": None, "e": 0}, {"x": 0.3}, name='a "b"')
    grid = {"u": np.linspace(0, 1, 21), "e": np.geomspace(1e-8, 1e-4, 9)}
    values = sweep.sample({"u": (0, 1), "e": (0, 1e-4)}, 189) if is_sample else grid
    values |= {"r": "least + u", "least": 2.7, "x": [0.2, 0.4]}
    tab = visit(sweep.run(model, values, t_max=500, outputs={"y": "x*u"}, progress=False))
    tab.click("#zoom-in")
    tab.click("#spec-box summary")
    tab.wait_for_function("() => !/(start = |u = \\[)0,/.test(document.getElementById('spec').textContent)")
    (path := tmp_path / "zoom.toml").write_text(tab.text_content("#spec"))
    spec = read_spec(path)
    ds = sweep.run(spec.model, spec.values, analyses=spec.analyses, progress=False, **spec.solver)
    assert ds.regime.size == 189 and ds.state.values.tolist() == ["x", "y"] and spec.solver["t_max"] == 500
    np.testing.assert_allclose([ds.r.min(), ds.r.max()], [2.95, 3.45], atol=0.03)
    assert spec.values["x"] == 0.4 and (is_sample or np.ptp(np.diff(np.log(ds.e))) < 1e-9)
