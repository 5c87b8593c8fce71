"""An MRC2014 volume with its voxel size, for IMOD and ChimeraX."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from abba._output.raw import RawWriter
from abba._output.writer import Layout

_ANGSTROMS = {"nm": 10.0, "um": 1e4, "mm": 1e7, "cm": 1e8, "m": 1e10}
_MODES = {"float32": 2, "uint16": 6}
_DILUTED = 3  # times the display range; extremes that lie further apart hide the main material


class MrcWriter(RawWriter):
    suffixes = (".mrc",)

    @staticmethod
    def lay_out(path: Path, layout: Layout) -> int:
        from mrcfile.dtypes import HEADER_DTYPE

        if len(layout.shape) > 3:
            raise ValueError("an MRC file cannot hold a series of volumes; write .tif or .h5")
        if layout.dtype == "uint8":
            raise ValueError("programs disagree on the sign of MRC's bytes; pass --dtype uint16")
        header = np.zeros((), HEADER_DTYPE.newbyteorder("<"))
        sizes = (*layout.plane[::-1], layout.slices)
        steps = np.array([layout.pixel_size] * 2 + [layout.slice_spacing or layout.pixel_size])
        steps *= _ANGSTROMS[layout.unit] if layout.unit else 1
        header["nx"], header["ny"], header["nz"] = header["mx"], header["my"], header["mz"] = sizes
        header["cella"], header["cellb"] = tuple(steps * sizes), (90, 90, 90)
        header["mapc"], header["mapr"], header["maps"] = 1, 2, 3
        header["nxstart"], header["nystart"] = layout.corner[::-1]
        header["mode"], header["ispg"], header["nversion"] = _MODES[layout.dtype], 1, 20141
        header["map"], header["machst"] = b"MAP ", (0x44, 0x44, 0, 0)
        # These values say that the statistics are not known yet.
        header["dmin"], header["dmax"], header["dmean"], header["rms"] = 0, -1, -2, -1
        labels = [f"abba: attenuation per {layout.length_unit}"]
        labels += [f"value = stored * {layout.scale:.9g} + {layout.offset:.9g}"] * layout.is_scaled
        header["nlabl"], header["label"][: len(labels)] = len(labels), labels
        path.write_bytes(header.tobytes())
        return int(header.nbytes)

    def completed(self, layout: Layout) -> RawWriter:
        """MRC has no field for a display range, and viewers scale an image by its extremes.

        So the display range stands in for those where they would not do, and a label says so.
        """
        from mrcfile.dtypes import HEADER_DTYPE

        writer = super().completed(layout)
        header = np.fromfile(self.path, HEADER_DTYPE.newbyteorder("<"), count=1)[0]
        least, most, mean = self._statistics()
        low, high = layout.stored_display_range
        header["dmin"], header["dmax"], header["dmean"] = least, most, mean
        if layout.display_range and most - least > _DILUTED * (high - low):
            header["dmin"], header["dmax"] = low, high
            label = f"min and max are for display; values are {least:.7g} to {most:.7g}"
            header["label"][header["nlabl"]] = label
            header["nlabl"] += 1
        self._write(0, header.tobytes())
        return writer
