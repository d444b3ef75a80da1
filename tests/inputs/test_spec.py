import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import qmc

from sweep import InputError
from sweep.cli import main
from sweep.space.values import space_of
from sweep.spec import read_spec

HENON = 'model = "henon"\n'


def read(tmp_path, text):
    (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
    return read_spec(tmp_path / "spec.toml")


def test_every_kind_of_value(tmp_path):
    spec = read(
        tmp_path,
        """
        model = "lorenz"
        analyses = ["endpoint"]
        [values]
        rho = { start = 1, stop = 4, num = 4 }
        sigma = { start = 1, stop = 100, num = 3e0, log = true }
        beta = "sigma / 3"
        x = [1, 2.5]
        [sample]
        size = 8
        seed = 3
        y = [0, 2]
        [solver]
        t_max = 5
        """,
    )
    assert (spec.model.name, spec.analyses, spec.solver) == ("lorenz", ["endpoint"], {"t_max": 5})
    assert list(spec.values) == ["rho", "sigma", "beta", "x", "y"]
    assert spec.values["beta"] == "sigma / 3"
    expected = {
        "rho": [1, 2, 3, 4],
        "sigma": [1, 10, 100],
        "x": [1, 2.5],
        "y": 2 * qmc.Sobol(1, rng=3).random(8)[:, 0],
    }
    for name, numbers in expected.items():
        np.testing.assert_allclose(np.asarray(spec.values[name]), numbers)


@pytest.mark.parametrize("separator", ["/", "\\", "\\\\"])
def test_paths_start_from_the_spec(tmp_path, separator):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/new.ode").write_text("x'=-k*x\npar k=1")
    (tmp_path / "data/table.csv").write_text("k\n1\n2")
    spec = read(tmp_path, f'model = "data{separator}new.ode"\ntable = "data{separator}table.csv"')
    assert (spec.model.states, list(spec.values["k"]), spec.analyses) == (("x",), [1, 2], ["fate"])


def test_a_model_in_the_spec(tmp_path):
    spec = read(tmp_path, '[model]\nkind = "map"\n[model.equations]\nx = "x/2"')
    assert (spec.model.name, spec.model.equations) == ("spec", {"x": "x/2"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "names no model"),
        ('modle = "henon"', "Did you mean 'model'"),
        ('model = "hennon"', "Did you mean 'henon'"),
        ("model = henon", "Line 1, 'model = henon'"),
        ("model = 3", "model is 3"),
        ('kind = "map"\n[equations]\nx = "x"', "a model, not a spec"),
        ('[model]\nkind = "map"\n[equations]\nx = "x"', "[model.equations]"),
        ('[model]\nkind = "map"\nequations = { x = "2x" }', "write 2*x"),
        (HENON + 'analyses = ["equilibira"]', "Did you mean 'equilibria'"),
        (HENON + "analyses = []", "Give a list"),
        (HENON + "t_max = 5", "under [solver]"),
        (HENON + "[solver]\ntmax = 5", "Did you mean 't_max'"),
        (HENON + "[solver]\nt_max = " + "9" * 400, "limit of 200"),
        (
            HENON + '[solver]\nt_max = "10"',
            "t_max is the text '10'. Give a number above zero, without quotes",
        ),
        (HENON + "[values]\nt_max = 5", "under [solver]"),
        (HENON + "values = 3", "Write [values]"),
        (HENON + '[values]\nanalyses = ["fate"]', "Move its line above"),
        (HENON + "[values]\naa = 1", "Did you mean 'a'"),
        (HENON + "[values]\na = []", "[values] a: The list is empty"),
        (HENON + '[values]\na = [1, "2"]', "without quotes"),
        (HENON + "[values]\na = nan", "finite"),
        (HENON + '[values]\na = "b"\nb = "a"', "circular"),
        (HENON + "[values]\na = { start = 1, stop = 2, num = 0 }", "empty"),
        (HENON + "[values]\na = { start = 1, stop = 1, num = 5 }", "empty"),
        (HENON + "[values]\na = { start = 1, stop = 2, num = 1e12 }", "20,000,000"),
        (HENON + "[values]\na = { start = 1, stop = 2 }", "no num"),
        (HENON + "[values]\na = { start = 1, stop = 2, step = 0.1 }", "in place of step"),
        (HENON + "[values]\na = { start = 1, stpo = 2, num = 3 }", "Did you mean 'stop'"),
        (HENON + "[values]\na = { start = 0, stop = 2, num = 3, log = true }", "zero"),
        (HENON + "[sample]\na = [0, 1]", "size is missing"),
        (HENON + "[sample]\nsize = 4\na = [1, 1]", "empty"),
        (HENON + "[sample]\nsize = 4\na = [0, 1]\n[values]\na = 1", "in both"),
        (HENON + 'table = "none.csv"', "none.csv: There is no such file"),
        (HENON + 'table = "t.csv"\n[sample]\nsize = 4', "Keep one"),
        ('model = "ricker"\n[values]\nx = -1', "negative"),
        ('model = "lorenz"\nanalyses = ["cycles"]', "map"),
    ],
    ids=lambda text: text[-25:],
)
def test_mistakes_give_status_2_and_one_message(tmp_path, capsys, text, message):
    (tmp_path / "spec.toml").write_text(text)
    with pytest.raises(SystemExit) as stop:
        main(["run", str(tmp_path / "spec.toml"), "-o", str(tmp_path / "out.zarr")])
    lines = capsys.readouterr().err.splitlines()
    assert (stop.value.code, len(lines)) == (2, 1)
    assert "spec.toml: " in lines[0]
    assert message in lines[0]
    assert not (tmp_path / "out.zarr").exists()


def test_a_folder_is_no_spec(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_spec(tmp_path)


def test_the_examples_in_the_manual_load(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    *specs, model = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    (tmp_path / "model.toml").write_text(model, encoding="utf-8")
    read_back = [read(tmp_path, text) for text in (*specs, 'model = "model.toml"')]
    assert [space_of(spec.model, spec.values).shape for spec in read_back] == [(100, 3), (4096,), ()]
