"""What every sink offers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from abba._findings import Finding
from abba._output.writer import Layout
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.slabs import Slab
from abba._reconstruct.sinks.tally import SlabRecord, Tally

Product = TypeVar("Product", covariant=True)


class Sink(Protocol[Product]):
    """Where the image goes."""

    @property
    def reserved(self) -> int:
        """Bytes of memory that it needs."""

    @property
    def integers(self) -> Layout | None:
        """After `begin`: the layout of the integers that it stores, if their range is known."""

    @property
    def is_unproven(self) -> bool:
        """After `begin`: whether `settle` may give up the slabs that it holds."""

    def begin(self, plan: Plan) -> list[SlabRecord]:
        """Returns the slabs that it holds already."""

    def settle(self, plan: Plan, solve: Callable[[range], Slab]) -> list[Finding]:
        """Take note that all is decided. It may have a slab solved, to test those that it holds.

        It returns a finding if it has given those up.
        """

    def write(self, slab: Slab, record: SlabRecord) -> None: ...

    def finish(self, plan: Plan, tally: Tally, findings: list[Finding]) -> Product: ...
