"""Models from Python, from TOML files, and built in."""

import codecs
import dataclasses
import json
import pickle
import tomllib

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import InputError, Model
from sweep.cli import main
from sweep.datasets.description import model_of
from sweep.model.definition import fields_of, system_of
from sweep.model.loading import builtin_files
from sweep_kernels.compiler.evaluate import evaluate

TEXT = """# Modèle
kind = "map"
description = "Größe"

[equations]
x = "α * x * (1 - x) + b"

[parameters]
"α" = 0.5
b = -2.0

[initial]
x = 0.25
"""
MODEL = Model(
    "map", {"x": "α * x * (1 - x) + b"}, {"α": 0.5, "b": -2}, {"x": 0.25}, name="m", description="Größe"
)


def load(tmp_path, content):
    (tmp_path / "m.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return sweep.load_model(tmp_path / "m.toml")


def right_side(model, state, **changes):
    system = system_of(model)
    numbers = [*state, *(dict(model.parameters) | changes).values()]
    inputs = dict(zip((*system.states, *system.parameters), map(float, numbers), strict=True))
    return np.ravel(evaluate(system.equations, inputs, 1))


@pytest.mark.parametrize(
    ("name", "state", "changes", "expected"),
    [
        ("commensal", (6.815753, 4.020548, 3.5), {}, (0, 0, 0)),
        ("mutualism", (0.76622, 0.88885, 1.23697), {}, (0, 0, 0)),
        ("prey_predator", (1, 2, 3), {}, (-1.5, -0.4, -2.7)),
        ("discrete_commensal", (1, 2, 3), {}, (1, 0.6, 0.6)),
        ("logistic", (0.25,), {"r": 4}, (0.75,)),
        ("ricker", (0.5,), {"r": 2}, (np.e / 2,)),
        ("henon", (2, 1), {}, (-3.6, 0.6)),
        ("lorenz", (72**0.5, 72**0.5, 27), {}, (0, 0, 0)),
        ("rosenzweig_macarthur", (10 / 9, 10 / 11 * 10 / 9), {"K": 110 / 9}, (0, 0)),
        ("hastings_powell", (1, 1, 3), {}, (-1.25, 0.75, 0.07)),
    ],
)
def test_built_in_equations(name, state, changes, expected):
    model = sweep.load_model(name)
    np.testing.assert_allclose(right_side(model, state, **changes), expected, atol=1e-5)
    assert model.name == name
    assert model.citation
    assert tuple(model.initial) == model.states


@pytest.mark.parametrize("count", [1, 3, 12, 64])
def test_lotka_volterra(count):
    rng = np.random.default_rng(count)
    growth, matrix, state = rng.normal(size=count), rng.normal(size=(count, count)), rng.random(count)
    model = sweep.lotka_volterra(growth, matrix)
    assert model.parameters[f"a1_{count}" if count >= 10 else f"a1{count}"] == matrix[0, -1]
    assert len(model.parameters) == count * (count + 1)
    if count < 64:
        np.testing.assert_allclose(right_side(model, state), state * (growth + matrix @ state), rtol=1e-12)


@pytest.mark.parametrize(
    ("growth", "matrix"), [([1, 2], [[1]]), ([], []), ([1], [["a"]]), ([1j], [[1]]), ([np.nan], [[1]])]
)
def test_bad_communities(growth, matrix):
    with pytest.raises(InputError):
        sweep.lotka_volterra(growth, matrix)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r"),
        *(TEXT.replace("\n", "\r\n").encode(code) for code in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TEXT.replace('"α" = 0.5', "α\u00a0= .5").replace("-2.0", "−2."),
        TEXT.replace('"map"', "“map”"),
        "[model]\n" + TEXT.replace("[", "[model."),
    ],
    ids=lambda _: "",
)
def test_files_as_saved_or_typed(tmp_path, content):
    assert load(tmp_path, content) == MODEL


