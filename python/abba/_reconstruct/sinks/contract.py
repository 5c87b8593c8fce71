"""What every sink offers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol, TypeVar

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
    def inherited(self) -> Mapping[str, Any]:
        """Settings that an earlier run has settled."""

    @property
    def integers(self) -> Layout | None:
        """After `begin`: the layout of the integers that it stores, if their range is known."""

    def begin(self, plan: Plan) -> list[SlabRecord]:
        """Returns the slabs that it holds already."""

    def write(self, slab: Slab, record: SlabRecord) -> None: ...

    def finish(self, plan: Plan, tally: Tally, findings: list[Finding]) -> Product: ...
