"""`sweep info`: what a store holds, and whether it is finished and intact."""

import json
import sys
from typing import Annotated

import typer

from sweep.cli.stores import Store
from sweep.cli.terminal import show


def command(
    store: Store,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    verify: Annotated[
        bool, typer.Option("--verify", help="Check every chunk's checksum. The next run mends any damage.")
    ] = False,
) -> None:
    """Say what a store holds, and whether it is complete."""
    from sweep import summary
    from sweep.store.failures import storage_errors
    from sweep.store.files import files_at
    from sweep.store.survey import existing_manifest, survey, verified_survey

    files = files_at(store)
    with storage_errors(files.location):
        state = (verified_survey if verify else survey)(files, existing_manifest(files))
    info = summary.facts(state, store)
    if as_json:
        print(json.dumps(info, indent=2))
    else:
        show([*summary.contents(info), "", *summary.findings(info)])
    if verify and state.damaged:
        raise typer.Exit(1)
    if verify:
        print("Every finished chunk matches its checksum.", file=sys.stderr)