def test_a_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="windows-1252.*Modèle"):
        assert load(tmp_path, TEXT.replace("α", "a").encode("cp1252")).description == "Größe"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "Did you mean 'parameters'"),
        ('kind = "map"', "", "no kind"),
        ('"map"', '"ode"', "'flow'"),
        ("x = 0.25", "x = 0.25\nnonnegative = true", r"nonnegative is under \[initial\]"),
        ("x = 0.25", "X = 0.25", "Did you mean 'x'"),
        ("x = 0.25", "x = 0,25", "Line 13.*point"),
        ("x = 0.25", "x = nan", "'x' in initial is nan"),
        ("x = 0.25", "x = 0.25\nx = 1", "Line 14.*repeats"),
        ("-2.0", "8/3", "Line 10.*quotes"),
        ("-2.0", '"8/q"', "unknown name 'q'"),
        ("-2.0", "9" * 5000, "limit of 200"),
        ("-2.0", "[" * 5000 + "]" * 5000, "nested"),
        ("b =", "b." * 50_000 + "b =", "dotted"),
        ("b =", "t =", "'t' is time"),
        ("b =", "x =", "both equations and parameters"),
        ('x = "', 'dx/dt = "', "Line 6.*bare name"),
        ("[initial]", '[definitions]\np = "q"\nq = "p + 1"\n[initial]', "circular: . -> . -> ."),
        ("[initial]", '[labels]\n"y" = "E1"\n[initial]', "no state"),
        ("# Mod", "#" + " " * 2**22, "limit of 4 MiB"),
        ("# Mod", "\0", "not a text file"),
        ("# Mod", 'model = "logistic" #', "spec, not a model"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_name_the_file_and_the_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"m\.toml: .*{message}"):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"equations": ["x"]}, "table"),
        ({"equations": {"x": ["x"]}}, "as text"),
        ({"equations": {"x²": "1"}}, "cannot be a name"),
        ({"equations": {f"x{i}": "1" for i in range(1001)}}, "limit of 1000"),
        ({"definitions": {f"d{i}": " " * 40_000 + "1" for i in range(20)}}, "in all"),
        ({"parameters": {1: 2}}, "table"),
        ({"parameters": {"a": 10**5000}}, "finite"),
        ({"parameters": {"a": True}}, "number"),
        ({"nonnegative": "false"}, "true or false"),
        ({"nonnegative": True, "initial": {"x": -1}}, "cannot be negative"),
        ({"forcing_period": "x"}, "in the parameters"),
        ({"name": 3}, "text"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises(InputError, match=message):
        Model(**{"kind": "flow", "equations": {"x": "-x"}} | fields)


def test_definitions_in_any_order_and_typography():
    model = Model("map", {"x₁": "f2"}, definitions={"f₂": "2 * f₁", "f1": "x1 + 1"})
    assert right_side(model, [3]) == [8]


def test_fields_are_plain_data():
    model = Model("flow", {"x": "a*x", "y": 0}, {"a": np.int64(2), "b": None}, forcing_period=np.float32(2))
    assert Model(**json.loads(json.dumps(fields_of(model)))) == pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize("equation", ["__import__('os').mkdir('ran')", "9**9**9**9", ["x"]])
def test_a_stores_attributes_get_the_same_checks(tmp_path, monkeypatch, equation):
    monkeypatch.chdir(tmp_path)
    ds = xr.Dataset(attrs={"model": json.dumps(fields_of(MODEL) | {"equations": {"x": equation}})})
    with pytest.raises(InputError, match="equation"):
        model_of(ds)
    assert not list(tmp_path.iterdir())


def test_missing_models_suggest_the_closest(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'lorenz'"):
        sweep.load_model("Lorentz")
    load(tmp_path, TEXT)
    with pytest.raises(InputError, match=r"no such file. Did you mean 'm\.toml'"):
        sweep.load_model(tmp_path / "m.tml")


def printed(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["models", *arguments])
    assert stop.value.code == 0
    return capsys.readouterr().out


def test_the_models_command_lists_and_prints_files_that_load(capsys, tmp_path):
    assert [line.split()[0] for line in printed(capsys).splitlines()] == list(builtin_files())
    assert Model(name="mutualism", **tomllib.loads(printed(capsys, "mutualism"))) == sweep.load_model(
        "mutualism"
    )
    model = load(tmp_path, TEXT.replace("Größe", r"\u001b[31m \" \\ 𝑥"))
    text = printed(capsys, str(tmp_path / "m.toml"))
    assert "\x1b" not in text
    assert Model(**tomllib.loads(text)) == model


def test_a_model_is_changed_only_by_copying():
    model = sweep.load_model("logistic")
    with pytest.raises(TypeError, match="replace"):
        model.equations["x"] = "0 * x"
    with pytest.raises(TypeError, match="replace"):
        model.parameters.update(r=2)
    changed = dataclasses.replace(model, parameters=model.parameters | {"r": 2.5})
    assert sweep.run(changed, progress=False).final.item() == pytest.approx(0.6)
    assert len({model, changed, sweep.load_model("logistic"), pickle.loads(pickle.dumps(model))}) == 2


def test_the_order_of_the_states_tells_models_apart():
    assert sweep.Model("map", {"x": "y", "y": "x"}) != sweep.Model("map", {"y": "x", "x": "y"})
