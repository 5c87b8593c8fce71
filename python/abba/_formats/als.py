"""The HDF5 files of beamline 8.3.2 at the ALS, which have a dataset for each frame."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from abba._formats.contents import Contents, Length
from abba._formats.frame_files import Files
from abba._formats.hdf5 import Tree
from abba._formats.stored import Frames, Stored, UnreadableError
from abba._formats.text import number

# Such as NAME_0000_0017.tif for a view, and NAMEbak_0003_0239.tif for a flat after view 239.
_FRAME = re.compile(r"(?P<series>.*/[^/]*?)_(?P<first>\d+)_(?P<second>\d+)\.tiff?")
_FLATS, _DARKS = "bak", "drk"


def read(tree: Tree, dataset: str | None) -> Contents | None:
    """The scan, or None if the file is not of this kind."""
    series: dict[str, dict[tuple[int, int], Stored]] = defaultdict(dict)
    for name, array in tree.arrays.items():
        if (found := _FRAME.fullmatch(name)) and array.numeric and array.shape[:-2] in ((), (1,)):
            series[found["series"]][int(found["second"]), int(found["first"])] = array
    others = {name + end for name in series for end in (_FLATS, _DARKS)}
    if dataset is not None or not (names := series.keys() - others):
        return None
    name = max(sorted(names), key=lambda each: len(series[each]))

    def frames(ending: str) -> Frames | None:
        parts = tuple(array for _, array in sorted(series[name + ending].items()))
        if len({part.shape for part in parts}) > 1:
            raise UnreadableError(f"the frames {name}{ending}_… in {tree.path} differ in shape")
        shape = (len(parts), *parts[0].shape[-2:]) if parts else ()
        return (
            Frames.of(Files(tree.path, name + ending, shape, parts[0].dtype, parts))
            if parts
            else None
        )

    def attribute(key: str) -> float | None:
        return number(tree.attribute(name.rpartition("/")[0], key))

    projections = frames("")
    assert projections is not None
    contents = Contents("ALS", projections, True, frames(_FLATS), frames(_DARKS), angle_unit="deg")
    views, arc = projections.shape[0], attribute("arange")
    if arc and attribute("nangles") in (None, views):
        contents.angles = np.linspace(0, arc, views)  # the last view is at the arc's end
    if pixel := attribute("pxsize"):
        contents.pixel_size = Length(abs(pixel), "mm")
    return contents
