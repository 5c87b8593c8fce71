"""What one preview leaves for the next: the rows that it read, and its decisions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from abba._decide.scan.ledger import same
from abba._formats.stored import Memory, remembering
from abba._reconstruct.planning.plan import Plan

_MOST_BYTES = 1 << 27  # of the rows that are kept


class PreviewMemory:
    """The rows are kept as they are stored, so they serve a scan under any other options too."""

    def __init__(self) -> None:
        self._rows: tuple[object, Memory] = None, {}
        self._plan: tuple[object, Plan] | None = None

    @contextmanager
    def keeping_rows(self, wanted: object, size: int) -> Iterator[None]:
        """Within it, the last preview's rows are not read again, if it `wanted` the same.

        `size` is about the bytes that will be read. If they are many, nothing is kept.
        """
        earlier, memory = self._rows
        if size > _MOST_BYTES:
            yield
            return
        memory = dict(memory) if same(earlier, wanted) else {}
        with remembering(memory):
            yield
        if sum(values.nbytes for _, values in memory.values()) <= _MOST_BYTES:
            self._rows = wanted, memory

    def plan(self, request: object, decide: Callable[[], Plan]) -> Plan:
        """The last preview's plan if that had the same request, and otherwise a new one."""
        known = self._plan
        if known is None or not same(known[0], request):
            self._plan = known = request, decide()
        return known[1]
