"""Splits a fan's weighted views into a trend, which changes slowly with the angle, and the rest.

Spreading single rays onto a grid of directions leaves a faint ripple. The ramp filter would raise
that of the views' large mean to the size of the object. The trend is therefore spread as straight
lines between nodes, which leaves none.
"""

from __future__ import annotations

import math

import numpy as np

from abba._blocks import in_blocks
from abba._checks import Array
from abba._core import Rebinning
from abba._operators.redundancy import TURN, Orbit

_VIEWS_PER_NODE = 8
_FEWEST_NODES = 8


class Trend:
    """For a grid with at least this many directions in a half turn. `directions` says how many."""

    def __init__(self, orbit: Orbit, directions: int) -> None:
        from scipy import sparse

        apart = min(_VIEWS_PER_NODE * float(orbit.steps.mean()), TURN / _FEWEST_NODES)
        unit = Rebinning.taps // 2
        self._cells = unit * math.ceil(apart * directions / np.pi / unit)  # from node to node
        self.nodes = 2 * math.ceil(directions / self._cells)
        self.directions = self.nodes * self._cells // 2

        views, places = np.arange(len(orbit.angles)), orbit.angles * self.nodes / TURN
        before, past = np.floor(places).astype(int), places % 1
        entries = np.r_[views, views], np.r_[before, before + 1] % self.nodes
        hats = sparse.csr_array((np.r_[1 - past, past], entries), (len(views), self.nodes))
        sums = hats.T @ orbit.steps
        usable = _within_the_scan(orbit, self.nodes) & (sums > 0)
        means = sparse.diags_array(usable / np.where(usable, sums, 1)) @ hats.T
        steps = orbit.steps * self.directions / np.pi  # in cells
        self.weights = (orbit.weights() * self.directions / np.pi).astype(np.float32)
        self.to_nodes = (means * (np.pi / self.directions)).tocsr().astype(np.float32)
        self.to_views = (sparse.diags_array(steps) @ hats).tocsr().astype(np.float32)

    def family(self) -> tuple[Array, Array]:
        """The nodes as views of a `Rebinning`: their places, and their kernel."""
        positions = (np.arange(Rebinning.steps) + 0.5) / Rebinning.steps + self._cells - 1
        kernel = 1 - abs(positions[:, None] - np.arange(2 * self._cells)) / self._cells
        return (np.arange(self.nodes) - 1.0) * self._cells + 1, kernel

    def split(self, views: Array) -> Array:
        """(views + nodes, columns): the rest of each weighted view, and then the trend."""
        both = np.empty((len(views) + self.nodes, views.shape[1]), views.dtype)
        rest, trend = both[: len(views)], both[len(views) :]

        def weigh(some: slice) -> None:
            np.multiply(views[some], self.weights[some], out=rest[some])

        def subtract(some: slice) -> None:
            rest[some] -= self.to_views[some] @ trend

        in_blocks(weigh, range(len(views)), views.shape[1])
        trend[:] = self.to_nodes @ rest
        in_blocks(subtract, range(len(views)), views.shape[1])
        return both

    def joined(self, both: Array) -> Array:
        """The transpose of `split`."""
        rest, trend = both[: -self.nodes], both[-self.nodes :]
        views = rest + self.to_nodes.T @ (trend - self.to_views.T @ rest)
        return np.asarray(self.weights * views)


def _within_the_scan(orbit: Orbit, nodes: int) -> Array:
    """Marks the nodes that have no missing wedge between their two neighbours."""
    order = np.argsort(orbit.angles)
    angles, steps = orbit.angles[order], orbit.steps[order]
    gaps = np.diff(angles, append=angles[0] + TURN)
    wedges = gaps > np.minimum(2 * (steps + np.roll(steps, -1)), TURN / nodes)
    within = np.ones(nodes, bool)
    for start, gap in zip(angles[wedges] * nodes / TURN, gaps[wedges] * nodes / TURN, strict=True):
        within[np.arange(math.floor(start), math.ceil(start + gap) + 1) % nodes] = False
    return within
