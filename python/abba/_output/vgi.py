"""Bare voxels in NAME.raw, and the text file NAME.vgi through which VGStudio reads them."""

from __future__ import annotations

from pathlib import Path

from abba._checks import printable
from abba._output.files import replacing
from abba._output.raw import RawWriter
from abba._output.writer import Layout

_COLOURS = ("red", "green", "blue")


class VgiWriter(RawWriter):
    suffixes = (".raw",)

    @classmethod
    def companions(cls, path: Path) -> list[Path]:
        return [path.with_suffix(".vgi")]

    @classmethod
    def check_name(cls, path: Path) -> None:
        if printable(path.name) != path.name:
            raise ValueError(
                f"a .vgi file cannot name {printable(path.name)}; choose a plainer name"
            )

    @staticmethod
    def lay_out(path: Path, layout: Layout) -> int:
        if len(layout.shape) > 3:
            raise ValueError("a .vgi file cannot describe a series of volumes; write .tif or .h5")
        path.write_bytes(b"")
        return 0

    def finish(self, path: Path) -> None:
        with replacing(*self.companions(path)) as file:
            file.write("".join(f"{line}\r\n" for line in self._lines(path.name)).encode())
        super().finish(path)

    def _lines(self, name: str) -> list[str]:
        layout = self.layout
        sizes = (*layout.plane[::-1], layout.slices)
        size, bits = " ".join(map(str, sizes)), 8 * layout.stored.itemsize
        kind = "unsigned integer" if layout.is_scaled else "float"
        low, high = (0, 2**bits - 1) if layout.is_scaled else self._statistics()[:2]
        step = layout.pixel_size
        note = f"attenuation per {layout.length_unit}"
        if layout.is_scaled:
            note += f", stored with scale {layout.scale} offset {layout.offset}"
            note += f" clipped {layout.clipped}"
        return [
            *("{volume1}", "[representation]"),
            f"size = {size}",
            f"datatype = {kind}",
            f"datarange = {low:.9g} {high:.9g}",
            f"bitsperelement = {bits}",
            "[file1]",
            "RegionOfInterestStart = 0 0 0",
            f"RegionOfInterestEnd = {' '.join(str(count - 1) for count in sizes)}",
            "FileFormat = raw",
            f"Size = {size}",
            f"Name = {name}",
            f"Datatype = {kind}",
            f"datarange = {low:.9g} {high:.9g}",
            f"BitsPerElement = {bits}",
            *("{volumeprimitive1}", "[geometry]"),
            f"resolution = {step:.9g} {step:.9g} {layout.slice_spacing or step:.9g}",
            *[f"unit = {layout.unit}"] * bool(layout.unit),
            *("[volume]", "volume = volume1"),
            *("[description]", f"text = {note}"),
            *("[segment1]", "status = activated"),
            "opacityx = {:.9g} {:.9g}".format(*layout.stored_display_range),
            "opacityvalue = 0 2",  # the ramp from black to white
            *(f"{colour}x = {low:.9g} {high:.9g}" for colour in _COLOURS),
            *(f"{colour}value = 255 255" for colour in _COLOURS),
        ]
