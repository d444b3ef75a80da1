"""`sweep export`: a store as one CSV or NetCDF file."""

import sys
from functools import partial
from typing import Annotated

import typer

from sweep.cli.stores import Store, opened
from sweep.errors import InputError
from sweep.files.text import as_path


def command(
    store: Store,
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT", help="A .csv or .nc file.")],
    curves: Annotated[bool, typer.Option("--curves", help="Write the plane's bifurcation curves.")] = False,
    branches: Annotated[
        bool, typer.Option("--branches", help="Write the branches along one parameter.")
    ] = False,
    select: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Only this slice. May be repeated.")
    ] = None,
) -> None:
    """Write a store's results as CSV or NetCDF."""
    from sweep.export import export, export_points, writer_for
    from sweep.selection import selected

    if curves and branches:
        raise InputError(
            "Curves need two swept dimensions, and branches one. Give only one of the two options."
        )
    path = as_path(output, "file")
    writer_for(path)  # A wrong name should not wait for the store.
    with opened(store) as ds:
        ds = selected(ds, select or [])
        if curves or branches:
            from sweep import boundaries

            export_points(partial(boundaries.curves if curves else boundaries.branches, ds), path)
        else:
            export(ds, path)
    print(f"Wrote {path}.", file=sys.stderr)
