"""Run the four papers' 16 examples and 25 stage-II states, and print what they say beside what is computed.

The inputs, the papers' claims and independently computed reference values are in tests/data/published.json.
The exit status is 1 if a computed value differs from its reference. Differences from the papers are
expected, and docs/models.md explains them.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sweep
from sweep import Regime, Stability

PUBLISHED = json.loads((Path(__file__).parents[1] / "tests/data/published.json").read_text(encoding="utf-8"))
STATES = ("N1", "N2", "N3")
PERTURBATION = {"N1": 0.1, "N2": 0.3, "N3": 0.2}
DURATIONS = {"commensal": 5, "mutualism": 10, "discrete_commensal": 12}
REGIMES = {
    "converges": Regime.FIXED_POINT,
    "lands_on_fixed_point": Regime.FIXED_POINT,
    "finite_time_blow_up": Regime.DIVERGED,
    "goes_negative": Regime.NEGATIVE,
}


def run(model, values, *analyses, **solver):
    return sweep.run(model, values, analyses=analyses, progress=False, **solver)


def values_of(example):
    return example["parameters"] | dict(zip(STATES, example["initial_state"], strict=True))


def text(numbers):
    return "(" + ", ".join(f"{number:.6g}" for number in np.asarray(numbers)) + ")"


def table(title, heading, rows):
    """Each row ends with whether it agrees with the reference. Returns whether all do."""
    cells = [
        [*heading, "computed vs. reference"],
        *([*row[:-1], "agrees" if row[-1] else "DIFFERS"] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{title}")
    for line in cells:
        print("  " + "  ".join(map(str.ljust, line, widths)).rstrip())
    return all(row[-1] for row in rows)


def fate_row(example):
    ds, fate = run(example["model"], values_of(example), "fate", "equilibria"), example["fate"]
    regime, time = Regime(int(ds.regime)), float(ds.stop_time)
    if regime == Regime.FIXED_POINT:
        label = ds.label.values[np.nanargmin(abs(ds.equilibrium_state - ds.final).max("state"))]
        computed = f"rests at {label} {text(ds.final)}" + ", globally stable" * (int(ds.globally_stable) == 1)
        agrees = np.allclose(ds.final, fate.get("state", np.nan), rtol=1e-8)
    else:
        computed = f"{regime.name.lower()} at t = {time:.6g}"
        agrees = np.isclose(time, fate.get("time", fate.get("step", np.nan)), atol=1e-4)
    claim = "tends to E8" if "crossings" in example else "no fate stated"
    return example["id"], claim, computed, agrees and regime == REGIMES[fate["kind"]]


def crossing_rows(example):
    ds = run(example["model"], values_of(example), "dominance", t_max=20)
    for crossing in example["crossings"]:
        one, printed = ds.sel(pair=crossing["pair"]), crossing["paper_t_star"]
        first, times = float(one.reversal_time), crossing["times"]
        if times or one.reversals:
            agrees = one.reversals == len(times) and abs(first - times[0]) < 1e-5
            yield example["id"], crossing["pair"], f"{printed or '-'}", f"{first:.5f}", agrees


def stage_two_row(entry):
    ds = run("discrete_commensal", entry["parameters"], "equilibria", "cycles")
    fixed = np.isclose(ds.equilibrium_state, entry["state"]).all(axis=1)
    cycling = np.isclose(ds.cycle_state, entry["state"]).all(axis=2).any(axis=1)
    if fixed.any():
        period, stability, leading = 1, ds.stability[fixed][0], ds.leading[fixed][0]
    elif cycling.any():
        period, stability, leading = 2, ds.cycle_stability[cycling][0], ds.cycle_leading[cycling][0]
    else:
        forced = [state for state in ds.cycle_state.values[:, 0] if state[1] > 0 and state[2] == 3]
        missed = [cycle["state"] for cycle in entry["missed_two_cycles"] or ()]
        agrees = (
            entry["period"] == "not periodic" and len(forced) == len(missed) and np.allclose(forced, missed)
        )
        computed = f"not an orbit; there is a 2-cycle through {', '.join(map(text, forced))}"
        return entry["label"], text(entry["state"]), entry["paper_verdict"], computed, agrees
    computed = (
        f"period {period}, {Stability(int(stability)).name.lower()}, largest multiplier {float(leading):.6g}"
    )
    agrees = period == entry["period"] and np.isclose(leading, abs(np.array(entry["multipliers"])).max())
    return entry["label"], text(entry["state"]), entry["paper_verdict"], computed, agrees


def prey_predator_rows():
    ds = run("prey_predator", {}, "equilibria")
    claims = {"E1": "stable", "E7": "globally stable", "E8": "globally stable"}
    for one in (ds.isel(equilibrium=slot) for slot in range(8)):
        label, stability = one.label.item(), Stability(int(one.stability)).name.lower()
        computed = (
            f"{stability}, {'feasible' if one.feasible else 'infeasible'} {text(one.equilibrium_state)}"
        )
        agrees = bool(one.feasible) == bool(one.leading < 0) == (label == "E1")
        yield label, claims.get(label, "unstable"), computed, agrees


def panels(count, title):
    rows = -(-count // 4)
    figure = Figure(figsize=(16, 3.1 * rows + 0.4), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, 4).flat


def draw_time_series(model, examples, folder):
    figure, axes = panels(len(examples), f"{model}: the published examples")
    for ax, example in zip(axes, examples, strict=True):
        fate, title = example["fate"], f"Fig. {example['id'].partition('_fig')[2]}"
        end = DURATIONS[model]
        if fate["kind"] == "finite_time_blow_up":
            end, title = 0.95 * fate["time"], f"{title}: blows up at t = {fate['time']:.4g}"
        elif fate["kind"] == "goes_negative":
            end, title = fate["step"] + 1, f"{title}: negative from step {fate['step']}"
        ds = sweep.simulate(model, values_of(example), t_max=end, progress=False)
        sweep.plot.time_series(ds, ax).set_title(title)
    figure.savefig(folder / f"{model}_time_series.png", dpi=130)


def draw_perturbations(model, folder):
    """About each equilibrium at the model's defaults, with a line at each first reversal."""
    ds = run(model, {}, "eigenvalues")
    curves, curve_axes = panels(
        8, f"{model}: small perturbations about each equilibrium, with reversals dotted"
    )
    planes, plane_axes = panels(8, f"{model}: the perturbations' paths in the phase plane")
    for label, spectrum, ax, plane in zip(
        ds.label.values, ds.eigenvalues.values, curve_axes, plane_axes, strict=True
    ):
        linear = sweep.linearize(model, label)
        leading = spectrum.real.max()
        one = run(
            linear,
            PERTURBATION,
            "trajectory",
            "dominance",
            t_max=2.5 / leading if leading > 0 else -4 / leading,
        )
        sweep.plot.time_series(one, ax).set(title=label, ylabel="perturbation")
        for time in one.reversal_time.dropna("pair").values:
            ax.axvline(time, color="grey", linestyle=":", linewidth=1)
        sweep.plot.phase_portrait(one, plane).set_title(label, loc="left")
    curves.savefig(folder / f"{model}_perturbations.png", dpi=130)
    planes.savefig(folder / f"{model}_phase_planes.png", dpi=130)


def draw(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for model in DURATIONS:
        draw_time_series(model, [one for one in PUBLISHED["examples"] if one["model"] == model], folder)
    for model in ("commensal", "prey_predator", "mutualism"):
        draw_perturbations(model, folder)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out/papers"), help="folder for the figures"
    )
    folder, examples = parser.parse_args(argv).output, PUBLISHED["examples"]
    crossings = [row for example in examples if "crossings" in example for row in crossing_rows(example)]
    stage_two = list(map(stage_two_row, PUBLISHED["discrete_stage2_states"]))
    print(
        "The last column compares our result with an independent computation, and not with the paper.\n"
        "So a row can agree where the published value is another."
    )
    agreements = [
        table("Fates", ["example", "published", "computed"], list(map(fate_row, examples))),
        table("First reversals up to t = 20", ["example", "pair", "published", "computed"], crossings),
        table(
            "prey_predator at its defaults", ["state", "published", "computed"], list(prey_predator_rows())
        ),
        table("discrete_commensal, stage II", ["label", "state", "published", "computed"], stage_two),
    ]
    draw(folder)
    print(f"\nThe figures are in {folder}.")
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())
