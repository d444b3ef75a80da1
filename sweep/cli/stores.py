"""What the commands that read a store share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.store.failures import RunError

if TYPE_CHECKING:
    import xarray

Store = Annotated[
    str, typer.Argument(metavar="STORE", help="A store, or a sweep's dataset saved as Zarr or NetCDF.")
]
Selections = Annotated[
    list[str] | None,
    typer.Option(
        "--select", metavar="NAME=VALUE", help="Only this value, or the range LOW:HIGH. May be repeated."
    ),
]


@contextmanager
def opened(store: str) -> Iterator["xarray.Dataset"]:
    """The dataset is lazy, so damage may come to light anywhere in the block."""
    from sweep.api import open as open_store

    try:
        yield open_store(store)
    except ValueError as error:
        # Zarr has no exception of its own for this.
        if "computed checksum" not in str(error):
            raise
        raise RunError(
            f"{store} has a damaged chunk. "
            f"Run `sweep info {store} --verify`, and then the sweep again to mend it."
        ) from None
