"""The facts as lines: all of them for `sweep info`, and the gist after a run."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweep.plan import FORMAT_VERSION
from sweep.runner.progress import size_text
from sweep.settings import region_text
from sweep.store.manifest import how_to_finish, value_text
from sweep.summary.advice import advice
from sweep.summary.wording import quantity, share

_MOST_PERIODS, _MOST_IN_A_LINE = 8, 5
_MOST_FILES = 5
_ANSWERS = ("regime", "attractor_count", "stable_count")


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
        if name == "outputs" and value:
            yield from (f"output {own} = {text}" for own, text in value.items())
        elif isinstance(value, dict):
            yield f"{name} = {region_text(value)}"
        elif value not in (None, "auto"):
            yield f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:.12g}"


def findings(info: Mapping[str, Any], format_version: int) -> Iterator[str]:
    """The lines that say how far the sweep is, what it found, and what to do about it."""
    yield from _status(info, format_version)
    for name, counts in info["counts"].items():
        if counts and not name.endswith("_limit") and name != "attractor_regime":
            own = [dim for dim in info["variables"][name] if dim not in info["dimensions"]]
            yield f"\n{name}" + (f" (each {' and '.join(own)} of each set)" if own else "")
            yield from _table(counts, sum(counts.values()))
        if name == "regime" and info["periods"]:
            yield "\nperiod"
            yield from _table(_commonest(info["periods"], _MOST_PERIODS), info["sets_done"])
    if lines := list(advice(info)):
        yield from ["", *lines]


def gist(info: Mapping[str, Any]) -> Iterator[str]:
    """The answer first, then what went wrong, and where the rest is."""
    counts = info["counts"]
    rows = {name: counts[name] for name in _ANSWERS if name in counts}
    if info["periods"].keys() - {"1"}:
        rows = dict.fromkeys(["regime", "period"]) | rows | {"period": info["periods"]}
    for name, own in counts.items():
        is_status = name.endswith("_status") and (not rows or own.keys() - {"reached"})
        if is_status or (name.endswith("_truncated") and "yes" in own):
            rows[name] = own
    for name, own in rows.items():
        shown = _commonest(own, _MOST_IN_A_LINE if name != "regime" else len(own))
        ranked = sorted(shown, key=lambda key: (key == "other", -shown[key]))
        words = (f"{key}{':' * key.isdigit()} {share(shown[key], info['sets_done'])}" for key in ranked)
        yield f"{name:{max(map(len, rows))}}  {', '.join(words)}"
    yield from advice(info)
    yield from _status(info)


def _status(info: Mapping[str, Any], format_version: int = FORMAT_VERSION) -> Iterator[str]:
    if info["complete"]:
        copied = "" if info["sets_copied"] is None else f" ({info['sets_copied']:,} copied)"
        sets = quantity(info["sets"], "set") + copied
        yield f"{info['store']}: complete, {sets}, {size_text(info['bytes'])}"
        return
    if info["chunks_total"] is None:
        yield f"{info['store']}: {info['sets_done']:,} of {quantity(info['sets'], 'set')} are computed"
        return
    yield (
        f"{info['store']}: unfinished, {info['chunks_done']:,} of {quantity(info['chunks_total'], 'chunk')} "
        f"done ({info['sets_done']:,} of {quantity(info['sets'], 'set')})"
    )
    if damaged := info["damaged"]:
        more = ", ..." if len(damaged) > _MOST_FILES else ""
        yield f"{quantity(len(damaged), 'damaged file')}: {', '.join(damaged[:_MOST_FILES])}{more}"
    yield how_to_finish(info["store"], format_version)


def _commonest(periods: Mapping[str, int], most: int) -> dict[str, int]:
    kept = sorted(periods, key=lambda period: -periods[period])[:most]
    others = sum(n for period, n in periods.items() if period not in kept)
    return {period: n for period, n in periods.items() if period in kept} | (
        {"other": others} if others else {}
    )


def _table(counts: Mapping[str, int], total: int) -> Iterator[str]:
    for name, number in counts.items():
        yield f"  {name:<15}{number:>{len(f'{total:,}') + 1},}{share(number, total):>9}"
