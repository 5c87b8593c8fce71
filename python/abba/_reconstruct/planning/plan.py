"""A reconstruction as it is carried out: its decisions, its grid and its slabs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abba._checks import Array
from abba._denoise.design import VOLUME
from abba._device import cuda
from abba._geometry import Geometry
from abba._geometry.heights import corner_radius
from abba._geometry.trajectories import Helix
from abba._operators import projectors
from abba._operators.base import Projector
from abba._operators.foreign import OperatorLike
from abba._operators.sampling import Sampling, has_fbp
from abba._reconstruct.planning.cone import Cutter
from abba._reconstruct.planning.cone_division import divide_volume
from abba._reconstruct.planning.costs import Budget, costs_of
from abba._reconstruct.planning.decided import ImageDecisions, ImageNoise, Iteration, Regularization
from abba._reconstruct.planning.division import Division, divide, divide_series
from abba._reconstruct.planning.grid import (
    Field,
    Grid,
    padded,
)
from abba._reconstruct.planning.helix import HelixCutter
from abba._reconstruct.planning.mask import Mask
from abba._reconstruct.planning.region import Region, region_in, shape_of
from abba._reconstruct.planning.request import Needs, Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.sources.timeline import Timeline
from abba._solvers.host import norm_of
from abba._solvers.options import SolverOptions
from abba._solvers.result import Trial


@dataclass(frozen=True, eq=False)
class Probes:
    """What the solver makes of noise and of a wire. The figures of an image's quality need it."""

    noise: Array  # (slices, y, x), at a level of 1
    fbp_deviation: float  # of a pixel of FBP with the Hann window
    wire: Array  # (y, x): the solver's image of a wire that is one pixel wide, with a value of 1
    fbp_wire: Array  # FBP's image of it, after any phase retrieval
    retrieved_wire: Array  # the solver's, after that


