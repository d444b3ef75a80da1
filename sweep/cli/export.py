"""`sweep export`: a store as one CSV or NetCDF file."""

import sys
from typing import Annotated

import typer

from sweep.files.text import as_path


def command(
    store: Annotated[str, typer.Argument(metavar="STORE", help="The store's path or URL.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT", help="A .csv or .nc file.")],
) -> None:
    """Write a store's results as CSV or NetCDF."""
    from sweep.api import open as open_store
    from sweep.export import export, writer_for
    from sweep.store.failures import RunError

    path = as_path(output, "file")
    writer_for(path)
    ds = open_store(store)
    try:
        export(ds, path)
    except ValueError as error:
        if "checksum" not in str(error).lower():
            raise
        raise RunError(
            f"{store} has a damaged chunk, so nothing was written. "
            f"Run `sweep info {store} --verify`, and then the sweep again to mend it."
        ) from None
    print(f"Wrote {path}.", file=sys.stderr)
