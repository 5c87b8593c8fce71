"""The picture that is written beside an image."""

from __future__ import annotations

import io
from pathlib import Path

from abba._output.writer import Writer
from abba._pictures import save_images
from abba._reconstruct.sinks.report import Report
from abba._reconstruct.sources.source import Source


def preview(writer: Writer, source: Source, report: Report) -> bytes:
    """A PNG of the image, or of three of its finished slices."""
    shape, shown = report["shape"], {"": 0}
    if len(shape) >= 3:
        done = [item["slice"] for item in report["slices"]] if source.stacked else range(shape[0])
        picks = [done[len(done) * sixth // 6] for sixth in (1, 3, 5)] if done else [0]
        shown = {f"{'frame' if source.timeline else 'slice'} {at}": at for at in picks}
    images = {name: writer.read(range(at, at + 1))[0] for name, at in shown.items()}
    images = {name: x[len(x) // 2] if x.ndim == 3 else x for name, x in images.items()}
    unit = report["unit"] or ("pixel" if report["pixel_size"] == 1 else "unit length")
    title = Path(report["input"]).name + ("" if report["finished"] else " (UNFINISHED)")
    save_images(picture := io.BytesIO(), images, title, label=f"attenuation per {unit}")
    return picture.getvalue()
