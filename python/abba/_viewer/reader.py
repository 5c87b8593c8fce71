"""What napari calls for a file or a folder that is dropped on it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from abba._viewer.volumes import report_beside, volume

LayerData = tuple[Any, ...]


def reader_for(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """The function that opens it. Of several files, napari makes a stack by itself."""
    return _read if isinstance(path, str) and Path(path).exists() else None


def _read(name: str) -> list[LayerData]:
    """An image of abba's becomes a layer. Anything else is a scan, for the panel to open."""
    path = Path(name).absolute()
    image = path.with_suffix(".raw") if path.suffix.lower() == ".vgi" else path
    if report := report_beside(image):
        picture = volume(image, report)
        return [(picture.values, {"contrast_limits": picture.limits, **picture.placement}, "image")]

    import napari

    from abba._viewer.panel import docked

    if (viewer := napari.current_viewer()) is None:
        raise ValueError(f"{path} is no image of abba's, and a scan needs napari's window")
    docked(viewer).open(str(path))
    return [(None,)]  # which tells napari that there is no layer to add
