"""`sweep info`: what a store holds, and whether it is finished and intact."""

import json
import sys
from typing import Annotated

import typer

from sweep.cli.stores import Store, opened
from sweep.cli.terminal import show
from sweep.errors import InputError
from sweep.urls import without_secrets


def command(
    store: Store,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    verify: Annotated[
        bool, typer.Option("--verify", help="Check every chunk's checksum. The next run mends any damage.")
    ] = False,
) -> None:
    """Say what a store holds, and whether it is complete."""
    from sweep.plan import FORMAT_VERSION
    from sweep.store.failures import storage_errors
    from sweep.store.files import files_at
    from sweep.store.manifest import read_manifest
    from sweep.store.survey import survey, verified_survey
    from sweep.summary.facts import facts, facts_of_dataset
    from sweep.summary.text import contents, findings

    files, name = files_at(store), without_secrets(store)
    with storage_errors(files.location):
        if (manifest := read_manifest(files)) is not None:
            info = facts((verified_survey if verify else survey)(files, manifest), name)
        else:
            with opened(store) as ds:
                if verify:
                    raise InputError(
                        f"{name} is a saved dataset, and only a store can be verified. Leave out --verify."
                    )
                info = facts_of_dataset(ds, name)
    if as_json:
        print(json.dumps(info, indent=2))
    else:
        show([*contents(info), "", *findings(info, manifest.format_version if manifest else FORMAT_VERSION)])
    if verify and info["damaged"]:
        raise typer.Exit(1)
    if verify:
        print("Every finished chunk matches its checksum.", file=sys.stderr)
