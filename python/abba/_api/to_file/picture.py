"""The picture that is written beside an image."""

from __future__ import annotations

import io
from pathlib import Path

from abba._api.to_file.report import Report
from abba._api.to_file.storage import StoredImage
from abba._checks import Array
from abba._pictures import Limits, beside_fbp, save_images
from abba._reconstruct.denoising.comparison import Comparison
from abba._reconstruct.sources.source import Source


def preview(
    image: StoredImage, source: Source, report: Report, comparison: Comparison | None
) -> bytes:
    """A PNG of the image beside FBP's, or else of up to three of its finished slices."""
    unit = report["unit"] or ("pixel" if report["pixel_size"] == 1 else "unit length")
    title = Path(report["input"]).name + ("" if report["finished"] else " (UNFINISHED)")
    name = "frame" if source.timeline else "slice"
    limits: Limits = report["display_range"] and tuple(report["display_range"])
    if comparison is None or comparison.removed is None:
        images = _finished_slices(image, source, report, name)
    else:
        shown = image.values(comparison.slice)
        images, limits = beside_fbp(comparison.fbp, shown, comparison.removed, report)
        title += f", {name} {comparison.slice}" * (len(report["shape"]) > 2)
    picture = io.BytesIO()
    save_images(picture, images, title, label=f"attenuation per {unit}", limits=limits)
    return picture.getvalue()


def _finished_slices(
    image: StoredImage, source: Source, report: Report, name: str
) -> dict[str, Array]:
    shape, shown = report["shape"], {"": 0}
    if len(shape) >= 3:
        done = [item["slice"] for item in report["slices"]] if source.stacked else range(shape[0])
        picks = [done[len(done) * sixth // 6] for sixth in (1, 3, 5)] if done else [0]
        shown = {f"{name} {at}": at for at in picks}
    images = {label: image.values(at) for label, at in shown.items()}
    return {label: x[len(x) // 2] if x.ndim == 3 else x for label, x in images.items()}
