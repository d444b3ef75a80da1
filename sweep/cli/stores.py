"""What the commands that read a store share."""

from typing import TYPE_CHECKING, Annotated

import typer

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


def opened(store: str) -> "xarray.Dataset":
    from sweep.api import open as open_store

    return open_store(store)
