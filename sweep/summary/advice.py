"""Why sets failed or are undecided, and what would settle them."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweep.analyses.fate import patient_solver
from sweep.model import Model
from sweep.settings import COUNT_LIMITS, Settings
from sweep.store.manifest import command_for, path_beside
from sweep.summary.wording import quantity, share

# How much longer a run is advised.
_FURTHER = 10
_MENDS = {
    "t_max": "Raise it.",
    "max_steps": "Something very fast holds the steps down. Raise max_steps, or shorten t_max.",
    "events": "Events pile up, two switches chatter, or `every` is not above zero. Stop sooner.",
    "dt": "Give a smaller dt, or none for step control.",
    "rounding": "A gap closes to within the errors and later opens. Give it an equation of its own.",
    "underflow": "A state and its source fell below 1e-275. End that source with a switch.",
    "max_period": "They have settled, on a cycle that seems longer. Raise it.",
}
# The causes that are no setting.
_DOUBTS = {
    "time": "with equations that neither repeat in t nor settle. Give a forcing_period, or end the ramp.",
    "sink": "in chaos that nears a stable equilibrium's basin, and so may end. Try a far larger t_max.",
}
_UNDEFINED = (
    "The model may be undefined or singular there, as in 0/0, the log of a negative number, or a root of 0."
)


def advice(info: Mapping[str, Any]) -> Iterator[str]:
    counts = info["counts"]
    if undecided := counts.get("regime", {}).get("undecided"):
        longer = "A longer run" if info["settings"]["t_max"] is None else "A larger t_max"
        has_causes = "fate_limit" in info["variables"]
        yield f"{share(undecided, info['sets_done'])} of the sets are undecided." + (
            "" if has_causes else f" {longer} lowers that share."
        )
    if causes := [f"  {name}: {cause}" for name in info["analyses"] for cause in _causes(info, name)]:
        yield from ["Where a set failed or is undecided:", *causes]
    if undecided and (command := _settling(info)):
        yield f"To settle them: {command}"


def _settling(info: Mapping[str, Any]) -> str | None:
    """None where no setting is to blame, or where nothing could be copied."""
    limits = info["counts"].get("fate_limit", {"t_max": 1}).keys()
    model = Model(**info["model"])
    settings, flags = Settings.checked(model, info["settings"]), {}
    if limits & {"t_max", "max_steps", "sink"} and settings.t_max is not None:
        flags["--t-max"] = f"{_FURTHER * settings.t_max:.12g}"
    elif limits & {"t_max", "max_steps", "sink"}:
        solver = patient_solver(model, settings)
        steps = int(_FURTHER * solver.max_steps * solver.patience)
        flags["--max-steps"] = str(min(steps, COUNT_LIMITS["max_steps"]))
    if "max_period" in limits and settings.max_period < COUNT_LIMITS["max_period"]:
        flags["--max-period"] = str(min(_FURTHER * settings.max_period, COUNT_LIMITS["max_period"]))
    if not flags or settings.carry or info["chunks_total"] is None:
        return None
    words = ["run", info["store"], "-o", path_beside(info["store"], "longer"), "--redo", "undecided"]
    return command_for(*words, *(word for flag in flags.items() for word in flag))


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
