"""`sweep atlas`: a store to figures and a page."""

from typing import Annotated

from typer import Option

from sweep.cli.stores import Selections, Store, opened
from sweep.cli.terminal import show
from sweep.errors import InputError
from sweep.runner.signals import sigterm_raises


def command(
    store: Store,
    out: Annotated[
        str, Option("--output", "-o", metavar="OUT", help="A folder, or one .png, .svg or .pdf.")
    ] = "atlas",
    select: Selections = None,
    no_curves: Annotated[bool, Option("--no-curves", help="Leave out bifurcations and branches.")] = False,
) -> None:
    """Draw a sweep: figures for a paper, and a page to explore it in."""
    from sweep.atlas.publishing import write_atlas
    from sweep.datasets.selection import selected
    from sweep.files.decoding import as_path

    if not out.strip():
        raise InputError("The output has no name. Give a folder or a picture, as in -o atlas.")
    # SIGTERM must unwind, so that a half-written file is removed.
    with sigterm_raises(), opened(store) as ds:
        path = as_path(out, "folder or picture")
        written = write_atlas(selected(ds, select or []), store, path, not no_curves)
    show([f"Wrote {written}"])
