"""The user's own choice of colours and scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, is_color_like

from sweep.errors import InputError, suggest
from sweep.plot.layers import Layer, Numbers, Scale


@dataclass(frozen=True)
class Look:
    """None leaves the choice to the data."""

    cmap: str | Colormap | None = None
    color: Any = None
    log: bool | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.cmap, Colormap | None) or str(self.cmap) in colormaps):
            raise InputError(
                f"cmap is {self.cmap!r}, which is no colour map. {suggest(str(self.cmap), colormaps)}"
            )
        if not (self.color is None or is_color_like(self.color)):
            raise InputError(f"color is {self.color!r}. Give a colour that matplotlib knows, such as 'red'.")
        if self.log not in (None, True, False):
            raise InputError(f"log is {self.log!r}. Give True or False.")

    def applied(self, layer: Layer) -> Layer:
        if not isinstance(layer, Numbers):
            return layer
        scale = replace(layer.scale, log=layer.scale.log and self.log is None)
        if self.log:
            if not (positive := layer.values > 0).any():
                raise InputError(
                    "No value is above zero, so there is no logarithmic scale. Leave out log=True."
                )
            logs = Scale.fitted(np.log(layer.values[positive]))
            scale = Scale(float(np.exp(logs.low)), float(np.exp(logs.high)), log=True)
        return replace(
            layer, scale=replace(scale, chosen=(self.cmap and colormaps.get_cmap(self.cmap)) or None)
        )
