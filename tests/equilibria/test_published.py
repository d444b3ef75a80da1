"""Every equilibrium, eigenvalue, verdict, crossing and stage-II state in the papers' reference values."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from spectra import distance, run_sets
from sweep import Stability

ROOT = Path(__file__).parents[2]
PUBLISHED = json.loads((ROOT / "tests/data/published.json").read_text())
FLOWS = [example for example in PUBLISHED["examples"] if "crossings" in example]
MAPS = [example for example in PUBLISHED["examples"] if "iterates" in example]
STAGE_TWO = PUBLISHED["discrete_stage2_states"]


def as_complex(pairs):
    return np.array(pairs) @ [1, 1j]


@pytest.mark.parametrize("example", FLOWS, ids=lambda example: example["id"])
def test_equilibria_of_the_flows(example):
    ds = run_sets(example["model"], example["parameters"])
    assert ds.label.values.tolist() == [expected["label"] for expected in example["equilibria"]]
    for slot, expected in enumerate(example["equilibria"]):
        one, eigenvalues = ds.isel(equilibrium=slot), as_complex(expected["eigenvalues"])
        np.testing.assert_allclose(one.equilibrium_state, expected["state"], rtol=1e-12)
        assert distance(one.eigenvalues, eigenvalues) < 1e-12 * abs(eigenvalues).max()
        assert one.leading == pytest.approx(eigenvalues.real.max(), rel=1e-11)
        assert one.feasible == expected["feasible"]
        verdicts = dict.fromkeys((1, 2), "stable") | dict.fromkeys((3, 4, 5, 6), "unstable")
        assert verdicts[int(one.stability)] == expected["verdict"]
    assert ds.globally_stable == (example["determinant"] > 0)


def orbits(parameters):
    """Each as (its states, its multipliers, its class, its leading modulus)."""
    ds = run_sets("discrete_commensal", parameters, ["equilibria", "eigenvalues", "cycles"])
    fixed = (
        ds.equilibrium_state.values[:, None],
        ds.eigenvalues.values,
        ds.stability.values,
        ds.leading.values,
    )
    cycles = [ds[f"cycle_{name}"].values for name in ("state", "multipliers", "stability", "leading")]
    return [orbit for parts in (fixed, cycles) for orbit in zip(*parts, strict=True) if orbit[2]]


def through(listed, state):
    return [orbit for orbit in listed if np.isclose(orbit[0], state, rtol=1e-11, atol=0).all(axis=1).any()]


def assert_listed_once(listed, expected, verdict):
    ((states, multipliers, stability, leading),) = through(listed, expected["state"])
    truth = as_complex(expected["multipliers"])
    assert len(states) == expected["period"]
    assert distance(multipliers, truth) < 1e-11 * abs(truth).max()
    assert (stability == Stability.NONHYPERBOLIC) == (abs(truth) == 1).any()
    assert (stability == Stability.STABLE_NODE) == (verdict == "stable")
    assert (leading > 1 + 1e-12) == (verdict == "unstable")


@pytest.mark.parametrize("example", MAPS, ids=lambda example: example["id"])
def test_orbits_of_the_map_and_no_others(example):
    listed = orbits(example["parameters"])
    expected = [one for one in example["equilibria"] if one["period"] != "not periodic" and one["feasible"]]
    expected += example["missed_two_cycles"]
    for one in expected:
        assert_listed_once(listed, one, one["verdict"])
    for one in example["equilibria"]:
        assert one["period"] != "not periodic" or not through(listed, one["state"])
    for orbit in listed:
        assert (orbit[0] < 0).any() or any(through([orbit], one["state"]) for one in expected)


@pytest.mark.parametrize("entry", STAGE_TWO, ids=lambda entry: entry["label"])
def test_stage_two_states(entry):
    listed = orbits(entry["parameters"])
    for missed in entry["missed_two_cycles"] or ():
        assert_listed_once(listed, missed, missed["verdict"])
    if entry["period"] == "not periodic":
        assert not through(listed, entry["state"])
        return
    assert_listed_once(listed, entry, entry["true_verdict"])
    quarter = entry["with_alpha1_quarter"]
    assert_listed_once(orbits(entry["parameters"] | {"alpha1": 0.25}), entry | quarter, quarter["verdict"])


def test_the_script_agrees_with_every_fate_and_crossing_and_draws_the_figures(tmp_path, capsys):
    assert runpy.run_path(str(ROOT / "scripts/reproduce_papers.py"))["main"](["-o", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    crossings = sum(bool(crossing["times"]) for example in FLOWS for crossing in example["crossings"])
    assert printed.count(" agrees\n") == 16 + crossings + 8 + 25
    assert printed.count("diverged") == 2
    assert len(list(tmp_path.glob("*.png"))) == 9
