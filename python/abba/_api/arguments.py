"""Turns the arguments that the public functions share into what a run is given."""

from __future__ import annotations

import os
import tempfile
from dataclasses import replace
from pathlib import Path

from abba._api.handedness import right_handed
from abba._device import cuda
from abba._device.cuda import AnyArray
from abba._formats.staging import remove_leftovers
from abba._geometry import Geometry
from abba._reconstruct.methods.table import named
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.sources.series import cut
from abba._reconstruct.sources.single import source_of
from abba._reconstruct.sources.source import Source
from abba._scans.loaded import LoadedScan
from abba._solvers.result import Callback, check_callback


def source_for(
    data: AnyArray | LoadedScan,
    geometry: Geometry | None,
    settings: Settings,
    weights: AnyArray | None = None,
) -> Source:
    """The source of these data, with the rows and the frames that the settings call for."""
    method = named(settings.method)
    source = source_of(data, geometry, method is None or method.needs.all_rows, weights)
    if settings.frame_views and source.is_section:
        raise ValueError("--frame-views cannot be used with --thickness, which serves no series")
    source = cut(source, settings.frame_views) if settings.frame_views else source
    return right_handed(source) if settings.right_handed else source


def in_kind(callback: Callback | None, model: object) -> Callback | None:
    """The callback, which then sees images as the kind of array that `model` is."""
    check_callback(callback)
    if callback is None:
        return None
    return lambda state: callback(replace(state, _image=lambda: cuda.like(model, state.x)))


def device_for(device: str | None, data: object) -> str:
    """The device that was asked for, or else the one that holds the data."""
    return (
        cuda.device_of(data)
        if device is None or (device == "cuda" and cuda.holds(data))
        else device
    )


def scratch_folder(
    given: str | os.PathLike[str] | None, beside: Path | None, client: object
) -> Path | None:
    """The folder for a plain copy of a scan: as given, `beside` the output, or a temporary one."""
    if given == "auto":
        return None if client is not None else beside or Path(tempfile.gettempdir())
    if given is None or given == "none":
        return None
    if not (folder := Path(given).absolute()).is_dir():
        raise FileNotFoundError(f"there is no folder {folder} for the scratch file; see --scratch")
    remove_leftovers(folder)
    return folder
