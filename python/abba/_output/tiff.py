"""An ImageJ stack, with its pixel size, slice spacing and unit."""

from __future__ import annotations

from pathlib import Path

from abba._output.raw import RawWriter
from abba._output.writer import Layout

_LARGE = 2**32 - 2**25  # bytes, beyond which a stack takes ImageJ's own form with one directory


class TiffWriter(RawWriter):
    suffixes = (".tif", ".tiff")

    @staticmethod
    def lay_out(path: Path, layout: Layout) -> int:
        return lay_out_tiff(path, layout)


def lay_out_tiff(path: Path, layout: Layout, software: str | None = None) -> int:
    """Write all of the file but its pixels. Returns the offset of the first pixel."""
    import tifffile

    stack = "TZ" if layout.slice_spacing or len(layout.shape) == 4 else "T"
    metadata: dict[str, str | float] = {"axes": (stack + "YX")[-len(layout.shape) :]}
    metadata["unit"] = layout.length_unit
    if layout.slice_spacing:
        metadata["spacing"] = layout.slice_spacing
    if layout.display_range:  # of one length, as it is known last
        low, high = layout.stored_display_range
        metadata |= {"min": f"{low:+.8e}", "max": f"{high:+.8e}"}
    if layout.is_scaled:  # ImageJ's calibration function 0 is the line c0 + c1 x
        metadata |= {"cf": 0, "c0": layout.offset, "c1": layout.scale}
        metadata["vunit"] = f"1/{layout.length_unit}"
        metadata["clipped"] = f"{layout.clipped:.12f}"  # of one length too
    place = tifffile.imwrite(
        path,
        shape=layout.shape,
        dtype=layout.stored,
        byteorder="<",
        imagej=True,
        metadata=metadata,
        resolution=(1 / layout.pixel_size,) * 2,
        software=software,
        returnoffset=True,
        truncate=layout.bytes > _LARGE,
    )
    assert place is not None
    return int(place[0])
