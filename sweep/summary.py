"""What a store holds, as plain data and as text. Both come from the chunks' records, not from the arrays."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from sweep.analyses.declaration import COUNTED
from sweep.classes import Limit
from sweep.runner.progress import size_text
from sweep.settings import region_text
from sweep.space.chunking import Part
from sweep.store.manifest import value_text
from sweep.store.survey import Survey

_MOST_PERIODS = 8
_MOST_FILES = 5
_TALLIED = set(COUNTED) - {"period"}
_MENDS = {
    "t_max": "Raise it.",
    "max_steps": "Something very fast holds the steps down. Raise max_steps, or shorten t_max.",
    "events": "Events pile up, a switch chatters, or `every` is not above zero. Stop sooner, or smooth it.",
    "dt": "Give a smaller dt, or none for step control.",
    "max_period": "They have settled, on a cycle that seems longer. Raise it.",
}
# The causes that are no setting.
_DOUBTS = {
    "time": "with equations that neither repeat in t nor settle. Give a forcing_period, or end the ramp.",
    "sink": "in chaos that nears a stable equilibrium's basin, and so may end. Try a far larger t_max.",
}
_UNDEFINED = "The model may be undefined or singular there, as in 0/0 or the log of a negative number."


def facts(state: Survey, location: str) -> dict[str, Any]:
    """What `sweep info --json` prints."""
    manifest = state.manifest
    description = manifest.description
    counts = {
        name: {array["classes"].get(str(k), str(k)): n for k, n in sorted(state.counts[name].items())}
        for name, array in manifest.arrays.items()
        if (array["classes"] or name in _TALLIED)
        and (not name.endswith("_limit") or any(state.counts[name].keys() - {Limit.NONE}))
    }
    periods = {str(period): n for period, n in sorted(state.counts["period"].items()) if period}
    return {
        "store": location,
        "complete": state.complete,
        "chunks_done": len(state.done),
        "chunks_total": manifest.chunking.count,
        "sets_done": state.sets_done,
        "sets": manifest.chunking.sets,
        "bytes": state.nbytes,
        "damaged": state.damaged,
        "sweep_version": manifest.sweep_version,
        **{key: description[key] for key in ("model", "analyses", "values", "settings")},
        "dimensions": {description["renamed"].get(dim, dim): n for dim, n in description["swept"].items()},
        "variables": {name: array["dims"] for name, array in manifest.arrays.items()},
        "counts": counts,
        "periods": periods,
    }


def contents(info: Mapping[str, Any]) -> Iterator[str]:
    """The lines that say what the sweep is."""
    model = info["model"]
    yield f"model     {model['name']} ({model['kind']} of {', '.join(model['equations'])})"
    yield f"analyses  {', '.join(info['analyses'])}"
    yield f"settings  {', '.join(_settings(info['settings']))}"
    for place, (name, entry) in enumerate(info["values"].items()):
        yield f"{'' if place else 'values':10}{name} = {value_text(entry)}"
    for place, (name, dims) in enumerate(info["variables"].items()):
        yield f"{'' if place else 'variables':10}{name} ({', '.join(dims)})"


def _settings(settings: Mapping[str, Any]) -> Iterator[str]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield f"{name} = {region_text(value)}"
        elif value not in (None, "auto"):
            yield f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:.12g}"


def findings(info: Mapping[str, Any]) -> Iterator[str]:
    """The lines that say how far the sweep is, what it found, and what to do about it."""
    yield from _status(info)
    for name, counts in info["counts"].items():
        if counts and not name.endswith("_limit") and name != "attractor_regime":
            own = info["variables"][name][len(info["dimensions"]) :]
            yield f"\n{name}" + (f" (each {' and '.join(own)} of each set)" if own else "")
            yield from _table(counts, sum(counts.values()))
        if name == "regime" and info["periods"]:
            yield "\nperiod"
            yield from _table(_commonest(info["periods"]), info["sets_done"])
    for advice in _advice(info):
        yield f"\n{advice}"


def quantity(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def sets_in_part(number: int, part: Part) -> str:
    return quantity(number, "set") + f" in part {part.number} of {part.total}" * (part.total > 1)


def _status(info: Mapping[str, Any]) -> Iterator[str]:
    if info["complete"]:
        yield f"{info['store']}: complete, {quantity(info['sets'], 'set')}, {size_text(info['bytes'])}"
        return
    yield (
        f"{info['store']}: unfinished, {info['chunks_done']:,} of {quantity(info['chunks_total'], 'chunk')} "
        f"done ({info['sets_done']:,} of {quantity(info['sets'], 'set')})"
    )
    if damaged := info["damaged"]:
        more = ", ..." if len(damaged) > _MOST_FILES else ""
        yield f"{quantity(len(damaged), 'damaged file')}: {', '.join(damaged[:_MOST_FILES])}{more}"
    yield "Running the same sweep again computes only what is missing or damaged."


def _commonest(periods: Mapping[str, int]) -> dict[str, int]:
    kept = sorted(periods, key=lambda period: -periods[period])[:_MOST_PERIODS]
    others = sum(n for period, n in periods.items() if period not in kept)
    return {period: n for period, n in periods.items() if period in kept} | (
        {"other": others} if others else {}
    )


def _table(counts: Mapping[str, int], total: int) -> Iterator[str]:
    for name, number in counts.items():
        yield f"  {name:<15}{number:>{len(f'{total:,}') + 1},}{_share(number, total):>9}"


def _share(number: int, total: int) -> str:
    """Never rounded to none or all, when it is not."""
    percent = 100 * number / total
    if 0 < number < total and not 0.01 <= percent <= 99.99:
        return "<0.01%" if math.floor(percent) == 0 else ">99.99%"
    return f"{percent:.2f}%"


def _advice(info: Mapping[str, Any]) -> Iterator[str]:
    counts = info["counts"]
    if undecided := counts.get("regime", {}).get("undecided"):
        share = _share(undecided, info["sets_done"])
        longer = "A longer run" if info["settings"]["t_max"] is None else "A larger t_max"
        has_causes = "fate_limit" in info["variables"]
        yield f"{share} of the sets are undecided." + ("" if has_causes else f" {longer} lowers that share.")
    if causes := [f"  {name}: {cause}" for name in info["analyses"] for cause in _causes(info, name)]:
        yield "\n".join(["Where a set failed or is undecided:", *causes])


def _causes(info: Mapping[str, Any], analysis: str) -> Iterator[str]:
    outcomes = info["counts"].get("regime" if analysis == "fate" else f"{analysis}_status", {})
    limits = {k: n for k, n in info["counts"].get(f"{analysis}_limit", {}).items() if k != "none"}
    for limit, number in limits.items():
        cause = _DOUBTS.get(limit) or f"at the limit {limit}. {_mend(limit, info)}"
        yield f"{quantity(number, 'set')} ended {cause}"
    failed = outcomes.get("failed", 0)
    if (others := min(failed, failed + outcomes.get("undecided", 0) - sum(limits.values()))) <= 0:
        return
    if f"{analysis}_limit" in info["variables"]:
        yield f"{quantity(others, 'set')} failed at no limit. {_UNDEFINED}"
    else:
        yield f"{quantity(others, 'set')} failed. The model may be undefined or too stiff, or dt too large."


def _mend(limit: str, info: Mapping[str, Any]) -> str:
    if limit == "max_steps" and info["settings"]["t_max"] is None:
        return "Near a bifurcation everything is slow. Give a large t_max, or max_steps."
    return _MENDS[limit]
