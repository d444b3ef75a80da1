"""A sweep that grows has the bits of a fresh one, and the old store is never changed."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from models import discrete
from stores import call, contents, finish, info, records, start, wait_until
from sweep import InputError
from sweep.datasets.description import model_of, values_of

R, X = np.linspace(2.8, 4, 61), np.array([0.1, 0.2, 0.3])
GRID = xr.DataArray(R[:60].reshape(6, 10), dims=("i", "j"))


def run(values, **options):
    return sweep.run("logistic", values, **{"t_max": 300, "progress": False} | options)


def drawn(size):
    return sweep.sample({"r": (2.8, 4), "x": stats.beta(2, 2)}, size)


def assert_same_bits(ours, theirs):
    assert ours.equals(theirs)
    for name in theirs.data_vars:
        assert ours[name].values.tobytes() == theirs[name].values.tobytes()


@pytest.fixture
def old(tmp_path):
    run({"r": R[10:50], "x": X[:2]}, store=tmp_path / "old.zarr", chunk_size=14)
    before = contents(tmp_path / "old.zarr")
    yield tmp_path / "old.zarr"
    assert contents(tmp_path / "old.zarr") == before


@pytest.mark.parametrize(
    ("before", "after", "copied"),
    [
        ({"r": R[10:50], "x": X[:2]}, {"r": R, "x": X}, 80),
        ({"r": R[::2], "x": X}, {"x": X[::-1], "r": R}, 93),
        ({"r": R, "x": 0.2}, {"r": R, "x": X}, 61),
        ({"r": R, "x": X}, {"r": R[7], "x": 0.2}, 1),
        ({"r": R[7]}, {"r": R}, 1),
        ({"u": R[:9], "x": X, "r": "u - x"}, {"u": R, "x": X, "r": "u - x"}, 27),
        ({"u": R[:9], "x": X, "r": "u - x"}, {"v": R, "x": X, "r": "v - x"}, 27),
        ({"u": R[:9], "r": "u"}, {"u": R[:9], "r": "u + 1e-9"}, 0),
        ({"r": GRID}, {"r": R}, 60),
        (drawn(100), drawn(150), 100),
        (drawn(100), {k: xr.DataArray(np.asarray(v)[::-4], dims="row") for k, v in drawn(100).items()}, 25),
    ],
)
def test_growing(tmp_path, before, after, copied):
    run(before, store=tmp_path / "old.zarr", chunk_size=17)
    grown = run(after, reuse=tmp_path / "old.zarr", store=tmp_path / "new.zarr", chunk_size=23)
    assert grown.attrs["sets_copied"] == copied
    assert_same_bits(grown, run(after))


def test_adding_an_analysis_and_a_plain_output(old):
    options = {"analyses": ["equilibria", "fate"], "outputs": {"rest": "1 - 1/r"}}
    grown = run({"r": R, "x": X}, reuse=old, **options)
    assert grown.attrs["sets_copied"] == 80
    assert_same_bits(grown, run({"r": R, "x": X}, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"t_max": 400}, "t_max is 300.0 in the store"), ({"outputs": {"y": "2*x"}}, "other outputs")],
)
def test_other_settings_copy_nothing(old, options, message):
    with pytest.warns(UserWarning, match=message):
        grown = run({"r": R, "x": X}, reuse=old, **options)
    assert grown.attrs["sets_copied"] == 0
    assert_same_bits(grown, run({"r": R, "x": X}, **options))


def test_an_output_may_change_unless_one_that_moves_uses_it(tmp_path):
    outputs = {"y": "k*x", "k": "2*r", "c": "r"}
    run({"r": R}, outputs=outputs, store=(old := tmp_path / "old.zarr"))
    assert run({"r": R}, outputs=outputs | {"c": "5*r"}, reuse=old).attrs["sets_copied"] == len(R)
    with pytest.warns(UserWarning, match="other outputs"):
        assert run({"r": R}, outputs=outputs | {"k": "r"}, reuse=old).attrs["sets_copied"] == 0


def test_no_variable_mixes_two_times(tmp_path):
    analyses = ["fate", "extremes"]
    run({"r": R}, analyses=analyses, store=(old := tmp_path / "old.zarr"))
    with pytest.warns(UserWarning, match="'extremes' .* computed for every set"):
        longer = run({"r": R}, analyses=analyses, reuse=old, redo="undecided", t_max=900)
    assert longer.settings_used.any()
    assert longer.integral.equals(run({"r": R}, analyses=analyses, t_max=900).integral)


def test_values_that_differ_by_rounding_are_pointed_out(old):
    with pytest.warns(UserWarning, match="40 values of r differ"):
        assert run({"r": np.nextafter(R, 9), "x": X}, reuse=old).attrs["sets_copied"] == 0


def test_what_is_refused(old):
    with pytest.raises(InputError, match=r"another model: equations.x is 'r \* x \* \(1 - x\)' in the store"):
        sweep.run(discrete({"x": "r*x"}, (0.1,), {"r": 1}, nonnegative=True), reuse=old)
    for options, message in [
        ({"reuse": old, "store": old, "overwrite": True}, "never changed"),
        ({"reuse": old, "store": old / "inside"}, "never changed"),
        ({"redo": ["undecided"]}, "Name that store"),
        ({"reuse": old, "redo": ["undecide"]}, "Did you mean"),
        ({"reuse": old, "carry": "r"}, "With carry"),
        ({"reuse": old.with_name("none.zarr")}, "does not exist"),
    ]:
        with pytest.raises(InputError, match=message):
            run({"r": R}, **options)


def test_what_is_unfinished_or_damaged_is_computed(old, tmp_path):
    torn = Path(shutil.copytree(old, tmp_path / "torn.zarr"))
    (torn / "sweep-progress/0").unlink()
    chunk = torn / "lyapunov/c.1.0"
    chunk.write_bytes(bytes(len(chunk.read_bytes())))
    grown = run({"r": R, "x": X}, reuse=torn)
    assert grown.attrs["sets_copied"] == 80 - 2 * 14
    assert_same_bits(grown, run({"r": R, "x": X}))


def test_the_summarys_command_settles_the_undecided_and_records_the_settings(old, capsys):
    command = call(capsys, "info", old)[0].partition("To settle them: sweep ")[2].splitlines()[0]
    out, _ = call(capsys, *shlex.split(command))
    assert out.startswith("regime") and len(out.splitlines()) <= 12
    before, after = sweep.open(old).load(), sweep.open(longer := old.with_name("old-longer.zarr")).load()
    again = sweep.is_class(before.regime, "undecided")
    assert again.sum() > sweep.is_class(after.regime, "undecided").sum()
    assert after.drop_vars("settings_used").equals(run(values_of(before), t_max=3000).where(again, before))
    times = np.array([own["fate"]["t_max"] for own in json.loads(after.attrs["settings_used"])])
    np.testing.assert_array_equal(times[after.settings_used], np.where(again, 3000, 300))
    # Each set is still known by its own settings, and the store cannot be resumed as a plain one.
    assert run(values_of(before), reuse=longer).attrs["sets_copied"] == (~again).sum()
    with pytest.raises(InputError, match="redo"):
        run(values_of(before), t_max=3000, store=longer)


def test_a_store_of_version_1_is_used_with_a_warning():
    old = Path(__file__).parents[1] / "data/version-1.zarr"
    ds = sweep.open(old)
    solver = json.loads(ds.attrs["settings"])
    with pytest.warns(UserWarning, match=r"computed by sweep 0\.1\.0"):
        grown = sweep.run(model_of(ds), values_of(ds), reuse=old, progress=False, **solver)
    assert grown.settings_used.all() and grown.lyapunov.equals(ds.lyapunov)


def test_after_a_kill_in_parts_and_on_a_cluster(tmp_path, capsys):
    text = """model = "mutualism"
        analyses = ["endpoint"]
        [values]
        a13 = [{ start = 0, stop = 0.4, num = 30 }%s]
        a31 = { start = 0, stop = 0.8, num = 500 }
        [solver]
        t_max = 10
        dt = 0.001"""
    small, large, old, new, fresh = (tmp_path / name for name in ("s.toml", "l.toml", "old", "new", "fresh"))
    small.write_text(text % "")
    large.write_text(text % ", { start = 0.4, stop = 0.8, num = 71 }")
    call(capsys, "run", small, "-o", old)
    call(capsys, "run", large, "-o", fresh)
    process = start("run", large, "-o", new, "--reuse", old, "--threads", 1, "--part", "1/2")
    wait_until(lambda: records(new), process)
    process.kill()
    process.communicate()
    assert "with copying" in call(capsys, "run", large, "--reuse", old, "--dry-run")[0]
    call(capsys, "run", large, "-o", new, "--reuse", old, "--part", "1/2")
    assert "copied" in finish(start("run", large, "-o", new, "--reuse", old, "--workers", 1))[1]
    assert info(capsys, new)["sets_copied"] == 15_000
    assert_same_bits(sweep.open(new), sweep.open(fresh))
