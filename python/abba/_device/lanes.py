"""Gathers the projections of solves that run side by side, for one call on a GPU.

Each solve has a thread, and one thread runs at a time: they share a stream in any case.
"""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from abba._device import cuda
from abba._device.site import DeviceMap, Site

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


class Stack:
    """An operator for `count` vectors at a time. `shape` is that of its matrix for one."""

    def __init__(self, site: Site, count: int, shape: tuple[int, int], apply: DeviceMap) -> None:
        self._rows, self._columns = shape
        self._apply = apply
        self._in = site.buffer((count * self._columns,))
        # A NaN in an idle slot would spread to its neighbours by interpolation.
        self._in.assign(cuda.upload(np.zeros(1, "f4"), site.index).broadcast_to(self._in.shape))

    def put(self, lane: int, vector: DeviceArray) -> None:
        self._in.part(lane * self._columns, self._columns).assign(vector)

    def run(self) -> None:
        self._out = self._apply(self._in)

    def get(self, lane: int) -> DeviceArray:
        return self._out.part(lane * self._rows, self._rows)


class DeviceLanes:
    """Like `_core.Lanes`: every one of the `count` threads enters once and leaves once."""

    def __init__(self, count: int) -> None:
        self._count = self._active = count
        self._turn = threading.Condition()
        self._waiting: dict[int, Stack] = {}
        self._stacks: dict[object, Stack] = {}
        self._error: BaseException | None = None

    def enter(self) -> None:
        self._turn.acquire()

    def leave(self) -> None:
        self._active -= 1
        self._serve()
        self._turn.release()

    def stack(self, key: object, make: Callable[[int], Stack]) -> Stack:
        if key not in self._stacks:
            self._stacks[key] = make(self._count)
        return self._stacks[key]

    def apply(self, lane: int, stack: Stack, vector: DeviceArray) -> DeviceArray:
        stack.put(lane, vector)
        self._waiting[lane] = stack
        self._serve()
        self._turn.wait_for(lambda: lane not in self._waiting)
        if self._error is not None:
            raise self._error
        return stack.get(lane)

    def _serve(self) -> None:
        """Once all wait, those that want the most wanted operator get it."""
        if not self._waiting or len(self._waiting) < self._active:
            return
        wanted = Counter(self._waiting.values()).most_common(1)[0][0]
        try:
            wanted.run()
        except BaseException as error:  # every lane raises it
            self._error = error
        self._waiting = {lane: s for lane, s in self._waiting.items() if s is not wanted}
        self._turn.notify_all()
