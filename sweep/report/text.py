"""A report as lines for a terminal."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sweep.report.facts import Facts
from sweep.settings import region_text

_WIDTH = 100
_LISTS = {
    "complete": "the list is complete",
    "search": "found by a search, so there may be others",
    "truncated": "there are more than these",
}
_ENDINGS = {
    "diverged": "until the orbit diverges",
    "negative": "until a population goes negative",
    "failed": "until the numerics fail, so there may be more",
}
_FATES = {
    "undecided": "Undecided at t = {time}. {doubt}",
    "fixed_point": "The orbit comes to rest at {final}.",
    "periodic": "The orbit is periodic, with period {period}{duration}.",
    "quasiperiodic": "The orbit is quasiperiodic.",
    "chaotic": "The orbit is chaotic.",
    "heteroclinic": "The orbit goes round a ring of saddles, and lingers longer at each as it does.",
    "diverged": "The orbit diverges. It was stopped at t = {time}.",
    "negative": "A population goes negative at t = {time}: {final}.",
    "failed": "The numerics failed at t = {time}. {cause}",
}
_CAUSES = {
    "max_steps": "They met the limit --max-steps, so the model may be stiff.",
    "dt": "--dt is too large.",
    "rounding": "Two states meet to within the errors and later part. Give their gap its own equation.",
    "underflow": "A state and its source got too small for the computer to hold.",
    "events": "Events pile up there, or two switches chatter.",
}
_DOUBTS = {
    "time": "The equations neither repeat in t nor settle. If they are periodic, give forcing_period.",
    "max_period": "It seems to be on a cycle that is longer than --max-period.",
    "sink": "It looks chaotic, but comes close to the basin of a stable equilibrium, so that may not last.",
}


def lines(report: Facts) -> Iterator[str]:
    yield f"{report['model']} ({report['kind']})"
    for section in (_model, _equilibria, _certificate, _cycles, _fate, _attractors, _dominance):
        if content := list(section(report)):
            yield from ["", content[0], *(f"  {line}".rstrip() for line in content[1:])]


def _model(report: Facts) -> Iterator[str]:
    yield "Model"
    left = "d{}/dt" if report["kind"] == "flow" else "{}(t+1)"
    yield from (f"{left.format(name)} = {text}" for name, text in report["equations"].items())
    yield from (f"{name} = {text}" for name, text in report["definitions"].items())
    for heading, key in (("with", "parameters"), ("from", "initial")):
        pairs = " ".join(f"{name}={value:.12g}" for name, value in report[key].items())
        yield from textwrap.wrap(pairs, _WIDTH, initial_indent=f"{heading} ", subsequent_indent=" " * 5)


def _equilibria(report: Facts) -> Iterator[str]:
    found = report["equilibria"]
    if found is None:
        yield from ["Equilibria", "Not computed, as the model has events or depends on t."]
        return
    yield f"Equilibria ({_LISTS[report['equilibrium_list']]})"
    heading = ["", *report["initial"], "class", "eigenvalues" if report["kind"] == "flow" else "multipliers"]
    rows = [
        [_title(one), *map(_number, one["state"].values()), _class(one), _spectrum(one["eigenvalues"])]
        for one in found
    ]
    yield from _table([heading, *rows]) if rows else ["None."]


def _certificate(report: Facts) -> Iterator[str]:
    if report["globally_stable"] == "not_applicable":
        return
    yield "Global stability"
    if report["weights"] is None:
        yield "Not certified: no weights were found for Volterra's function. That does not rule it out."
        return
    attractor = _named(report, report["global_attractor"]) or "one equilibrium"
    yield f"Certified: {attractor} attracts every positive state."
    yield f"Weights of Volterra's function: {_state(report['weights'])}"


def _cycles(report: Facts) -> Iterator[str]:
    if report["cycles"] is None:
        return
    yield f"Period-2 orbits ({_LISTS[report['cycle_list']]})"
    rows = [["", *report["initial"], "class", "multipliers"]]
    for cycle in report["cycles"]:
        first, second = ([*map(_number, state.values())] for state in cycle["states"])
        rows += [[str(cycle["index"]), *first, _class(cycle), _spectrum(cycle["multipliers"])]]
        rows += [["", *second, "", ""]]
    yield from _table(rows) if report["cycles"] else ["None."]


def _fate(report: Facts) -> Iterator[str]:
    fate = report["fate"]
    name, cycle_time = _named(report, fate["equilibrium"]), fate.get("cycle_time")
    yield f"Fate: {fate['regime']}"
    yield _FATES[fate["regime"]].format(
        time=_number(fate["stop_time"]),
        final=f"{name}: " * bool(name) + _state(fate["final"]),
        period=fate["period"],
        cause=_CAUSES.get(fate["limit"], "The model may be undefined there."),
        doubt=_DOUBTS.get(fate["limit"], "A larger --t-max may settle it."),
        duration=f". One cycle takes {_number(cycle_time)}" if cycle_time else "",
    )
    if fate["regime"] not in ("fixed_point", "periodic", "quasiperiodic", "chaotic"):
        return
    if fate["lyapunov"] is not None:
        yield f"Largest Lyapunov exponent: {fate['lyapunov']:.4g}"
    if lost := [name for name, answer in fate.get("survives", {}).items() if answer == "no"]:
        yield f"Absent in the long run: {', '.join(lost)}"
    if drifting := {name: rate for name, rate in fate.get("drift", {}).items() if rate}:
        yield f"Advancing for ever, at the mean rates {_state(drifting)}"
    if fate["regime"] != "fixed_point":
        rows = [[key, *map(_number, fate[key].values())] for key in ("minimum", "mean", "maximum")]
        yield from _table([["", *report["initial"]], *rows])


def _attractors(report: Facts) -> Iterator[str]:
    found = report["attractors"]
    yield f"Attractors ({found['count']} found, and there may be others)"
    yield from (
        textwrap.wrap(f"The starts have {region_text(found['region'])}.", _WIDTH) if found["region"] else ()
    )
    rows = [["", "share", *report["initial"]]]
    for one in found["listed"]:
        ranges = (_range(one["minimum"][name], one["maximum"][name]) for name in report["initial"])
        kind = f"period {one['period']}" if one["regime"] == "periodic" else one["regime"]
        rows.append([kind, f"{one['share']:.0%} +- {one['share_error']:.0%}", *ranges])
    for name in (name for name in ("diverged", "undecided") if found[f"{name}_share"]):
        rows.append([name, f"{found[f'{name}_share']:.0%}", *[""] * len(report["initial"])])
    yield from _table(rows)


def _range(low: float | None, high: float | None) -> str:
    return _number(low) if low == high or low is None else f"{low:.5g} to {high:.5g}"


def _dominance(report: Facts) -> Iterator[str]:
    if report["dominance"] is None:
        return
    end = _ENDINGS.get(report["dominance"]["status"], f"up to t = {report['dominance']['t_max']:g}")
    yield f"Reversals of dominance {end}"
    rows = [
        [pair, _number(one["reversal_time"]), str(one["reversals"])]
        for pair, one in report["dominance"]["pairs"].items()
        if one["reversal_time"] is not None
    ]
    yield from _table([["pair", "first at", "count"], *rows]) if rows else ["None."]


def _title(equilibrium: Facts) -> str:
    return " ".join(filter(None, [equilibrium["label"] or str(equilibrium["index"]), equilibrium["name"]]))


def _named(report: Facts, index: int | None) -> str:
    for one in report["equilibria"] or ():
        if one["index"] == index:
            return (one["label"] or f"equilibrium {index}") + (f" ({one['name']})" if one["name"] else "")
    return ""


def _class(one: Facts) -> str:
    also_unstable = one["stability"] == "nonhyperbolic" and one["verdict"] == "unstable"
    words = [one["stability"], "unstable" * also_unstable, "infeasible" * (not one.get("feasible", True))]
    return ", ".join(filter(None, words))


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.7g}"


def _state(state: Mapping[str, float | None]) -> str:
    return ", ".join(f"{name} = {_number(value)}" for name, value in state.items())


def _spectrum(values: Iterable[Sequence[float] | None]) -> str:
    parts = [value for value in values if value is not None and value[1] >= 0]
    return ", ".join(f"{real:.5g}" + f" +- {imag:.5g}i" * (imag > 0) for real, imag in parts) or "none finite"


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
