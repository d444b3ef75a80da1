"""`attractors`: all that the orbits from a region settle into, and the share of it that each has."""

from enum import IntEnum
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sweep.analyses import fate
from sweep.analyses.classes import Regime, Stability
from sweep.analyses.declaration import Analysis, Batch, Results, Schema, Variable, state_coordinate
from sweep.analyses.integration import by_system
from sweep.analyses.listing import Flag, is_stable, numbered
from sweep.analyses.sorts import by_totals
from sweep.errors import InputError
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.model.equilibria import has_equilibria, is_complete, list_equilibria
from sweep.settings import OF_ATTRACTORS, Settings
from sweep.space.sobol import sample
from sweep_kernels.symbolic.reduction import reduced
from sweep_kernels.symbolic.system import System

if TYPE_CHECKING:
    from sweep_kernels.attractors.find import Census, Leads

_SLOTS, _STARTS = 8, 64
# Standard errors in a 95% interval.
_Z = 1.96


class Kind(IntEnum):
    """The numbers are those of `Regime`."""

    ABSENT = 0
    FIXED_POINT = Regime.FIXED_POINT
    PERIODIC = Regime.PERIODIC
    QUASIPERIODIC = Regime.QUASIPERIODIC
    CHAOTIC = Regime.CHAOTIC
    HETEROCLINIC = Regime.HETEROCLINIC


_EACH, _EACH_STATE = ("attractor",), ("attractor", "state")
_VARIABLES = (
    Variable("attractor_count", "distinct attractors found", dtype="uint16"),
    Variable.of_classes("attractors_truncated", "more were found than are listed", Flag),
    Variable("diverged_share", "share of the starts that diverge or go negative"),
    Variable("undecided_share", "share of the starts that are undecided or failed"),
    Variable.of_classes("attractor_regime", "kind of attractor", Kind, _EACH),
    Variable("attractor_period", "minimal period (0 where there is none)", _EACH, "uint16"),
    Variable("attractor_lyapunov", "largest Lyapunov exponent", _EACH),
    Variable("attractor_share", "share of the starts that reach it", _EACH),
    Variable("attractor_share_error", "most by which the share is off, at 95% confidence", _EACH),
    Variable("attractor_state", "point of the attractor", _EACH_STATE),
    Variable("attractor_minimum", "minimum over the attractor", _EACH_STATE),
    Variable("attractor_maximum", "maximum over the attractor", _EACH_STATE),
    Variable("attractor_mean", "mean over the attractor", _EACH_STATE),
    Variable("region_low", "lower end of the starts", ("state",)),
    Variable("region_high", "upper end of the starts", ("state",)),
)


def _declare(model: Model, settings: Settings) -> Schema:
    for i in reduced(system_of(model)).clocks:
        if model.states[i] in (settings.region or ()):
            raise InputError(
                f"{model.states[i]} advances at a constant rate, so it only tells the time or holds a "
                "constant. Leave it out of the region, and sweep it in values."
            )
    one, starts = fate.ANALYSIS.declare(model, settings), settings.starts or _STARTS
    coordinates = (
        numbered("attractor", "attractor, from the largest share down", _SLOTS),
        state_coordinate(model),
    )
    return Schema(
        _VARIABLES,
        coordinates,
        one.seconds_per_set * starts / 4,
        batch_sets=max(4 * one.batch_sets // starts, 1),
    )


@by_system
def _compute(model: Model, system: System, settings: Settings, batch: Batch) -> Results:
    return by_totals(system, batch, partial(_census, model, settings))


def _census(model: Model, settings: Settings, system: System, batch: Batch) -> Results:
    from sweep_kernels.attractors.find import find_attractors
    from sweep_kernels.attractors.region import Region
    from sweep_kernels.attractors.scene import Study

    n, starts, region = len(model.states), settings.starts or _STARTS, None
    study = Study.of(system, fate.patient_solver(model, settings), settings.max_period, batch.cancel)
    varied = np.flatnonzero(study.judged).tolist()
    if settings.region:
        varied = [model.states.index(name) for name in settings.region]
        region = Region(batch.inputs[:n].copy(), batch.inputs[:n].copy())
        region.low[varied], region.high[varied] = np.array(list(settings.region.values())).T[:, :, None]
    unit = np.zeros((n, starts))
    unit[varied] = _sobol_points(len(varied), starts)
    census = find_attractors(study, batch.inputs, _leads(model, batch), unit, region, _SLOTS)
    return {} if census is None else _results(census, n, starts)


@lru_cache(maxsize=8)
def _sobol_points(dimensions: int, count: int) -> NDArray[np.float64]:
    columns = sample({str(i): (0.0, 1.0) for i in range(max(dimensions, 1))}, count).values()
    return np.array([np.asarray(column) for column in columns])[:dimensions]


def _leads(model: Model, batch: Batch) -> "Leads":
    from sweep_kernels.attractors.find import Leads

    if not has_equilibria(model):
        return Leads(*np.empty((2, 0, len(model.states), len(batch))))
    listing = list_equilibria(model, batch.inputs, batch.cancel, eigenvalues=False)
    states = np.where(np.isnan(listing.states), batch.inputs[: len(model.states)].T[:, None], listing.states)
    feasible = (listing.feasible != 0) | (not (model.nonnegative or is_complete(model)))
    stable = feasible & is_stable(listing.stability)
    unstable = feasible & ~stable & ~np.isin(listing.stability, (Stability.ABSENT, Stability.NONHYPERBOLIC))
    return Leads(
        *(
            np.where(own[..., None], states, np.nan)[:, own.any(axis=0)].transpose(1, 2, 0)
            for own in (stable, unstable)
        )
    )


def _results(census: "Census", n: int, starts: int) -> Results:
    found, used = census.attractors, np.arange(_SLOTS)[:, None] < census.distinct
    share = np.where(used, census.hits / starts, np.nan)
    states = {"state": found.state, "minimum": found.low, "maximum": found.high, "mean": found.mean}
    results = {
        "attractor_count": census.distinct,
        "attractors_truncated": census.distinct > _SLOTS,
        "diverged_share": census.diverged / starts,
        "undecided_share": census.undecided / starts,
        "attractor_regime": found.regime,
        "attractor_period": found.period,
        "attractor_lyapunov": np.where(used, found.lyapunov, np.nan),
        "attractor_share": share,
        "attractor_share_error": _error_of(share, starts),
        **{f"attractor_{name}": np.where(used[:, None], own[:, :n], np.nan) for name, own in states.items()},
        # Only the outputs need these.
        **{f"attractor_{name}": getattr(found, name) for name in ("time", "age", "cycle_time")},
        "region_low": census.region.low,
        "region_high": census.region.high,
    }
    return {name: np.ascontiguousarray(np.moveaxis(own, -1, 0)) for name, own in results.items()}


def _error_of(share: NDArray[np.float64], starts: int) -> NDArray[np.float64]:
    """To the further end of Wilson's interval. It holds for random starts, and Sobol's do no worse."""
    weight = _Z**2 / starts
    spread = np.sqrt(weight * (share * (1 - share) + weight / 4))
    return np.asarray((weight * np.abs(share - 0.5) + spread) / (1 + weight))


ANALYSIS = Analysis(_declare, _compute, (*fate.ANALYSIS.settings, *OF_ATTRACTORS), runs_on_gpu=True)
