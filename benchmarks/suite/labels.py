"""`fate` and `spectrum` beside the last release, and beside pynamicalsys on a random subset."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numba
import numpy as np

import sweep
from suite.release import released
from suite.timing import Contender, Effort, Row, installed, run_sweep, together, versus

ITERATIONS = 4000
ROSSLER = sweep.Model(
    "flow",
    {"x": "-y - z", "y": "x + a * y", "z": "0.2 + z * (x - c)"},
    {"a": 0.2, "c": 5.7},
    {"x": 1, "y": 1, "z": 0},
)
T_MAX = 2000


@numba.njit
def _commensal(n: Any, p: Any) -> Any:
    alpha1, alpha2, alpha3, a12, a13, a22, a23, a33 = p
    first = n[0] * (alpha1 + a12 * n[1] + a13 * n[2])
    return np.array([first, n[1] * (alpha2 - a22 * n[1] + a23 * n[2]), n[2] * (alpha3 - a33 * n[2])])


@numba.njit
def _commensal_jacobian(n: Any, p: Any, *_: Any) -> Any:
    alpha1, alpha2, alpha3, a12, a13, a22, a23, a33 = p
    matrix = np.zeros((3, 3))
    matrix[0, 0], matrix[0, 1], matrix[0, 2] = alpha1 + a12 * n[1] + a13 * n[2], a12 * n[0], a13 * n[0]
    matrix[1, 1], matrix[1, 2] = alpha2 - 2 * a22 * n[1] + a23 * n[2], a23 * n[1]
    matrix[2, 2] = alpha3 - 2 * a33 * n[2]
    return matrix


def _subset(ds: Any, count: int) -> Any:
    flat = ds.stack(cell=ds.regime.dims, create_index=False)
    return flat.isel(cell=np.random.default_rng(0).choice(flat.sizes["cell"], count, replace=False))


def _peer_on_map(model: sweep.Model, cells: Any) -> Contender:
    from pynamicalsys import DiscreteDynamicalSystem

    system = DiscreteDynamicalSystem(
        mapping=_commensal, jacobian=_commensal_jacobian, system_dimension=3, number_of_parameters=8
    )
    start, rest = list(model.initial.values()), [model.parameters[f"a{k}"] for k in (12, 13, 22, 23, 33)]

    def one(p: list[float]) -> tuple[float, float]:
        period = system.period(start, ITERATIONS, p, transient_time=ITERATIONS - 256, max_period=64)
        try:
            return period, system.lyapunov(start, ITERATIONS, p, transient_time=1000, num_exponents=1)
        except (ZeroDivisionError, np.linalg.LinAlgError):
            return period, np.nan

    sets = [[0.5, a2, a3, *rest] for a2, a3 in zip(cells.alpha2.values, cells.alpha3.values, strict=True)]
    peer = Contender(lambda: np.array([one(p) for p in sets]), len(sets))
    periods, exponents = peer.answer.T
    both = (periods > 0) & (cells.period.values > 0)
    bounded = np.isin(cells.regime, (1, 2, 4)) & np.isfinite(exponents)
    assert (periods[both] == cells.period.values[both]).mean() > 0.98, "the periods disagree"
    assert (np.abs(exponents - cells.lyapunov.values)[bounded] < 0.03).mean() > 0.95, "the exponents disagree"
    return peer


def _beside_the_release(
    workload: str, model: sweep.Model, values: Any, effort: Effort, **solver: float
) -> Iterator[Row]:
    sets = math.prod(map(np.size, values.values()))
    ours = Contender(lambda: run_sweep(model, values, "fate", **solver).regime.values, sets)
    # With nothing cached the release compiles for a quarter of a minute.
    with nullcontext([]) if effort.tiny else released(model, values, sets, "fate", **solver) as release:
        for theirs in (contender.answer for contender in release):
            assert (ours.answer == theirs).mean() > 0.98, "the labels disagree"
            assert (ours.answer == 0).mean() <= (theirs == 0).mean() + 0.001, "the labels are weaker"
        yield from versus(workload, ours, {"the last release": release}, effort, None)


def _on_cycles(effort: Effort) -> Iterator[Row]:
    side = effort.sets(100, 6)
    values = {"K": np.linspace(1, 30, side), "m": np.linspace(0.05, 0.3, side)}
    model = sweep.load_model("rosenzweig_macarthur")
    yield from _beside_the_release("fate, Rosenzweig-MacArthur plane", model, values, effort)


def _on_map(effort: Effort) -> Iterator[Row]:
    model, axis = sweep.load_model("discrete_commensal"), np.linspace(1, 4, effort.sets(1000, 16))
    values = {"alpha1": 0.5, "alpha2": axis, "alpha3": axis}
    ours = Contender(lambda: run_sweep(model, values, "fate", t_max=ITERATIONS), len(axis) ** 2)
    cells = _subset(ours.answer, effort.sets(400, 60))
    peers = [_peer_on_map(model, cells)] if installed("pynamicalsys") else []
    yield from versus("period and exponent, demo grid", ours, {"pynamicalsys": peers}, effort, None)
    yield from _beside_the_release("period and exponent, demo grid", model, values, effort, t_max=ITERATIONS)


def _peers_on_flow(cells: Any, effort: Effort) -> list[Contender]:
    """Its fastest setting that comes nearly as close as we do to the exponents of a much longer run."""
    from pynamicalsys import ContinuousDynamicalSystem

    pairs = together("ac", (cells.a.values, cells.c.values))
    reference = run_sweep(ROSSLER, pairs, "spectrum", t_max=10 * T_MAX).spectrum.values[:, 0]
    sets = [[a, 0.2, c] for a, c in zip(cells.a.values, cells.c.values, strict=True)]

    def contender(method: str, options: dict[str, float]) -> Contender:
        system = ContinuousDynamicalSystem(model="rossler system")
        system.integrator(method, **options)
        start, transient = [1.0, 1.0, 0.0], T_MAX / 4
        return Contender(
            lambda: np.array([system.lyapunov(start, T_MAX, p, transient, num_exponents=1) for p in sets]),
            len(sets),
        )

    settings = [("rk4", {"time_step": step}) for step in (0.05, 0.1, 0.15, 0.2, 0.25)]
    settings += [("rk45", {"rtol": rtol, "atol": rtol}) for rtol in (1e-6, 1e-5, 1e-4)]
    allowed = 1.5 * np.abs(cells.lyapunov.values - reference).mean() + 0.01 / len(sets) ** 0.5
    tried = [contender(*setting) for setting in effort.choices(settings)]
    accurate = [peer for peer in tried if np.abs(peer.answer - reference).mean() <= allowed]
    assert accurate, "the exponents disagree"
    for peer in accurate:
        peer.time_once()
    return [min(accurate, key=lambda peer: peer.best)]


def _on_flow(effort: Effort) -> Iterator[Row]:
    side = effort.sets(48, 4)
    values = {"a": np.linspace(0.1, 0.25, side), "c": np.linspace(2, 7, side)}
    ours = Contender(lambda: run_sweep(ROSSLER, values, "fate", t_max=T_MAX), side**2)
    cells = _subset(ours.answer, effort.sets(24, 6))
    rivals = {"pynamicalsys": _peers_on_flow(cells, effort) if installed("pynamicalsys") else []}
    yield from versus("fate, Rossler plane", ours, rivals, effort, None)
    yield from _beside_the_release("fate, Rossler plane", ROSSLER, values, effort, t_max=T_MAX)


def _spectrum(effort: Effort) -> Iterator[Row]:
    side = effort.sets(16, 2)
    values = {"a": np.linspace(0.1, 0.25, side), "c": np.linspace(2, 7, side)}
    ours = Contender(lambda: run_sweep(ROSSLER, values, "spectrum", t_max=T_MAX).spectrum.values, side**2)
    with (
        nullcontext([])
        if effort.tiny
        else released(ROSSLER, values, side**2, "spectrum", t_max=T_MAX) as release
    ):
        for theirs in release:
            assert np.abs(ours.answer - theirs.answer)[..., :2].mean() < 0.003, "the exponents disagree"
        yield from versus("spectrum, Rossler plane", ours, {"the last release": release}, effort, None)


def measure(effort: Effort) -> Iterator[Row]:
    yield from _on_cycles(effort)
    yield from _on_map(effort)
    yield from _on_flow(effort)
    yield from _spectrum(effort)
