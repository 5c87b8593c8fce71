"""A NumPy array."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from abba._output.raw import RawWriter
from abba._output.writer import Layout


class NpyWriter(RawWriter):
    suffixes = (".npy",)

    @staticmethod
    def lay_out(path: Path, layout: Layout) -> int:
        with path.open("wb") as file:
            header = {"descr": layout.stored.str, "fortran_order": False, "shape": layout.shape}
            np.lib.format.write_array_header_1_0(file, header)
            return file.tell()
