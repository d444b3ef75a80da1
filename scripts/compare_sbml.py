"""Check the SBML reader on a folder of other people's models.

    python scripts/compare_sbml.py FOLDER [--t-max T] [--fate]

A case of the SBML Test Suite is held to its own expected results and tolerances, at each level that it has.
Any other model is run beside libroadrunner, which is in the `bench` extra.
"""

import argparse
import os
import re
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import libsbml
import numpy as np

import sweep
from sweep.model.sbml.names import Names

# Relative to each quantity's largest size.
TOLERANCE, LABEL_TOLERANCE = 1e-4, 1e-2
# Not a round number, so that no point falls on an event, where either side may be reported.
T_MAX, POINTS = 103.7113, 101
# libroadrunner has an absolute tolerance, so it cannot vouch for a quantity that stays near that.
PEER_RTOL, PEER_ATOL, PEER_FLOOR = 1e-11, 1e-16, 1e-9


class Verdict(NamedTuple):
    kind: str
    detail: str = ""
    regime: str = ""


def trajectories(model: sweep.Model, formulas: list[str], t_max: float, points: int) -> np.ndarray:
    """By (time, formula)."""
    outputs = {f"output_{k}_": text for k, text in enumerate(formulas) if text not in model.states}
    ds = sweep.simulate(model, t_max=t_max, points=points, outputs=outputs or None, progress=False)
    names = (text if text in model.states else f"output_{k}_" for k, text in enumerate(formulas))
    columns = [ds[name] if name in ds.data_vars else ds.trajectory.sel(state=name) for name in names]
    return np.array([np.broadcast_to(own.values, points) for own in columns]).reshape(-1, points).T


def formula_for(document: libsbml.SBMLDocument, name: str, as_amount: bool | None) -> str:
    """An id means what it does in SBML's formulas, which need not be what the case reports."""
    own, species = Names([name]).of_ids[name], document.getModel().getSpecies(name)
    if species is None or as_amount is None:
        return own
    home = document.getModel().getCompartment(species.getCompartment())
    is_point = document.getLevel() == 2 and home.getSpatialDimensions() == 0
    if is_point or as_amount == species.getHasOnlySubstanceUnits():
        return own
    return f"{own} {'*' if as_amount else '/'} {home.getId()}"


def against_the_suite(model: sweep.Model, path: Path, case: Path) -> Verdict:
    pairs = (line.split(":") for line in Path(f"{case}-settings.txt").read_text().splitlines() if ":" in line)
    settings = {key: value.strip() for key, value in pairs}
    names, amounts = (re.findall(r"\w+", settings[key]) for key in ("variables", "amount"))
    expected = np.loadtxt(f"{case}-results.csv", delimiter=",", skiprows=1, ndmin=2)[:, 1:]
    document = libsbml.readSBMLFromFile(str(path))
    formulas = [formula_for(document, name, name in amounts) for name in names]
    found = trajectories(model, formulas, float(settings["duration"]), int(settings["steps"]) + 1)
    tolerances = {"atol": float(settings["absolute"]), "rtol": float(settings["relative"])}
    for row, column in np.argwhere(~np.isclose(found, expected, equal_nan=True, **tolerances)):
        return Verdict(
            "wrong", f"{names[column]}, row {row}: {found[row, column]}, not {expected[row, column]}"
        )
    return Verdict("right")


def peer_for(path: Path, names: list[str], rtol: float) -> Any:
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    document = libsbml.readSBMLFromFile(str(path))
    for event in document.getModel().getListOfEvents():
        # It never sees the instant of `time == T`, at which `time >= T` turns true.
        trigger = event.getTrigger().getMath()
        if (
            trigger.getType() == libsbml.AST_RELATIONAL_EQ
            and trigger.getChild(0).getType() == libsbml.AST_NAME_TIME
        ):
            trigger.setType(libsbml.AST_RELATIONAL_GEQ)
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, PEER_ATOL
    runner.integrator.maximum_num_steps = 10**6
    species = [document.getModel().getSpecies(name) for name in names]
    runner.selections = [
        name if own is None or own.getHasOnlySubstanceUnits() else f"[{name}]"
        for name, own in zip(names, species, strict=True)
    ]
    return runner


def in_roadrunner(path: Path, names: list[str], t_max: float, rtol: float) -> np.ndarray:
    runner = peer_for(path, names, rtol)
    # It would step over a short pulse.
    runner.integrator.maximum_time_step = t_max / 20_000
    return np.array(runner.simulate(0, t_max, POINTS))


def long_run(path: Path, names: list[str], wait: float, span: float) -> tuple[np.ndarray, np.ndarray]:
    """The orbit up to the time `wait`, and over the `span` that follows."""
    runner = peer_for(path, names, 1e-9)
    early = np.array(runner.simulate(times=[0, *np.geomspace(1e-12 * wait, wait, 2000)]))
    return early, np.array(runner.simulate(wait, wait + span, 5000))