@dataclass(frozen=True)
class Plan:
    settings: Settings  # with all choices made, but for those of the division
    needs: Needs
    grid: Grid
    division: Division
    L: OperatorLike | None
    field: Field | None
    timeline: Timeline | None  # if its frames are coupled
    peak: float | None  # of the sampled rows, if they fit the grid; other rows are then checked
    shared: Regularization | None = None  # by all slabs of a volume or a series
    noise: ImageNoise | None = None  # if the image is denoised
    probes: Probes | None = None  # if its quality is measured
    mask: Mask | None = None  # the user's support
    typical_datum: float = 0.0  # the sample's root mean square, if a constraint is to be judged
    iteration: Iteration | None = None  # if that makes the image
    trials: tuple[Trial, ...] = ()  # by which the image was chosen
    weighted: bool = False  # whether the rays have weights: the user's, or their counts

    @property
    def may_iterate(self) -> bool:
        """Whether the division has left room for the iteration."""
        return self.division.window > 0

    @property
    def decisions(self) -> ImageDecisions:
        """What a record holds of this plan. Its settings leave out a denoiser and a mask."""
        keywords = self.keywords | {"slab_rows": self.division.rows_per_slab}
        settings = {name: value for name, value in keywords.items() if not callable(value)}
        if isinstance(settings["support"], Mask):
            del settings["support"]
        decided = ImageDecisions(settings, self.field, self.peak, self.shared, self.noise)
        return replace(decided, mask=self.mask, iteration=self.iteration, trials=self.trials)

    @property
    def counted(self) -> bool:
        """Whether the rays are weighted by their photon counts."""
        return self.settings.weights == "counts"

    @property
    def extends_views(self) -> bool:
        """Whether all views are continued beyond the detector, as the object is wider."""
        return self.field.cut_off if self.field else not self.needs.iterative and any(self.grid.pad)

    @property
    def region(self) -> Region:
        """The part of each slice that comes out, counted without the padding."""
        return region_in(self.settings.region, shape_of(self.grid.crop[-2:]))

    def for_trials(self) -> Plan:
        """The plan without the short cycles of little memory, which must not change a candidate."""
        return replace(self, division=replace(self.division, restart=None, recycle=None))

    def in_region(self, images: Array) -> Array:
        rows, columns = self.region
        return np.ascontiguousarray(images[..., rows, columns])

    def of_slab(self, slab: range) -> Plan:
        cutter = self.division.cutter
        return replace(self, grid=cutter.grid_of(cutter.cut(slab))) if cutter else self

    def slices_of(self, slab: range) -> range:
        """The slices that a solve of this slab gives. A cone's include the denoiser's halo."""
        if self.division.cutter:
            return self.division.cutter.with_halo(slab)
        kept = self.grid.crop[0]
        return slab if self.grid.geometry.ndim == 2 else range(kept.stop - kept.start)

    def allowed_in(self, slab: range) -> Array | None:
        """The user's support in the grid that this slab is solved on, as (slices, y, x)."""
        if self.mask is None:
            return None
        shape, cutter, slices = self.grid.geometry.image_shape, self.division.cutter, slab
        if len(shape) == 3:
            planes = cutter.cut(slab).planes if cutter else range(shape[0])
            slices = range(planes.start - self.grid.pad[0], planes.stop - self.grid.pad[0])
        return self.mask.on_grid(shape, slices)

    def of_frame(self, frame: int) -> Plan:
        assert self.timeline is not None
        geometry = self.timeline.geometries[frame]
        if any(self.grid.pad):
            geometry = geometry._with_image(self.grid.geometry.image_shape)
        return replace(self, grid=Grid(geometry, self.grid.pad))

    def projectors(self, part: Geometry | None = None) -> tuple[Projector, Projector]:
        """A and B on the grid or on a part of it, as the settings name them."""
        settings, geometry = self.settings, part or self.grid.geometry
        device = settings.first_device
        return projectors(geometry, settings.back, settings.engine, device, window=settings.window)

    @property
    def solver_options(self) -> SolverOptions:
        return self.settings.for_solver(self.division.restart, self.division.recycle)

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `reconstruct` that give the same image again."""
        keywords = self.settings.keywords() | {
            "restart": self.division.restart,
            "recycle": self.division.recycle,
        }
        del keywords["slab_rows"]
        return keywords


def make_plan(
    request: Request,
    needs: Needs,
    budget: Budget,
    field: Field | None,
    peak: float | None,
    one_step: bool,
    window: int = 0,
) -> Plan:
    """The plan for a request whose settings are all chosen. `one_step` lowers a cone's memory.

    With a `window`, it leaves room for the iteration, which keeps so many slices of a stack.
    """
    source, settings = request.source, request.settings
    grid = grid_of(request)
    costs = costs_of(request, grid, needs, window)
    if not (settings.on_cpu or budget.remote):  # each GPU's slabs pass through the host
        budget = replace(budget, bytes=budget.bytes // len(cuda.indices_of(settings.device or "")))
    timeline = None if settings.coupling is None else source.timeline
    indivisible = request.L is not None or request.has_x0 or request.has_x_true
    if timeline is not None:
        division = divide_series(source, settings, costs, budget)
    elif grid.geometry.ndim == 3 and not indivisible and has_fbp(grid.geometry):
        cutter = cutter_for(grid, field, needs, settings)
        division = divide_volume(request, needs, costs, budget, cutter, one_step and not window)
    else:
        division = divide(source, settings, costs, budget)
    division = replace(division, window=window)
    plan = Plan(settings, needs, grid, division, request.L, field, timeline, peak)
    plan = replace(plan, weighted=request.is_weighted)
    if not settings.is_constrained:
        return plan
    return replace(plan, typical_datum=norm_of(source.sample) / math.sqrt(source.sample.size))


def plan_as_decided(
    request: Request, needs: Needs, budget: Budget, decided: ImageDecisions
) -> Plan:
    """The plan that carries out these decisions, for a request that has their settings."""
    one_step = decided.shared is not None and decided.shared.one_step
    window = decided.iteration.window if decided.iteration else 0
    plan = make_plan(request, needs, budget, decided.field, decided.peak, one_step, window)
    plan = replace(plan, shared=decided.shared, noise=decided.noise, mask=decided.mask)
    return replace(plan, iteration=decided.iteration, trials=decided.trials)


def grid_of(request: Request) -> Grid:
    """The grid of a request whose padding is chosen."""
    assert isinstance(request.settings.pad, tuple)
    return padded(request.source.geometry, request.settings.pad)


def cutter_for(grid: Grid, field: Field | None, needs: Needs, settings: Settings) -> Cutter:
    """What cuts a volume into slabs."""
    radius = corner_radius(grid.geometry)
    if field is not None and not field.beyond_view:
        radius = min(radius, 1.05 * Sampling(grid.geometry).far)
    kind = HelixCutter if isinstance(grid.geometry, Helix) else Cutter
    return kind(grid, radius, needs.iterative, 0 if settings.denoise is None else VOLUME.halo)
