"""`sweep export`: a store as one CSV or NetCDF file."""

import sys
from functools import partial
from typing import Annotated

import typer

from sweep.cli.stores import Selections, Store, opened
from sweep.errors import InputError
from sweep.files.decoding import as_path
from sweep.runner.signals import sigterm_raises


def command(
    store: Store,
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT", help="A .csv or .nc file.")],
    curves: Annotated[bool, typer.Option("--curves", help="Write the plane's bifurcation curves.")] = False,
    branches: Annotated[
        bool, typer.Option("--branches", help="Write the branches along one parameter.")
    ] = False,
    select: Selections = None,
    variables: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Only these variables, as in regime,period.")
    ] = None,
    skip_empty: Annotated[
        bool, typer.Option("--skip-empty", help="Leave out columns with no value.")
    ] = False,
) -> None:
    """Write a store's results as CSV or NetCDF."""
    from sweep.datasets.selection import selected
    from sweep.export import export, export_points, writer_for

    if curves and branches:
        raise InputError(
            "Curves need two swept dimensions, and branches one. Give only one of the two options."
        )
    if (curves or branches) and (variables or skip_empty):
        raise InputError("Curves and branches are written whole. Leave out --variables and --skip-empty.")
    names = variables and [name.strip() for own in variables for name in own.split(",") if name.strip()]
    path = as_path(output, "file")
    writer_for(path)  # A wrong name should not wait for the store.
    # SIGTERM must unwind, so that a half-written file is removed.
    with sigterm_raises(), opened(store) as ds:
        ds = selected(ds, select or [])
        if curves or branches:
            from sweep import boundaries

            export_points(partial(boundaries.curves if curves else boundaries.branches, ds), path)
        else:
            export(ds, path, names, skip_empty)
    print(f"Wrote {path}.", file=sys.stderr)
