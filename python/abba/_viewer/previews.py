"""Makes the pictures that the panel shows. This runs on a worker's thread, and knows no Qt."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import dask.array
import numpy as np

import abba
from abba import frontend
from abba._viewer.picture import Picture
from abba._viewer.request import OPTIONS, Request

FBP, DEFAULT, REMOVED = "FBP", "abba", "what was removed"
# The options of the image that bear on FBP too.
_OF_FBP = ("region", "right_handed", "device", "slab_rows")
_BESIDE_THE_CENTER = {"roll", "remove_rings", "hardening", "metal", "delta_beta"}


@dataclass(frozen=True)
class Opened:
    """A scan, once its decisions are made."""

    scan: abba.Scan
    slices: int
    index: int  # of the slice that is shown


@dataclass(frozen=True)
class Findings:
    """What abba has decided about a scan and found in it."""

    scan: abba.Scan
    lines: list[str]


@dataclass(frozen=True)
class Pictures:
    """The layers of one of the panel's views. One that is None is still being made."""

    view: str
    layers: dict[str, Picture | None]


class Previews:
    """Keeps the last scan, so that the next request decides again only what it has changed."""

    def __init__(self) -> None:
        self._last: tuple[Request, abba.Scan] | None = None

    def forget(self) -> None:
        """Make the next request read the scan's files anew."""
        self._last = None

    def slice(self, request: Request, cancel: threading.Event, tell: Callable[[Any], None]) -> None:
        """Tell of the slice by FBP, and then of the one that the whole run would make."""
        layers: dict[str, Picture | None] = dict.fromkeys([FBP, DEFAULT, REMOVED])
        fbp = None
        for stage in (*self._with_the_last_center(request), request):
            opened = self._opened(stage, cancel, tell)
            if _has_fbp(request):
                layers[FBP] = fbp = _picture(opened.scan, _preview(opened, _by_fbp(stage), cancel))
            tell(Pictures("Slice", dict(layers)))
        tell(_findings(opened.scan, request, cancel))

        final = _preview(opened, request, cancel)
        layers[DEFAULT] = image = _picture(opened.scan, final)
        if fbp is not None:
            layers[FBP] = replace(fbp, limits=image.limits)
            removed = fbp.values - final.x if final.removed is None else final.removed
            most = float(np.percentile(abs(removed), 99.9)) or 1.0
            layers[REMOVED] = replace(image, values=removed, limits=(-most, most), is_visible=False)
        tell(Pictures("Slice", layers))
        tell(_findings(opened.scan, request, cancel, final))

    def projections(
        self, request: Request, cancel: threading.Event, tell: Callable[[Any], None]
    ) -> None:
        """Tell of all stored views, of which napari reads one at a time."""
        scan = self._opened(request, cancel, tell).scan
        frames = frontend.stored_frames(scan)
        chunks = (1,) * frames.shape[0], *((size,) for size in frames.shape[1:])

        def read(block_id: tuple[int, ...]) -> np.ndarray:
            return frames.read(block_id[0])[None]

        values = dask.array.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
        height, width = frames.pixel_size
        picture = Picture(
            values,
            _percentiles(frontend.stored_view(scan).values),
            ("view", "row", "column"),
            (1, height, width),
            (None, scan.unit, scan.unit),
            (0, 0, frames.columns.start),
        )
        tell(Pictures("Projections", {"projections, as stored": picture}))
        tell(_findings(scan, request, cancel))

    def sinogram(
        self, request: Request, cancel: threading.Event, tell: Callable[[Any], None]
    ) -> None:
        """Tell of the sinogram of the slice's row, before the corrections and after them."""
        opened = self._opened(request, cancel, tell)
        frames = frontend.stored_frames(opened.scan)
        row = frames.used_rows[int((opened.index + 0.5) / opened.slices * len(frames.used_rows))]
        section = frontend.section(opened.scan, row)
        after = Picture(
            section.corrected,
            _percentiles(section.corrected),
            ("view", "column"),
            (1, 1),  # napari cannot put an angle beside a length, and the centre is a column
            (None, None),
            (0, frames.columns.start),
            (section.name,),
        )
        before = replace(after, values=section.uncorrected)
        tell(Pictures("Sinogram", {"sinogram, uncorrected": before, "sinogram": after}))
        tell(_findings(opened.scan, request, cancel))

    def sweep(
        self,
        name: str,
        values: list[float],
        request: Request,
        cancel: threading.Event,
        tell: Callable[[Any], None],
    ) -> None:
        """Tell of a stack with the slice for each of these values of one option."""
        images: list[np.ndarray] = []
        whole = self._opened(request, cancel, tell)
        for value in values:
            tell(abba.Progress("reconstructing", len(images), len(values)))
            # The centre is held, or each value of another option would start a search for it.
            varied = request.changed(**{"center": whole.scan.center, name: value})
            scan = whole.scan.replace(**_changes(request, varied), cancel=cancel)
            opened = replace(whole, scan=scan)
            last = _preview(opened, varied if name == "denoise" else _by_fbp(varied), cancel)
            images.append(last.x)
        one, stack = _picture(opened.scan, last), _stacked(images)
        picture = Picture(
            stack,
            frontend.display_range(images[len(images) // 2]),
            (OPTIONS[name].flag[2:], *one.axes),
            (1, *one.scale),
            (None, *one.units),
            (0, *one.corner),
            tuple(f"{OPTIONS[name].flag} {value:g}" for value in values),
        )
        tell(Pictures("Sweep", {"sweep": picture}))

    def _with_the_last_center(self, request: Request) -> list[Request]:
        """The request for a first look, if a long search would only move the centre a little."""
        if self._last is None or self._last[0].path != request.path or "center" in request.options:
            return []
        changed = _changes(self._last[0], request).keys() - {"center"}
        is_slight = changed and changed <= _BESIDE_THE_CENTER
        return [request.changed(center=self._last[1].center)] if is_slight else []

    def _opened(
        self, request: Request, cancel: threading.Event, tell: Callable[[Any], None]
    ) -> Opened:
        frontend.check_options(**request.options)
        if self._last is None or self._last[0].path != request.path:
            scan = abba.load_scan(request.path, **request.of("scan"), cancel=cancel)
        else:
            scan, changes = self._last[1], _changes(self._last[0], request)
            scan = scan.replace(**changes, cancel=cancel) if changes else scan
        self._last = request, scan

        slices = frontend.count_slices(scan, **_by_fbp(request).of("image"))
        index = slices // 2 if request.index is None else min(request.index, slices - 1)
        tell(opened := Opened(scan, slices, index))
        return opened


def _changes(earlier: Request, request: Request) -> dict[str, Any]:
    """The keywords of `Scan.replace` that lead from the one request's scan to the other's."""
    old, new = earlier.of("scan"), request.of("scan")
    dropped = {name: OPTIONS[name].default for name in old.keys() - new.keys()}
    return dropped | {k: value for k, value in new.items() if k not in old or old[k] != value}


def _has_fbp(request: Request) -> bool:
    """Whether FBP can make the slice. It cannot make the frames of a long scan that is cut up."""
    return not request.options.get("frame_views")


def _by_fbp(request: Request) -> Request:
    """The request without what FBP has no use for, if FBP can serve it."""
    if request.options.get("method") == "fbp" or not _has_fbp(request):
        return request
    of_both = {name: value for name, value in request.options.items() if name in _OF_FBP}
    return replace(request, options=request.of("scan") | of_both | {"method": "fbp"})


def _preview(opened: Opened, request: Request, cancel: threading.Event) -> abba.Preview:
    memory, settings = request.options.get("memory"), request.of("image")
    return abba.preview(opened.scan, opened.index, memory=memory, cancel=cancel, **settings)


def _picture(scan: abba.Scan, preview: abba.Preview) -> Picture:
    """A slice at its scale. A region lies where it does in the whole slice."""
    size = float(np.ravel(scan.geometry.pixel_size)[-1])
    starts = [part.partition(":")[0] for part in (preview.settings["region"] or ":,:").split(",")]
    sizes = scan.geometry.image_shape[-2:]
    corner = tuple(int(start or 0) % n for start, n in zip(starts[::-1], sizes, strict=True))
    limits = frontend.display_range(preview.x)
    return Picture(preview.x, limits, ("y", "x"), (size, size), (scan.unit, scan.unit), corner)


def _stacked(images: list[np.ndarray]) -> np.ndarray:
    """The grid of a full turn grows with the centre's offset, so their common middle is kept."""
    height, width = np.min([image.shape for image in images], axis=0)
    corners = (((x.shape[0] - height) // 2, (x.shape[1] - width) // 2) for x in images)
    cut = zip(images, corners, strict=True)
    return np.stack([x[top : top + height, left : left + width] for x, (top, left) in cut])


def _percentiles(values: np.ndarray) -> tuple[float, float]:
    low, high = np.percentile(np.nan_to_num(values, posinf=0, neginf=0), [0.5, 99.5]).tolist()
    return low, high if high > low else low + max(abs(low), 1)


def _findings(
    scan: abba.Scan, request: Request, cancel: threading.Event, preview: abba.Preview | None = None
) -> Findings:
    """Warnings come first, then the image's quality, the corrections and the other decisions."""
    if preview is None:  # a changed scan works its findings out late, and this can be cancelled
        memory, settings = request.options.get("memory"), _by_fbp(request).of("image")
        frontend.forecast(scan, memory=memory, cancel=cancel, **settings)
    warnings = dict.fromkeys([*scan.warnings, *(preview.warnings if preview else ())])
    lines = [f"Warning: {warning}" for warning in warnings]
    if preview and preview.noise is not None:
        lines.append(
            f"Noise {preview.noise:.2g} and resolution {preview.resolution:.1f} pixels, where FBP "
            f"has {preview.fbp_noise:.2g} and {preview.fbp_resolution:.1f}"
        )
    for name in dict.fromkeys(["center", *scan.corrections, *scan.steps]):
        title = "centre" if name == "center" else name
        lines.append(f"{title.capitalize()}: {scan.steps[name]}")
    return Findings(scan, [*map(frontend.printable, lines)])
