"""Zeiss Xradia's .txrm, an OLE file with a stream per frame. The signs are as in CIL's reader."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abba._checks import Array, Shape
from abba._formats.contents import Contents, Length
from abba._formats.stored import Frames, Stored, UnreadableError
from abba._monitor import checkpoint

MAGIC = b"\xd0\xcf\x11\xe0"
_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_CONE = 1  # XrayGeometry


@dataclass(frozen=True)
class _Streams(Stored):
    streams: tuple[str, ...]

    @property
    def grain(self) -> Shape:
        return 1, *self.shape[1:]

    def _read(self, index: tuple[slice, ...]) -> Array:
        import olefile

        with olefile.OleFileIO(str(self.path)) as file:
            planes = []
            for name in self.streams[index[0]]:
                checkpoint()
                frame = np.frombuffer(file.openstream(name).read(), self.dtype)
                planes.append(frame.reshape(self.shape[1:])[index[1:]].copy())
            return np.stack(planes)


def read(path: Path) -> Contents:
    import olefile

    with olefile.OleFileIO(str(path)) as file:

        def values(name: str, kind: str) -> Array:
            return np.frombuffer(file.openstream(name).read() if file.exists(name) else b"", kind)

        def whole(name: str) -> int:
            return int(next(iter(values(name, "<i4")), 0))

        rows, columns = whole("ImageInfo/ImageHeight"), whole("ImageInfo/ImageWidth")
        views = whole("ImageInfo/ImagesTaken") or whole("ImageInfo/NoOfImages")
        names = [f"ImageData{k // 100 + 1}/Image{k + 1}" for k in range(min(views, 2**20))]
        if not (names and file.exists(names[-1]) and whole("ImageInfo/DataType") in _TYPES):
            raise UnreadableError(
                f"{path} is not a whole Zeiss scan: frames or their type are missing"
            )
        if whole("ImageInfo/AcquisitionMode") not in (0, 10) or path.suffix.lower() == ".txm":
            raise UnreadableError(f"{path} holds a reconstruction, and not a scan")

        def frames(streams: list[str], kind: str) -> Frames:
            return Frames.of(
                _Streams(path, "", (len(streams), rows, columns), np.dtype(kind), tuple(streams))
            )

        contents = Contents("Zeiss", frames(names, _TYPES[whole("ImageInfo/DataType")]), True)
        if contents.projections.dtype.kind == "u":  # the camera's own counts
            contents.data = "intensity"
        references = [
            "/".join(n) for n in file.listdir() if n[0].endswith("ReferenceData") and len(n) == 2
        ]
        sizes = {
            name: file.get_size(name) / (rows * columns) for name in references if "/Image" in name
        }
        if flats := [
            name for name, size in sizes.items() if size == max(sizes.values()) and size in (2, 4)
        ]:
            contents.flats = frames(flats, "<f4" if sizes[flats[0]] == 4 else "<u2")
        contents.angles = values("ImageInfo/Angles", "<f4")[:views].astype(float)
        contents.angle_unit, contents.reverse, contents.unsure = "deg", True, True

        # Its pixel size is that at the axis.
        pixel = float(values("ImageInfo/PixelSize", "<f4")[0]) / 1000
        source, detector = (
            abs(float(next(iter(values(f"ImageInfo/{end}toRADistance", "<f4")), 0))) for end in "SD"
        )
        stated = file.exists("ImageInfo/XrayGeometry")
        if source > 0 and (
            whole("ImageInfo/XrayGeometry") == _CONE if stated else source != detector
        ):
            contents.source_origin, contents.origin_detector = (
                Length(source, "mm"),
                Length(detector, "mm"),
            )
            pixel *= 1 + detector / source
        contents.pixel_size = Length(pixel, "mm") if pixel > 0 else None
        shifts = [values(f"Alignment/{axis}-Shifts", "<f4")[:views] for axis in "XY"]
        if all(len(each) == views for each in shifts) and np.any(shifts):
            contents.shifts = np.nan_to_num(np.array(shifts, float).T)
    return contents
