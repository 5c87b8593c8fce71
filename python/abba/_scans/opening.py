"""Opens a scan's files, and settles which stored axis is which. No frame is read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from abba import _formats
from abba._formats import folder
from abba._formats.contents import Contents
from abba._formats.stored import Frames
from abba._scans import views
from abba._scans.changes import Stamp, stamp
from abba._scans.options import ScanOptions


@dataclass(frozen=True, eq=False)
class Opened:
    """What a scan's files say. Nothing changes its `contents` any more."""

    path: Path
    contents: Contents
    angles: views.GivenAngles
    stamps: dict[Path, Stamp | None]  # from before anything was read

    def transposed(self) -> Opened:
        """The same scan, if its views and its columns are stored the other way round."""
        contents = replace(self.contents)
        views.swap_with_views(contents, "c")
        return replace(self, contents=contents)


def open_scan(path: Path, options: ScanOptions) -> Opened:
    """The scan at this path, with the axes that the user, the file or the angles' number name."""
    path = _formats.scan_at(path, options.raw_format)
    stamps = stamp([path] if path.is_file() else [])
    contents = _formats.read_contents(path, options.dataset, options.raw_format)
    if letters := options.axis_letters():
        _impose_axes(contents, letters)
    contents.axes_known |= bool(letters)
    angles = views.given_angles(contents, options, path)
    if angles.values is not None:
        listed = views.of_present(contents, angles.values)
        folder.pair_with(contents, listed)
        views.find_view_axis(contents, listed, angles.source)
        angles = angles._replace(values=listed)
    contents.projections.check_size()
    return Opened(path, contents, angles, stamps)


def _impose_axes(contents: Contents, letters: str) -> None:
    for part in ("projections", "flats", "darks"):
        frames = getattr(contents, part)
        if frames and (part == "projections" or len(frames.stored.shape) == len(letters)):
            setattr(contents, part, replace(Frames.of(frames.stored, letters), runs=frames.runs))
