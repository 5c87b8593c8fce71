"""An image with all that napari needs to show it well."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Picture:
    """The fields from `axes` to `corner` have one entry for each axis."""

    values: Any  # an array, which may be read only when it is indexed
    limits: tuple[float, float]  # black and white
    axes: tuple[str, ...]
    scale: tuple[float, ...]
    units: tuple[str | None, ...]
    corner: tuple[int, ...]  # the pixel of the whole image at which this one starts
    captions: tuple[str, ...] = ()  # one for all, or one for each plane
    is_visible: bool = True  # at first

    @property
    def placement(self) -> dict[str, Any]:
        """The attributes of a layer that say where its pixels lie."""
        return {
            "scale": self.scale,
            "translate": [at * step for at, step in zip(self.corner, self.scale, strict=True)],
            "units": [unit or "pixel" for unit in self.units],
            "axis_labels": self.axes,
        }
