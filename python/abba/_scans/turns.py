"""A helix is read and corrected a turn at a time, so that its length takes no memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from abba._checks import Array
from abba._corrections.block import Counts
from abba._scans.recipe import Recipe


@dataclass(frozen=True)
class HelicalRecipe(Recipe):
    """`views` is the turn that was sampled. A view is the same whichever are read with it."""

    wanted: slice | None = None  # of the views that are kept; None for all

    @classmethod
    def of(cls, recipe: Recipe) -> HelicalRecipe:
        return cls(**{field.name: getattr(recipe, field.name) for field in fields(Recipe)})

    def for_a_sample(self) -> Recipe:
        return self._plain(self.views).for_a_sample()

    def apply(self, rows: range) -> tuple[Array, Counts]:
        parts, counts = [], Counts()
        for turn, wanted in self._turns():
            values, found = turn.apply(rows)
            parts.append(values[wanted])
            counts += found
        return np.concatenate(parts), counts

    def open_beam(self, rows: range) -> Array:
        return np.concatenate([turn.open_beam(rows)[wanted] for turn, wanted in self._turns()])

    def _plain(self, views: range | tuple[int, ...] | None) -> Recipe:
        recipe = Recipe(**{field.name: getattr(self, field.name) for field in fields(Recipe)})
        return replace(recipe, views=views)

    def _turns(self) -> Iterator[tuple[Recipe, Array]]:
        """The recipe of each turn with wanted views, and a mask of those among its kept ones."""
        assert self.views is not None
        stored, kept = self.projections.shape[0], self.kept_views
        wanted = kept[self.wanted or slice(None)]
        edges = np.linspace(0, stored, max(stored // len(self.views), 1) + 1).astype(int)
        for first, stop in pairwise(edges.tolist()):
            own = kept[(kept >= first) & (kept < stop)]
            if (mask := (own >= wanted[0]) & (own <= wanted[-1])).any():
                yield self._plain(range(first, stop)), mask
