"""The one path of every reconstruction: plan, solve the slabs, gather, and warn."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from abba._diagnose import remarks
from abba._reconstruct.cluster import worker_memory
from abba._reconstruct.division import Budget
from abba._reconstruct.plan import Plan, make_plan
from abba._reconstruct.schedule import Resources, run_slabs
from abba._reconstruct.settings import Settings
from abba._reconstruct.slabs import Extras, Slab
from abba._reconstruct.source import Source
from abba._reconstruct.tally import SlabRecord, Tally

_Product = TypeVar("_Product", covariant=True)
_CALLER = 3  # the stack level of whoever called the public function that calls `conduct`


class Sink(Protocol[_Product]):
    """Where the image goes."""

    @property
    def reserved(self) -> int:
        """Bytes of memory that it needs."""

    @property
    def inherited(self) -> Mapping[str, Any]:
        """Settings that an earlier run has settled."""

    def begin(self, plan: Plan) -> list[SlabRecord]:
        """Returns the slabs that it holds already."""

    def write(self, slab: Slab, record: SlabRecord) -> None: ...

    def finish(self, plan: Plan, tally: Tally, warnings: list[str]) -> _Product: ...


def conduct(
    source: Source, asked: Settings, sink: Sink[_Product], resources: Resources, extras: Extras
) -> _Product:
    plan = make_plan(
        source,
        replace(asked, **sink.inherited),
        _budget(resources, sink.reserved),
        extras.penalty,
        extras.x_true is not None,
        extras.x0 is not None,
    )
    tally = Tally(plan.division.slabs(source), sink.begin(plan))
    doubts = source.doubts()
    remarks.issue(doubts, _CALLER)
    with closing(run_slabs(plan, source, tally.remaining, extras, resources)) as slabs:
        for slab in slabs:
            record = SlabRecord.of(slab)
            sink.write(slab, record)
            tally.add(record)
            del slab  # or it would be held while the next is solved
    found = _remarks(asked, plan, tally)
    try:
        return sink.finish(plan, tally, [*doubts, *found])
    finally:  # the work is saved first, in case warnings are errors
        remarks.issue(found if source.from_scan else [], _CALLER)


def _budget(resources: Resources, reserved: int) -> Budget:
    memory, client = resources.memory, resources.client
    if client is not None and memory is None:
        memory = worker_memory(client)
    return Budget.of(memory, reserved, remote=client is not None)


def foreseen(asked: Settings, plan: Plan) -> list[str]:
    """The remarks that need no solve."""
    found = []
    if asked.pad == "auto" and any(plan.grid.pad):
        found += remarks.on_padding(plan.grid.pad, plan.field is not None and plan.field.cut_off)
    if not plan.settings.has_prior:
        found += remarks.on_arc(plan.grid.geometry)
    return found


def _remarks(asked: Settings, plan: Plan, tally: Tally) -> list[str]:
    found = foreseen(asked, plan)
    whole = plan.field is None or not plan.field.cut_off  # or the exterior's detail is left over
    if whole and _follows_the_noise(plan.settings) and not tally.remaining:
        found += remarks.on_residual(tally.relative_residual)
    return found + remarks.on_repairs(tally.repaired) + tally.caution


def _follows_the_noise(settings: Settings) -> bool:
    """Whether the residual is what the data leave unexplained, and not of the user's making."""
    if settings.method == "fbp":
        return False
    weighted = settings.has_prior and isinstance(settings.regparam, float)
    return settings.stop == "auto" and (settings.regparam == "auto" or weighted)
