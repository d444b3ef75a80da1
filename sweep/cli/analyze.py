"""`sweep analyze`: one parameter set, explained."""

import json
from typing import Annotated

import typer

from sweep.cli.one_set import Assignments, Method, Source, Step, Tolerance, one_set
from sweep.cli.terminal import show


def command(
    model: Source,
    values: Assignments = None,
    t_max: Annotated[
        float | None, typer.Option(metavar="T", help="The most time to follow the orbit for.")
    ] = None,
    dt: Step = None,
    rtol: Tolerance = None,
    max_period: Annotated[
        int | None, typer.Option(metavar="N", help="The longest period to look for.")
    ] = None,
    max_steps: Annotated[
        int | None, typer.Option(metavar="N", help="The most controlled steps to take.")
    ] = None,
    method: Method = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="How many orbits to look for attractors with.")
    ] = None,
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
