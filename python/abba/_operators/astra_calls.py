"""Calls of ASTRA's GPU kernels, none of which can fail unnoticed.

Its direct calls never raise. In 3D, the composite call on linked arrays does. In 2D there is no
such call, so the first value of the output is marked beforehand, and looked at later.
"""

from __future__ import annotations

import importlib
import threading
import weakref
from contextlib import ExitStack
from typing import TYPE_CHECKING

from abba._checks import Array
from abba._device import cuda
from abba._device.site import Site
from abba._geometry import Geometry
from abba._operators.astra import load_astra

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

LONGEST_AXIS = {2: 65000, 3: 16384}  # of a CUDA texture; ASTRA never splits arrays on a device
_LEDGER = 256  # calls between two looks, each of which is a wait
_gpu_choice = threading.Lock()  # ASTRA's choice of GPU is global


def workspace(m: int, n: int) -> int:
    """Bytes that a call allocates at most: pitched copies of both arrays, and a texture."""
    return 4 * (m + n + max(m, n))


class Kernels:
    """One ASTRA projector. Arrays are float32, contiguous, and in ASTRA's order of axes."""

    def __init__(self, geometry: Geometry) -> None:
        astra = load_astra()
        if not astra.use_cuda():  # without a GPU, a 3D call can end the process
            raise RuntimeError("ASTRA was built without CUDA, or it finds no usable GPU")
        self.planar = geometry.ndim == 2
        views, *panel = geometry.sinogram_shape
        self.image_shape, self.data_shape = geometry.image_shape, (*panel[:-1], views, panel[-1])
        most = LONGEST_AXIS[geometry.ndim]
        for name, shape in (("image", self.image_shape), ("sinogram", geometry.sinogram_shape)):
            if max(shape) > most:
                raise ValueError(
                    f"the {name} has shape {shape[shape[0] == 1 :]}, but ASTRA's GPU textures hold "
                    f"at most {most} values along an axis; bin the data, use fewer views, or pass "
                    "device='cpu'"
                )
        self._scan, self._volume = geometry.to_astra()
        self._id = astra.create_projector(
            "cuda" if self.planar else "cuda3d", self._scan, self._volume
        )
        weakref.finalize(
            self, (astra.projector if self.planar else astra.projector3d).delete, self._id
        )

    def run(
        self, forward: bool, source: DeviceArray | Array, out: DeviceArray | Array, index: int
    ) -> None:
        """ASTRA works on streams of its own, and has finished when it returns."""
        astra = load_astra()
        cuda.load().synchronize(index)
        with _gpu_choice, cuda.current(index), ExitStack() as links:
            astra.set_gpu_index(index)
            if self.planar:
                direct = astra.projector.direct_FP if forward else astra.projector.direct_BP
                direct(self._id, source, out=out)
                return
            composite = importlib.import_module("astra.experimental")
            image, data = (source, out) if forward else (out, source)
            try:
                volume = astra.data3d.link("-vol", self._volume, image)
                links.callback(astra.data3d.delete, volume)
                scan = astra.data3d.link("-sino", self._scan, data)
                links.callback(astra.data3d.delete, scan)
                project = composite.do_composite_FP if forward else composite.do_composite_BP
                project(self._id, [volume], [scan])
            except astra.log.AstraError as error:
                raise _failure(forward, str(error), index) from error


class Ledger:
    """Keeps the first value of each 2D output on the device, so that no call has to wait for it."""

    def __init__(self, site: Site, forward: bool, out: DeviceArray) -> None:
        self._forward, self._first = forward, out.part(0, 1)
        self._entries, self._count = site.buffer((_LEDGER,)), 0
        site.checks.append(self.audit)

    def before(self) -> None:
        self._first.poison()

    def after(self) -> None:
        self._entries.part(self._count, 1).assign(self._first)
        self._count += 1
        if self._count == _LEDGER:
            self.audit()

    def audit(self) -> None:
        count, self._count = self._count, 0
        if count and (cuda.download(self._entries.part(0, count)).view("i4") == -1).any():
            said = str(load_astra().log.AstraError("it wrote no result", append_log=True))
            raise _failure(self._forward, said, self._entries.device)


def _failure(forward: bool, said: str, index: int) -> Exception:
    text = f"ASTRA's {'forward' if forward else 'back'} projection failed on cuda:{index} ({said})"
    advice = "free some, restart sooner (restart=), or bin the data"
    if "memory" in said.lower() or "alloc" in said.lower():
        return MemoryError(f"{text}: it ran out of GPU memory; {advice}")
    return RuntimeError(f"{text}; the usual cause is a lack of GPU memory, so {advice}")
