"""An HDF5 file with the dataset /image."""

from __future__ import annotations

from pathlib import Path

from abba._output.raw import RawWriter
from abba._output.writer import Layout


class Hdf5Writer(RawWriter):
    suffixes = (".h5", ".hdf5", ".hdf")

    @staticmethod
    def lay_out(path: Path, layout: Layout) -> int:
        import h5py

        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        with h5py.File(path, "w") as file:
            image = file.create_dataset("image", layout.shape, layout.stored, dcpl=properties)
            image.attrs["pixel_size"] = layout.pixel_size
            image.attrs["unit"] = layout.unit or ""
            if layout.slice_spacing and len(layout.shape) >= 3:
                image.attrs["slice_spacing"] = layout.slice_spacing
            if layout.display_range:
                image.attrs["display_range"] = layout.display_range
            if layout.is_scaled:
                image.attrs.update(scale=layout.scale, offset=layout.offset, clipped=layout.clipped)
            return int(image.id.get_offset())
