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
    """Bytes for m data, at most: the padded rows, their spectra, and cuFFT's two work areas."""
    return 4 * 4 * min(_VALUES, 6 * m)


class DeviceRamp:
    """It holds the filter's tables, which are uploaded once for each GPU."""

    def __init__(self, ramp: RampFilter) -> None:
        self._ramp = ramp
        self._response = Table(lambda: ramp.response / ramp.length)
        self._weights = [Table(lambda k=k: ramp.weight_factors()[k]) for k in (0, 1)]  # type: ignore[misc]

    def bound_to(self, site: Site) -> DeviceMap:
        """From flat data to (views, height, width) on the widened detector."""
        module, ramp, views = cuda.load(), self._ramp, len(self._ramp.geometry.vectors)
        response = self._response.on(site.index)
        weights = [table.on(site.index) for table in self._weights]
        step = min(max(_VALUES // (ramp.rows * ramp.length), 1), views)
        padded = site.buffer((step, ramp.rows, ramp.length))
        spectra = site.buffer((step, ramp.rows, ramp.length + 2))
        fft = module.Fft([ramp.length], step * ramp.rows, site.index)
        out = site.buffer((views, ramp.height, ramp.width))
        staged = None if site.itemsize == 4 else site.buffer((views * ramp.rows * ramp.columns,))

        def apply(vector: DeviceArray) -> DeviceArray:
            if staged is not None:
                staged.assign(vector)
            data = (staged or vector).reshape((views, ramp.rows, ramp.columns))
            for at in range(0, views, step):
                first = min(at, views - step)  # the last views are as many as the others
                own = (w.narrow(0, first, step) if w.shape[0] > 1 else w for w in weights)
                module.pad_rows(data.narrow(0, first, step), *own, ramp.left, padded)
                fft.forward(padded, spectra)
                module.scale_spectra(spectra, response)
                fft.inverse(spectra, padded)
                module.crop_rows(padded, ramp.top, out.narrow(0, first, step))
            return out

        return apply
