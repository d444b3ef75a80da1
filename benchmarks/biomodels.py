"""Time a scan of ten curated BioModels beside libroadrunner, at equal error and on one core.

    python benchmarks/biomodels.py FOLDER

FOLDER has the models under their own names, such as BIOMD0000000003.xml.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

# By number: the parameter that is scanned, from half its value to twice, and the time at which a run ends.
SCANS = {
    3: ("reaction1_vi", 100),
    12: ("KM", 1000),
    10: ("J0_V1", 9000),
    17: ("halfglucose", 100),
    73: ("reaction_0_vsb", 240),
    9: ("r1a_a1", 150),
    33: ("krbEGF", 120),
    105: ("k1", 10_000),
    161: ("kStimSynPIP2_PIP2_synthesis", 1000),
    49: ("pro_EGFR", 3600),
}
# At the end, of each state's value or of a thousandth of its peak, whichever is more.
ERROR, SHARE_OF_PEAK = 1e-5, 1e-3
TOLERANCES = 10.0 ** -np.arange(3, 11.5, 0.5)
# The peer's absolute tolerance, as a share of the relative one.
SHARES = (1.0, 1e-3, 1e-6)
CHECKED, PEER_SETS, ROUNDS = 8, 100, 3


class Peer:
    def __init__(self, path: Path, states: tuple[str, ...], name: str, t_max: float) -> None:
        import libsbml
        import roadrunner

        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        document, options = libsbml.readSBMLFromFile(str(path)), libsbml.ConversionProperties()
        options.addOption("promoteLocalParameters", True)
        document.convert(options)
        self._runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        self._runner.integrator.maximum_num_steps, self._name, self._t_max = 10**6, name, float(t_max)
        species = map(document.getModel().getSpecies, states)
        self._runner.selections = [
            f"[{state}]" if own and not own.getHasOnlySubstanceUnits() else state
            for state, own in zip(states, species, strict=True)
        ]

    def scan(self, values: np.ndarray, rtol: float, share: float, points: int = 2) -> np.ndarray:
        runner, found = self._runner, []
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, rtol * share
        for value in values:
            runner.reset()
            runner[self._name] = value
            try:
                found.append(np.array(runner.simulate(0, self._t_max, points)))
            except RuntimeError:  # It gives up at some tolerances, which then do not count.
                found.append(np.full((points, len(runner.selections)), np.nan))
        return np.array(found)


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def measure(path: Path, name: str, t_max: float, sets: int) -> tuple[int, float, float, float, float]:
    """The states, our seconds a set and the peer's, and our seconds to compile and the peer's."""
    from suite.timing import run_sweep

    import sweep

    began = time.perf_counter()
    model = sweep.load_model(path)
    few, some, many = (model.parameters[name] * np.geomspace(0.5, 2, n) for n in (CHECKED, PEER_SETS, sets))

    def ours(values: np.ndarray, rtol: float) -> np.ndarray:
        return run_sweep(model, {name: values}, "endpoint", t_max=t_max, rtol=rtol).endpoint.values

    ours(few, 1e-6)
    our_setup, began = time.perf_counter() - began, time.perf_counter()
    peer = Peer(path, model.states, name, t_max)
    their_setup, truth = time.perf_counter() - began, peer.scan(few, 1e-12, 1e-6, points=100)
    sizes = np.maximum(np.abs(truth[:, -1]), SHARE_OF_PEAK * np.abs(truth).max(axis=1)) + 1e-300

    def loosest(scan: Callable[[float], np.ndarray]) -> float | None:
        return next(
            (own for own in TOLERANCES if np.max(np.abs(scan(own) - truth[:, -1]) / sizes) < ERROR), None
        )

    rtol = loosest(lambda rtol: ours(few, rtol))
    assert rtol, f"sweep and libroadrunner disagree on {path.name}"
    settings = {share: loosest(lambda rtol, s=share: peer.scan(few, rtol, s)[:, -1]) for share in SHARES}
    scans = [partial(peer.scan, some, own, share) for share, own in settings.items() if own]
    # In turns, so that a busy spell on the machine falls on both.
    rounds = [(seconds(lambda: ours(many, rtol)), min(map(seconds, scans))) for _ in range(ROUNDS)]
    our_time, their_time = np.min(rounds, axis=0)
    return len(model.states), our_time / sets, their_time / PEER_SETS, our_setup, their_setup


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", type=int, default=10_000)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as os.environ["SWEEP_CACHE_DIR"]:
        import sweep

        # What all models share is compiled once on a machine, and is not counted.
        sweep.run("lorenz", analyses=["endpoint"], t_max=1, progress=False)
        print(
            "| Model | States | sweep, a set | libroadrunner | Ratio | Compiling: sweep, theirs |\n"
            + "|---" * 6
            + "|"
        )
        ratios = []
        for number, (name, t_max) in SCANS.items():
            path = options.folder / f"BIOMD{number:010}.xml"
            states, ours, theirs, *setups = measure(path, name, t_max, options.sets)
            ratios.append(theirs / ours)
            cells = number, states, f"{1e6 * ours:.0f} µs", f"{1e6 * theirs:.0f} µs", f"{ratios[-1]:.1f}"
            print("|", " | ".join(map(str, cells)), "| {:.1f} s, {:.1f} s |".format(*setups), flush=True)
    print(f"The median ratio is {statistics.median(ratios):.1f}.")


if __name__ == "__main__":
    main()
