"""What a command reads a sweep from, and the flags that override its solver."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from typing import Annotated, Any

from typer import Option

from sweep.cli.stores import opened
from sweep.spec import Spec
from sweep.urls import local_path

End = Annotated[float | None, Option("--t-max", metavar="T", help="The most time to follow an orbit for.")]
Step = Annotated[float | None, Option("--dt", metavar="H", help="Take fixed RK4 steps of this size.")]
Tolerance = Annotated[float | None, Option("--rtol", metavar="TOL", help="The step control's tolerance.")]
MostPeriod = Annotated[
    int | None, Option("--max-period", metavar="N", help="The longest period to look for.")
]
MostSteps = Annotated[
    int | None, Option("--max-steps", metavar="N", help="The most controlled steps to take.")
]
Method = Annotated[
    str | None, Option("--method", metavar="NAME", help="auto (the default), explicit or stiff.")
]
Starts = Annotated[
    int | None, Option("--starts", metavar="N", help="How many orbits to look for attractors with.")
]


def is_store(source: str) -> bool:
    if (path := local_path(source)) is None:
        return True
    return path.endswith((".zarr", ".nc")) or os.path.isdir(os.path.expanduser(path))


def spec_of_store(location: str) -> Spec:
    from sweep.datasets.description import description_of, model_of, settings_of, values_in_order

    # Only the description is used, so it does not matter whether the sweep is finished.
    with warnings.catch_warnings(action="ignore"), opened(location) as ds:
        solver = dataclasses.asdict(settings_of(ds))
        return Spec(model_of(ds), values_in_order(ds), description_of(ds)["analyses"], solver)


def overridden(solver: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """A flag also sets aside the settings that would defeat it."""
    chosen = {name: value for name, value in flags.items() if value is not None}
    ignored = ["dt"] * ("rtol" in chosen or chosen.get("method") == "stiff") + ["method"] * ("dt" in chosen)
    return {
        name: value for name, value in solver.items() if name not in ignored and value is not None
    } | chosen
