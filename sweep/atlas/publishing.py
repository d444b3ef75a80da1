"""From a dataset to a folder, or to one picture."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from sweep.atlas.choices import as_declared, with_leading
from sweep.atlas.figures import FORMATS, figure_files, overview
from sweep.atlas.folder import check_folder, write_folder
from sweep.atlas.page import page
from sweep.atlas.panels import Panel, middle_view, panels_of
from sweep.datasets.grid import in_order
from sweep.errors import InputError
from sweep.files.writing import write_file
from sweep.plot.views import View

PAGE = "index.html"
_OTHER_ENDINGS = ("jpg", "jpeg", "gif", "tif", "tiff", "eps", "ps", "webp", "bmp", "html", "htm", "csv", "nc")


def write_atlas(ds: xr.Dataset, store: str, out: Path, boundaries: bool = True) -> Path:
    """Returns the file to open. `store` is where the page's commands will find the model."""
    ending = out.suffix[1:].lower()
    if ending in _OTHER_ENDINGS and not out.is_dir():
        raise InputError(f"An atlas cannot be a .{ending} file. Give -o a folder, or a .png, .svg or .pdf.")
    ds = with_leading(as_declared(in_order(ds)))
    view = middle_view(ds, boundaries)
    if ending in FORMATS and not out.is_dir():
        check_folder(out.parent, [])
        write_file(out, overview(_panels(ds, view), ending))
        return out
    check_folder(out, [PAGE])
    files: dict[str, bytes] = {}
    gallery = []
    for panel, stem, contents in figure_files(_panels(ds, view)):
        files |= {f"{stem}.{ending}": content for ending, content in contents.items()}
        gallery.append((panel.title, stem, contents["png"]))
    write_folder(out, files | {PAGE: page(ds, view, store, gallery)})
    return out / PAGE


def _panels(ds: xr.Dataset, view: View | None) -> Iterator[Panel]:
    panels = panels_of(ds, view)
    first = next(panels, None)
    if first is not None:
        return itertools.chain([first], panels)
    if view is None:
        raise InputError("This is a single set, so there is nothing to map. Use `sweep analyze` for it.")
    raise InputError("Nothing in this store can be mapped. Run the sweep with 'fate' among its analyses.")
