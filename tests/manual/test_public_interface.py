"""What a release promises to keep. Add to these lists and signatures, and never change or remove a part."""

import dataclasses
import inspect
import json

import pytest
import typer

import sweep
from sweep import analyses, cli, settings

PACKAGE = {
    "Model": (
        "(kind, equations, parameters=<factory>, initial=<factory>, nonnegative=False, "
        "definitions=<factory>, *, forcing_period=None, angles=<factory>, events=(), name='model', "
        "description='', citation='', labels=<factory>, fixed=<factory>)"
    ),
    "bifurcations": "(ds, cycles=False)",
    "branches": "(ds)",
    "curves": "(ds)",
    "is_class": "(variable, *names)",
    "linearize": "(model, at, values=None)",
    "load_model": "(name_or_path)",
    "lotka_volterra": "(growth, interactions, kind='flow')",
    "open": "(store)",
    "read_table": "(path)",
    "run": (
        "(model, values=None, *, analyses=('fate',), store=None, overwrite=False, threads=None, "
        "client=None, device='cpu', chunk_size=None, progress=True, reuse=None, redo=None, **solver)"
    ),
    "sample": "(ranges, size, seed=0)",
    "simulate": "(model, values=None, **options)",
}
PLOT = {
    "attractor_shares": "(ds, ax=None)",
    "attractors": "(ds, ax=None, *, boundaries=True)",
    "basins": "(ds, ax=None)",
    "branches": "(ds, ax=None, *, state=None)",
    "hysteresis": "(ds, ax=None, *, state=None)",
    "lyapunov": "(ds, ax=None, *, boundaries=True, cmap=None, color=None)",
    "orbit_diagram": "(ds, ax=None, *, state=None)",
    "phase_portrait": "(ds, ax=None, *, states=None)",
    "regimes": "(ds, ax=None, *, boundaries=True)",
    "reversal_times": "(ds, ax=None, *, pair=None, boundaries=True)",
    "shares": "(ds, ax=None, *, parameter=None)",
    "stability": "(ds, ax=None, *, equilibrium=None, boundaries=True)",
    "stable_equilibrium": "(ds, ax=None, *, boundaries=True)",
    "survivors": "(ds, ax=None, *, boundaries=True)",
    "time_series": "(ds, ax=None)",
    "variable": "(ds, name, ax=None, *, boundaries=True, cmap=None, color=None, log=None)",
}
COMMANDS = {
    "run": (
        "spec --output -o --threads --workers --scheduler --device --part --overwrite --dry-run --reuse "
        "--redo --t-max --dt --rtol --max-period --max-steps --method --starts"
    ),
    "info": "store --json --verify",
    "atlas": "store --output -o --select --no-curves",
    "analyze": "model values --t-max --dt --rtol --max-period --max-steps --method --starts --json",
    "simulate": "model --output -o values --t-max --dt --rtol --method",
    "export": "store --output -o --curves --branches --select --variables --skip-empty",
    "models": "name",
}
CLASSES = {
    "Regime": "UNDECIDED FIXED_POINT PERIODIC QUASIPERIODIC CHAOTIC DIVERGED NEGATIVE FAILED HETEROCLINIC",
    "Stability": (
        "ABSENT STABLE_NODE STABLE_FOCUS SADDLE SADDLE_FOCUS UNSTABLE_NODE UNSTABLE_FOCUS NONHYPERBOLIC"
    ),
}
SETTINGS = {"t_max": None, "dt": None, "rtol": 1e-9, "max_period": 64, "max_steps": None, "points": None}
SETTINGS |= {"method": "auto", "region": None, "starts": None, "carry": None, "outputs": None, "faces": None}
ANALYSES = "fate endpoint equilibria eigenvalues cycles dominance orbit spectrum trajectory attractors"
ANALYSES += " extremes"
INFO_KEYS = """store complete chunks_done chunks_total sets_done sets bytes damaged sweep_version model
    analyses values settings dimensions variables counts periods sets_copied"""
ANALYZE_KEYS = """model kind equations definitions parameters initial equilibria equilibrium_list
    globally_stable weights global_attractor cycles cycle_list fate attractors dominance"""


def signatures(module, names):
    found = {}
    for name in names:
        parameters = inspect.signature(getattr(module, name)).parameters.values()
        found[name] = str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))
    return found


def test_the_names_and_signatures():
    assert set(dir(sweep)) == {*PACKAGE, *CLASSES, "InputError", "__version__", "plot"}
    assert signatures(sweep, PACKAGE) == PACKAGE
    assert signatures(sweep.plot, sweep.plot.__all__) == PLOT
    assert issubclass(sweep.InputError, ValueError)
    attributes = {name for name in dir(sweep.load_model("logistic")) if not name.startswith("_")}
    assert attributes == {*inspect.signature(sweep.Model).parameters, "states"}


def test_the_classes_settings_and_analyses():
    for name, members in CLASSES.items():
        assert {int(member): member.name for member in getattr(sweep, name)} == dict(
            enumerate(members.split())
        )
    assert dataclasses.asdict(settings.Settings()) == SETTINGS
    assert set(analyses.NAMES) == set(ANALYSES.split())


def test_the_commands_and_their_flags():
    commands = typer.main.get_command(cli._application([])).commands
    flags = {
        name: " ".join(flag for p in command.params for flag in p.opts) for name, command in commands.items()
    }
    assert flags == COMMANDS


@pytest.mark.parametrize(
    ("command", "keys"), [("info", INFO_KEYS), ("analyze", ANALYZE_KEYS)], ids=["info", "analyze"]
)
def test_the_keys_of_json(tmp_path, capsys, command, keys):
    sweep.run("logistic", store=tmp_path / "one.zarr", progress=False)
    with pytest.raises(SystemExit, match="0"):
        cli.main([command, str(tmp_path / "one.zarr"), "--json"])
    assert set(json.loads(capsys.readouterr().out)) == set(keys.split())
