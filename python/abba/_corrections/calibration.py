"""The first steps of a run, from the stored counts to attenuation, in one pass over the counts.

That pass serves every row whose readings are all sound. The few others take the steps one by one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import TypeVar

import numpy as np

from abba import _core, _spare
from abba._blocks import on_threads
from abba._checks import Array
from abba._corrections.attenuation import TakeLog
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._corrections.flat_field import FlatField
from abba._corrections.gaps import MarkGaps
from abba._corrections.repair import Repair
from abba._corrections.views import SkipViews
from abba._per_row.marks import marked_columns

_Step = TypeVar("_Step", bound=Correction)
_STEPS = (MarkGaps, FlatField, SkipViews, TakeLog, Repair)
_COUNTS = (np.uint8, np.uint16, np.float32)  # the types that the core reads


@dataclass(frozen=True)
class FirstSteps:
    """Those of a recipe's corrections that the pass stands for."""

    steps: tuple[Correction, ...]

    @classmethod
    def of(cls, corrections: Sequence[Correction]) -> FirstSteps:
        """Those with which these corrections begin."""
        return cls(tuple(takewhile(lambda step: isinstance(step, _STEPS), corrections)))

    def find(self, kind: type[_Step]) -> _Step | None:
        """The step of this kind, if there is one."""
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def apply(self, stored: Block) -> Block:
        """The attenuation of a block whose values are the readings, in the type that they had."""
        block = replace(stored)
        if skipping := self.find(SkipViews):
            skipping.apply(block)
        readings = block.values if block.values.dtype in _COUNTS else block.values.astype("f4")
        block.values = _spare.empty(readings.shape, np.float32)
        flat_field = self.find(FlatField)
        tables = flat_field.tables(block) if flat_field else None
        is_odd = _core.calibrate(readings, tables, bool(self.find(TakeLog)), block.values)

        def redo(place: int) -> None:
            block.values[:, place] = self.one_by_one(stored, place, block)

        on_threads(redo, self.odd_rows(stored, is_odd), worth_it=readings.size > 1 << 20)
        return block

    def odd_rows(self, stored: Block, is_odd: Array) -> list[int]:
        """The places of the rows that need `one_by_one`, given those that the pass has marked."""
        flat_field = self.find(FlatField)
        if self.find(MarkGaps) and flat_field and flat_field.series:  # marks are constant no more
            has_marks = [marked_columns(row).any() for row in stored.values.swapaxes(0, 1)]
            is_odd = np.logical_or(is_odd, has_marks)
        return np.flatnonzero(is_odd).tolist() if self.steps else []

    def one_by_one(self, stored: Block, place: int, counted: Block) -> Array:
        """The (views, columns) of the row at this place. Its counts are added to `counted`."""
        one = slice(place, place + 1)
        rows = stored.rows[one]
        row = Block(stored.values[:, one].astype(np.float32), stored.views, rows, rows)
        if stored.flats is not None:
            row.flats, row.darks = (
                each[:, one] if isinstance(each, np.ndarray) else each
                for each in (stored.flats, stored.darks)
            )
        for step in self.steps:
            step.apply(row)
        counted.counts.update(row.counts)
        return row.values[:, 0]
