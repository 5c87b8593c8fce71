"""An ImageJ stack, with its pixel size, slice spacing and unit."""

from __future__ import annotations

import math
from pathlib import Path

from abba._output.raw import RawWriter
from abba._output.writer import Layout


class TiffWriter(RawWriter):
    suffixes = (".tif", ".tiff")

    @staticmethod
    def lay_out(path: Path, layout: Layout) -> int:
        import tifffile

        stack = "TZ" if layout.slice_spacing or len(layout.shape) == 4 else "T"
        metadata: dict[str, str | float] = {"axes": (stack + "YX")[-len(layout.shape) :]}
        metadata["unit"] = layout.unit or ("pixel" if layout.pixel_size == 1 else "unit")
        if layout.slice_spacing:
            metadata["spacing"] = layout.slice_spacing
        place = tifffile.imwrite(
            path,
            shape=layout.shape,
            dtype="<f4",
            byteorder="<",
            imagej=True,
            metadata=metadata,
            resolution=(1 / layout.pixel_size,) * 2,
            returnoffset=True,
            truncate=4 * math.prod(layout.shape)
            > 2**32 - 2**25,  # ImageJ's own form for large stacks
        )
        assert place is not None
        return int(place[0])
