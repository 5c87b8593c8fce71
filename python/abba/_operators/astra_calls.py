"""Calls of ASTRA's GPU kernels, none of which can fail unnoticed.

Its direct calls never raise. In 3D, the composite call on linked arrays does. In 2D there is no
such call, so the first value of the output is marked beforehand, and looked at later.
"""

from __future__ import annotations

import importlib
import math
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from abba._device import cuda
from abba._device.site import Site
from abba._geometry import Geometry
from abba._operators.astra import load_astra

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

LONGEST_AXIS = {2: 65000, 3: 16384}  # of a CUDA texture; ASTRA never splits arrays on a device
_SLACK = 64 << 20  # bytes, by which the driver may round up ASTRA's allocations
_LEDGER = 256  # calls between two looks, each of which is a wait
# ASTRA keeps a call's geometry in the card's constant memory, so each card takes one at a time.
_card_locks: dict[int, threading.Lock] = {}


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

    def bound(self, forward: bool, out: DeviceArray, index: int) -> Callable[[DeviceArray], None]:
        """What fills `out` from an array. ASTRA has streams of its own, and waits for them."""
        astra, links, wait = load_astra(), dict[bool, _Link](), cuda.load().waiting_for

        def linked(is_image: bool, array: DeviceArray) -> list[int]:
            """A link builds the geometry anew, so it is kept while the array is the same."""
            if is_image not in links or links[is_image].array.address != array.address:
                kind = ("-vol", self._volume) if is_image else ("-sino", self._scan)
                links[is_image] = _Link(*kind, array)
            return [links[is_image].id]

        def run(source: DeviceArray) -> None:
            with _card_locks.setdefault(index, threading.Lock()), cuda.current(index):
                cuda.load().make_room(index, self.workspace + _SLACK)
                cuda.load().synchronize(index)
                astra.set_gpu_index(index)  # a single number holds for this thread alone
                if self.planar:
                    direct = astra.projector.direct_FP if forward else astra.projector.direct_BP
                    wait(partial(direct, self._id, source, out=out))
                    return
                composite = importlib.import_module("astra.experimental")
                image, data = (source, out) if forward else (out, source)
                project = composite.do_composite_FP if forward else composite.do_composite_BP
                try:
                    wait(partial(project, self._id, linked(True, image), linked(False, data)))
                except astra.log.AstraError as error:
                    raise _failure(forward, str(error), index, self.workspace) from error

        return run

    @property
    def workspace(self) -> int:
        return workspace(math.prod(self.data_shape), math.prod(self.image_shape))


class _Link:
    """An array on a GPU, as one of ASTRA's 3D data objects."""

    def __init__(self, kind: str, geometry: dict[str, Any], array: DeviceArray) -> None:
        data3d = load_astra().data3d
        self.array, self.id = array, data3d.link(kind, geometry, array)
        weakref.finalize(self, data3d.delete, self.id)


class Ledger:
    """Keeps the first value of each 2D output on the device, so that no call has to wait for it."""

    def __init__(self, site: Site, forward: bool, out: DeviceArray, needed: int) -> None:
        self._forward, self._first = forward, out.part(0, 1)
        self._entries, self._count = site.buffer((_LEDGER,)), 0
        self._needed = needed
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
            raise _failure(self._forward, said, self._entries.device, self._needed)


def _failure(forward: bool, said: str, index: int, needed: int) -> Exception:
    """It often gives no cause. Then the memory that is free beside what it `needed` tells."""
    text = f"ASTRA's {'forward' if forward else 'back'} projection failed on cuda:{index} ({said})"
    advice = "free some, use fewer rows (--slab-rows), restart sooner (--restart), or bin the data"
    is_short = cuda.load().free_memory(index) < 2 * needed
    if is_short or "memory" in said.lower() or "alloc" in said.lower():
        return MemoryError(f"{text}: it ran out of GPU memory; {advice}")
    return RuntimeError(f"{text}; the usual cause is a lack of GPU memory, so {advice}")
