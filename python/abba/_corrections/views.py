"""Frames that do not belong in the scan."""

from __future__ import annotations

import operator
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._options import Accepts, option


def _view_list(name: str, views: Any) -> str | None:
    if views is None or views is False:
        return None
    text = (
        views
        if isinstance(views, str)
        else ",".join(str(operator.index(v)) for v in np.ravel(views))
    )
    text = text.replace(" ", "").lower()
    if not re.fullmatch(r"auto|none|(-?\d+|-?\d*:-?\d*)?(,(-?\d+|-?\d*:-?\d*))*", text):
        raise ValueError(f"--skip-views is {views!r} but must be auto, none, or such as 7,180:183")
    return None if text in ("none", "") else text


@dataclass(frozen=True, eq=False)
class SkipViews(Correction):
    """Leaves out the views that the user lists, or else those that do not belong."""

    name = "views"
    options = {
        "skip_views": option(
            "auto",
            Accepts(convert=_view_list),
            "Views to leave out, such as 7,180:183, or none.",
            "LIST",
        )
    }
    moves_rays = True

    kept: Array

    def apply(self, block: Block) -> None:
        kept = np.isin(block.views, self.kept)
        block.values, block.views = block.values[kept], block.views[kept]
