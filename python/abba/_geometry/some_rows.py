"""The rays of some rows of a detector, which keep the weights that they have among all its rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from abba._geometry.base import Geometry


class SomeRows(Geometry):
    """A band of a detector's rows, with the place of that detector's `middle_row` beside them.

    FBP weights a ray by its distance from the edges of the middle row. If the detector is rolled,
    the axis crosses each row at another column, and the band's own middle would give other weights.
    """

    middle_row: float

    def __init__(self, vectors: ArrayLike, *, middle_row: float, **others: Any) -> None:
        super().__init__(vectors, **others)
        self._define(**self._given, middle_row=middle_row)

    @property
    def _kind(self) -> Callable[..., Geometry]:
        return partial(SomeRows, middle_row=self.middle_row)

    @property
    def _middle_row(self) -> float:
        return self.middle_row
