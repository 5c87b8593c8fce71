"""The few slices on which the default tests itself, and the views that it leaves out of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abba._checks import Array
from abba._operators import projectors
from abba._operators.base import Projector
from abba._operators.blocks import Batch
from abba._operators.sampling import Sampling, in_order_of_angle
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.methods.filtered import exterior_of
from abba._reconstruct.planning.grid import Grid
from abba._reconstruct.planning.plan import Plan, cutter_for
from abba._reconstruct.sources.source import Source
from abba._solvers.host import norm_of

EVERY = 5  # one view in so many is left out
FEWEST_VIEWS = 2 * EVERY
_SLICES, _SLICES_IF_LARGE = 8, 4
_LARGE = 512**2  # pixels in a slice
_FULL = 0.5  # of the heaviest sampled row; the part lies where the object has at least so much


@dataclass(frozen=True, eq=False)
class Part:
    """Some neighbouring slices, as a scan of their own that runs on the CPU.

    Nothing is cropped from its grid, so that its image can be projected again.
    """

    plan: Plan
    data: Array  # (views, rows, columns), without what lies beyond the field of view
    weights: Array | None
    slices: range  # of its image, that are its own; a cone's rays cross more
    share: float = 1.0  # of the scan's views

    @classmethod
    def of(cls, plan: Plan, source: Source) -> Part:
        """The part of this scan. It does not depend on how the whole is divided."""
        geometry = plan.grid.geometry
        count = _SLICES if np.prod(geometry.image_shape[-2:]) <= _LARGE else _SLICES_IF_LARGE
        rows = slices = around_the_middle(source, source.slices, count)
        grid, own = Grid(geometry, (0,) * geometry.ndim), range(len(slices))
        if geometry.ndim == 3:
            cutter = replace(cutter_for(plan.grid, plan.field, plan.needs, plan.settings), halo=0)
            cut = cutter.cut(slices)
            slab, rows = cutter.grid_of(cut), cut.rows
            assert slab.kept is not None
            grid, own = Grid(slab.geometry, (0, 0, 0), range(len(cut.planes))), slab.kept
        data, _, weights, _ = source.reader(rows, plan.counted)()
        if exterior := exterior_of(plan, Sampling(grid.geometry)):
            data = exterior.removed_from(data)

        assert plan.field is not None
        engine = plan.settings.engine
        engine = engine if plan.settings.on_cpu or engine == "fourier" else "native"
        alone = replace(
            plan,
            settings=replace(plan.settings, device="cpu", engine=engine, region=None),
            grid=grid,
            field=replace(plan.field, cut_off=False),
            division=replace(plan.division, bytes=0, cutter=None, lanes=1, restart=None),
            peak=None,
        )
        return cls(alone, data.astype(np.float32), weights, own)

    @property
    def is_volume(self) -> bool:
        return self.plan.grid.geometry.ndim == 3

    @property
    def judged(self) -> range:
        """The slices of its image that count. The others lack neighbours on one side."""
        return _inner(self.slices)

    def split(self) -> tuple[Part, Part]:
        """The part with the views that are used, and with those that are left out."""
        order = in_order_of_angle(self.plan.grid.geometry)
        left_out = np.zeros(len(order), bool)
        left_out[order[EVERY // 2 :: EVERY]] = True
        return self._with_views(~left_out), self._with_views(left_out)

    def _with_views(self, marked: Array) -> Part:
        grid, views = self.plan.grid, np.flatnonzero(marked)
        some = grid.geometry._with_image(grid.geometry.image_shape, views=views)
        plan = replace(self.plan, grid=replace(grid, geometry=some))
        weights = None if self.weights is None else self.weights[views]
        return Part(plan, self.data[views], weights, self.slices, float(marked.mean()))

    def by_problem(self, values: Array) -> Array:
        """These (views, rows, columns) as one sinogram for each slice, or as one for the volume."""
        return np.ascontiguousarray(values[None] if self.is_volume else values.swapaxes(0, 1))

    def problems(self, A: Projector, B: Projector, change: Array | float = 0.0) -> list[Problem]:
        """The problems of its data, or of its data with this change."""
        data = self.by_problem((self.data + change).astype(np.float32))
        weights = [None] * len(data) if self.weights is None else self.by_problem(self.weights)
        return [Problem(A, B, b, own) for b, own in zip(data, weights, strict=True)]

    def projected(self, image: Array) -> Array:
        """The (views, rows, columns) of some slices of a stack, or of the whole volume."""
        image = image.astype(np.float32)
        if self.is_volume:
            return np.asarray(self._forward @ image)
        views = self._forward._on_batch(image.reshape(len(image), -1))
        return views.reshape(len(image), len(self.data), -1).swapaxes(0, 1)

    def by_fbp(self, data: Array) -> Array:
        """The (slices, y, x) image of these (views, rows, columns) by FBP with the Hann window."""
        geometry, problems = self.plan.grid.geometry, self.by_problem(data.astype(np.float32))
        F = projectors(geometry, "filtered", self.plan.settings.engine, window="hann")[1]
        return Batch(F, len(problems))(problems.reshape(-1)).reshape(-1, *geometry.image_shape[-2:])

    def residual(self, image: Array) -> Array:
        """What the (slices, y, x) image leaves of these views, scaled so that they have norm 1.

        The ramp weights each frequency by its part in an image, so that the squared norm rises and
        falls with the image's squared error. The views' own noise adds a constant.
        """
        inner = _inner(range(self.data.shape[1]))
        rows = slice(inner.start, inner.stop)
        views = self.projected(image)[:, rows] if self.is_volume else self.projected(image[rows])
        data = self.data[:, rows]
        trust = 1.0 if self.weights is None else np.sqrt(self.weights[:, rows])
        return _ramped(trust * (data - views)) / (np.linalg.norm(_ramped(trust * data)) or 1)

    @cached_property
    def _forward(self) -> Projector:
        engine = "fourier" if self.plan.settings.engine == "fourier" else "native"
        return projectors(self.plan.grid.geometry, "pixel", engine)[0]


def around_the_middle(source: Source, length: int, count: int) -> range:
    """So many of `length` slices or rows, as near to the middle as the object is."""
    masses = np.array([norm_of(row) for row in source.sample.swapaxes(0, 1)])
    places = (np.arange(len(masses)) + 0.5) / len(masses)
    full = masses >= _FULL * masses.max()
    place = places[full][np.argmin(abs(places[full] - 0.5))]
    if full[(len(masses) - 1) // 2 : len(masses) // 2 + 1].all() or source.sampled_views:
        place = 0.5
    first = max(min(round(place * length - count / 2), length - count), 0)
    return range(length)[first : first + count]


def _inner(some: range) -> range:
    """The middle half of these slices or rows, or all if they are very few."""
    margin = len(some) // 4
    return some[margin : len(some) - margin]


def _ramped(views: Array) -> Array:
    """The views' spectra as one vector, with the power of each frequency weighted by the ramp."""
    from scipy import fft

    length = 2 * views.shape[-1]
    return np.ravel(np.sqrt(fft.rfftfreq(length)) * fft.rfft(views.astype(float), length))