def differences(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The largest of each quantity."""
    sizes = np.maximum(np.abs(np.nan_to_num(expected)).max(axis=0), PEER_FLOOR)
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    return np.nan_to_num(np.where(same, 0, np.abs(found - expected) / sizes), nan=np.inf).max(axis=0)


def against_roadrunner(model: sweep.Model, path: Path, t_max: float) -> Verdict:
    document = libsbml.readSBMLFromFile(str(path))
    ids = [own.getId() for own in document.getModel().getListOfSpecies()]
    ids += [rule.getVariable() for rule in document.getModel().getListOfRules() if rule.isRate()]
    ids += [name for name in model.states if document.getModel().getElementBySId(name)]
    names = list(dict.fromkeys(ids))
    found = trajectories(model, [formula_for(document, name, None) for name in names], t_max, POINTS)
    try:
        expected = in_roadrunner(path, names, t_max, PEER_RTOL)
    except RuntimeError as error:
        return Verdict("unchecked", f"libroadrunner fails: {str(error)[:70]!r}")
    ends = found[-1, [name in model.states for name in names]]
    if ends.size and np.isnan(ends).all() and not np.isnan(expected[-1]).any():
        return Verdict("failed", "sweep gives no answer")
    apart = differences(found, expected)
    if apart.max(initial=0) <= TOLERANCE:
        return Verdict("right", f"{apart.max(initial=0):.0e}")
    worst = f"{names[apart.argmax()]} by {apart.max():.0e}"
    doubt = differences(in_roadrunner(path, names, t_max, PEER_RTOL * 10), expected)
    if np.all(apart <= np.maximum(TOLERANCE, 10 * doubt)):
        return Verdict("unchecked", f"{worst}, but libroadrunner differs from itself by {doubt.max():.0e}")
    return Verdict("wrong", worst)


def regime_of(model: sweep.Model, path: Path) -> str:
    """With a question mark if libroadrunner, run for long, is not where the label says."""
    ds = sweep.run(model, progress=False)
    regime = sweep.Regime(ds.regime.item()).name.lower()
    document = libsbml.readSBMLFromFile(str(path))
    ds = ds.sel(state=[name for name in model.states if document.getModel().getElementBySId(name)])
    if regime not in ("fixed_point", "periodic"):
        return regime
    # A rest is named while the orbit is still on its way.
    wait = 2 * float(ds.stop_time) + min(-20 / min(float(ds.lyapunov), -1e-300), 100 * float(ds.stop_time))
    span = float(ds.cycle_time.fillna(0.01 * wait))
    try:
        orbit, late = long_run(path, ds.state.values.tolist(), wait, span)
    except RuntimeError:
        return f"{regime} (unchecked)"
    allowed = LABEL_TOLERANCE * np.maximum(np.abs(orbit).max(axis=0), np.abs(late).max(axis=0)) + PEER_FLOOR
    gaps = np.abs([late.min(axis=0) - ds.minimum.values, late.max(axis=0) - ds.maximum.values])
    return f"{regime}?" if (gaps > allowed).any() else regime


def check(path: Path, t_max: float, with_fate: bool) -> Verdict:
    case = path.with_name(path.name.partition("-")[0])
    with warnings.catch_warnings(action="ignore"):
        try:
            model = sweep.load_model(path)
            if Path(f"{case}-settings.txt").exists():
                return against_the_suite(model, path, case)
            return against_roadrunner(model, path, t_max)._replace(
                regime=regime_of(model, path) if with_fate else ""
            )
        except sweep.InputError as error:
            if feature := re.search(r"uses (.*), which sweep does not support", str(error)):
                return Verdict("out of scope", feature[1])
            return Verdict("refused", str(error).removeprefix(f"{path}: ")[:150])


def report(verdicts: list[Verdict]) -> None:
    print("\nOut of scope:")
    for cause, count in Counter(own.detail for own in verdicts if own.kind == "out of scope").most_common():
        print(f"{count:5} {cause}")
    counts = Counter(own.kind for own in verdicts)
    kinds = ("right", "wrong", "failed", "unchecked", "refused", "out of scope")
    print(f"\n{len(verdicts)} files:", ", ".join(f"{counts[kind]} {kind}" for kind in kinds))
    if regimes := Counter(own.regime for own in verdicts if own.regime):
        print("fate:", ", ".join(f"{count} {regime}" for regime, count in regimes.most_common()))


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("places", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--t-max", type=float, default=T_MAX, help="how long to run beside libroadrunner")
    parser.add_argument("--fate", action="store_true", help="also label each of those with default settings")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args(argv)
    files = [
        own for place in options.places for own in ([place] if place.is_file() else place.rglob("*.xml"))
    ]
    files = sorted(own for own in files if "sedml" not in own.name)
    if not files:
        parser.error("There are no .xml files there.")
    verdicts = []
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        results = pool.map(partial(check, t_max=options.t_max, with_fate=options.fate), files)
        for file, verdict in zip(files, results, strict=True):
            verdicts.append(verdict)
            print(
                f"{file.name:26} {verdict.kind:13} {verdict.regime:24} {verdict.detail}".rstrip(), flush=True
            )
    report(verdicts)
    return int(any(own.kind == "wrong" for own in verdicts))


if __name__ == "__main__":
    sys.exit(main())
