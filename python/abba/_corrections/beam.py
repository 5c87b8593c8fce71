"""A beam that flickers, fades or jumps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._options import CHOICE, option


@dataclass(frozen=True, eq=False)
class LevelBeam(Correction):
    """Subtracts what the beam's own changes have added to each view."""

    name = "beam"
    options = {"level_beam": option("auto", CHOICE, "Undo the beam's flicker, fading and jumps.")}

    offsets: Array | None = None  # of attenuation, for each kept view
    air: Array | None = None  # or the columns that give each row of a series or a helix its own

    def apply(self, block: Block) -> None:
        def level(row: int, sinogram: Array) -> dict[str, int]:
            air = self.air
            offsets = self.offsets if air is None else np.median(sinogram[:, air], axis=1)
            assert offsets is not None
            sinogram -= offsets[:, None]
            return {}

        block.each_row(level)
