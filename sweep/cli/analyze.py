"""`sweep analyze`: one parameter set, explained."""

import json
from typing import Annotated

import typer

from sweep.cli.one_set import Assignments, Source, one_set
from sweep.cli.sources import End, Method, MostPeriod, MostSteps, Starts, Step, Tolerance
from sweep.cli.terminal import show


def command(
    model: Source,
    values: Assignments = None,
    t_max: End = None,
    dt: Step = None,
    rtol: Tolerance = None,
    max_period: MostPeriod = None,
    max_steps: MostSteps = None,
    method: Method = None,
    starts: Starts = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every digit.")] = False,
) -> None:
    """Explain one set: equilibria, stability, fate, attractors and reversals."""
    from sweep.report import explain, lines

    chosen = one_set(
        model,
        values,
        t_max=t_max,
        dt=dt,
        rtol=rtol,
        max_period=max_period,
        max_steps=max_steps,
        method=method,
        starts=starts,
    )
    report = explain(*chosen)
    show([json.dumps(report, indent=2, allow_nan=False)] if as_json else lines(report))
