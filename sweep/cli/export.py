"""`sweep export`: a store as one CSV or NetCDF file."""

import sys
from typing import Annotated

import typer

from sweep.cli.stores import Store, opened
from sweep.files.text import as_path


def command(
    store: Store,
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT", help="A .csv or .nc file.")],
) -> None:
    """Write a store's results as CSV or NetCDF."""
    from sweep.export import export, writer_for

    path = as_path(output, "file")
    writer_for(path)  # A wrong name should not wait for the store.
    with opened(store) as ds:
        export(ds, path)
    print(f"Wrote {path}.", file=sys.stderr)
