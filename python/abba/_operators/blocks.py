"""Several projectors as one block-diagonal operator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._device.site import DeviceMap, Site
from abba._operators.base import Projector

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


class Blocks:
    def __init__(self, parts: Sequence[Projector]) -> None:
        self._parts = parts
        self._starts = np.cumsum([(0, 0), *(part.shape for part in parts)], axis=0).tolist()
        self.shape = tuple(self._starts[-1])

    def __call__(self, vector: Array) -> Array:
        pieces = np.split(vector, [start for _, start in self._starts[1:-1]])
        return np.concatenate([p._on_host()(v) for p, v in zip(self._parts, pieces, strict=True)])

    def _on_host(self) -> Callable[[Array], Array]:
        return self

    def _on_device(self, site: Site) -> DeviceMap:
        functions = {part: part._on_device(site) for part in set(self._parts)}
        out = site.buffer(self.shape[:1])

        def apply(vector: DeviceArray) -> DeviceArray:
            for part, (row, column) in zip(self._parts, self._starts, strict=False):
                product = functions[part](vector.part(column, part.shape[1]))
                out.part(row, part.shape[0]).assign(product)
            return out

        return apply


class Batch(Blocks):
    """One projector for several slices. On the CPU, the stack kernels project them together."""

    def __init__(self, part: Projector, count: int) -> None:
        super().__init__([part] * count)

    def __call__(self, vector: Array) -> Array:
        if len(self._parts) == 1:
            return super().__call__(vector)
        return self._parts[0]._on_batch(vector.reshape(len(self._parts), -1)).reshape(-1)
