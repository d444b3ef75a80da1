"""Nothing is overwritten by accident, and no two sweeps mix."""

import dataclasses
import json

import numpy as np
import pytest

import sweep
from stores import assert_same_bytes, contents

MODEL = sweep.Model("map", {"x": "r * x * (1 - x) + c"}, {"r": 2, "c": 0}, {"x": 0.3})
VALUES = {"r": [2.0, 2.5, 3.0], "x": [0.1, 0.2]}


def run(store, model=MODEL, values=VALUES, **options):
    return sweep.run(model, values, store=store, **{"analyses": ["endpoint"], "t_max": 5} | options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"t_max": 6}, "settings.t_max is 5.0 in the store, but 6.0 here"),
        ({"values": VALUES | {"c": 0.1}}, "values.c is 0.0 in the store, but 0.1 here"),
        (
            {"values": VALUES | {"r": [2, 3]}},
            "values.r is 3 values from 2.0 to 3.0 in the store, but 2 values",
        ),
        ({"values": VALUES | {"r": [2, 2.6, 3]}}, "values.r .* not the same"),
        ({"values": dict(reversed(VALUES.items()))}, "dimensions"),
        ({"model": dataclasses.replace(MODEL, equations={"x": "r * x"})}, "model.equations.x"),
        ({"model": dataclasses.replace(MODEL, parameters={"r": 2, "c": 1})}, "values.c"),
        ({"analyses": ["endpoint", "trajectory"]}, "analyses"),
    ],
)
def test_another_sweep_is_refused_and_the_difference_named(tmp_path, change, words):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(sweep.InputError, match=words):
        run(tmp_path, **change)
    assert contents(tmp_path) == before


def test_what_cannot_change_a_result_may_change(tmp_path):
    run(tmp_path / "a", chunk_size=2)
    run(tmp_path / "b", chunk_size=2)
    (tmp_path / "b/sweep-progress/1").unlink()
    model = dataclasses.replace(MODEL, description="now with words")
    run(tmp_path / "b", model, VALUES | {"c": 0}, chunk_size=5, threads=3)
    assert_same_bytes(tmp_path / "b", tmp_path / "a")


def test_overwrite_replaces_the_sweep_and_keeps_a_users_files(tmp_path):
    run(tmp_path / "a", chunk_size=1)
    for name in "ab":
        run(tmp_path / name, values={"c": [0, 0.1]}, overwrite=True)
        (tmp_path / name / "notes.txt").write_text("mine")
    run(tmp_path / "a", values={"c": [0, 0.1]}, overwrite=True)
    assert_same_bytes(tmp_path / "a", tmp_path / "b")


def test_bad_input_does_not_cost_the_old_store(tmp_path):
    run(tmp_path)
    before = contents(tmp_path)
    for bad in ({"values": {"r": np.nan}}, {"threads": 0}, {"chunk_size": 0}, {"analyses": []}, {"tmax": 1}):
        with pytest.raises(sweep.InputError):
            run(tmp_path, overwrite=True, **bad)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json", ".hidden"])
def test_other_folders_and_files_are_never_touched(tmp_path, name, overwrite):
    (tmp_path / name).write_text("{}")
    for target in (tmp_path, tmp_path / name):
        with pytest.raises(sweep.InputError, match="not a sweep store"):
            run(target, overwrite=overwrite)
    assert contents(tmp_path) == {name: b"{}"}


def test_a_later_format_is_refused(tmp_path):
    run(tmp_path)
    path = tmp_path / "sweep-progress/zarr.json"
    manifest = json.loads(path.read_text())
    manifest["attributes"]["format_version"] = 3
    path.write_text(json.dumps(manifest))
    with pytest.raises(sweep.InputError, match="Upgrade"):
        sweep.open(tmp_path)


def test_a_sweep_too_large_for_memory_is_refused():
    with pytest.raises(sweep.InputError, match="Give a store"):
        run(None, values={name: np.linspace(0, 1, 20_000) for name in "rxc"})


def test_any_folder_name_will_do_but_not_a_place_under_a_file(tmp_path):
    assert run(tmp_path / "new" / "a b#c?[x]::y%20").endpoint.notnull().all()
    (tmp_path / "file").touch()
    with pytest.raises(sweep.InputError, match="Check the path"):
        run(tmp_path / "file" / "store")
