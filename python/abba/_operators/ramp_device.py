"""The ramp filter on a GPU, by cuFFT, for some views at a time."""

from __future__ import annotations

from typing import TYPE_CHECKING

from abba._device import cuda
from abba._device.site import DeviceMap, Site, Table
from abba._operators.ramp import RampFilter

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_VALUES = 1 << 24  # of the padded rows of those views


def workspace(m: int) -> int:
    """Bytes for m data, at most: the padded rows, their spectra, and cuFFT's work areas."""
    return 4 * 4 * min(_VALUES, 6 * m)


class DeviceRamp:
    """It holds the filter's tables, which are uploaded once for each GPU."""

    def __init__(self, ramp: RampFilter) -> None:
        self._ramp = ramp
        self._response = Table(lambda: ramp.response / ramp.length)
        self._weights = [Table(lambda k=k: ramp.weight_factors()[k]) for k in (0, 1)]  # type: ignore[misc]

    def fill(self, filtered: DeviceArray, data: DeviceArray) -> None:
        """Filters (views, rows, columns) into (views, height, width). Both may have any strides."""
        module, ramp, views, index = cuda.load(), self._ramp, data.shape[0], data.device
        weights = [table.on(index) for table in self._weights]
        step = min(max(_VALUES // (ramp.rows * ramp.length), 1), views)
        padded = cuda.empty((step, ramp.rows, ramp.length), index)
        spectra = cuda.empty((step, ramp.rows, ramp.length + 2), index)
        fft = cuda.fft((ramp.length,), step * ramp.rows, index)
        for at in range(0, views, step):
            first = min(at, views - step)  # the last views are as many as the others
            own = (w.narrow(0, first, step) if w.shape[0] > 1 else w for w in weights)
            module.pad_rows(data.narrow(0, first, step), *own, ramp.left, padded)
            fft.forward(padded, spectra)
            module.scale_spectra(spectra, self._response.on(index))
            fft.inverse(spectra, padded)
            module.crop_rows(padded, ramp.top, filtered.narrow(0, first, step))

    def bound_to(self, site: Site) -> DeviceMap:
        """From flat data to (views, height, width) on the widened detector."""
        ramp, views = self._ramp, len(self._ramp.geometry.vectors)
        out = site.buffer((views, ramp.height, ramp.width))
        site.workspace = max(site.workspace, workspace(views * ramp.rows * ramp.columns))

        def apply(vector: DeviceArray) -> DeviceArray:
            self.fill(out, cuda.contiguous(vector).reshape((views, ramp.rows, ramp.columns)))
            return out

        return apply
