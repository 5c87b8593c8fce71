"""One slice's sinograms before and after the corrections, and quick images of them."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abba import _checks
from abba._api import pipeline
from abba._api.loading import Scan, refuse_unknown, survey_of
from abba._checks import Array
from abba._corrections.beam import LevelBeam
from abba._corrections.curved import Flatten
from abba._corrections.metal import UndoMetal
from abba._corrections.roll import Straighten
from abba._decide.scan.level import level_sinogram
from abba._findings import silenced
from abba._geometry.circular import Circular
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.running.schedule import Resources
from abba._reconstruct.running.slabs import Extras
from abba._reconstruct.sinks.array import ArraySink
from abba._reconstruct.sources.single import source_of
from abba._scans.recipe import Recipe
from abba._solvers.result import Result, StackResult
from abba._statistics import coarse

_COLUMNS, _VIEWS = 400, 600  # of a quick image
_PLAIN_SHIFT = 2  # pixels of a quick image; a centre that is so far off shows


@dataclass(frozen=True, eq=False, repr=False)
class Section:
    """The rays of one slice, by which the corrections and the centre can be judged.

    Attributes
    ----------
    row : int
        The stored row that is used.
    name : str
        Such as "row 70". In a helix and in laminography, the rays are gathered from many rows.
    uncorrected : array
        The sinogram, (views, columns), with only the flat and the log.
    beam : array
        Its strength in each view, as a share of the flat's.
    center : float
        The column under the rotation axis in this row, counted as in the file.
    coarseness : int
        The columns that make one pixel of a quick image.
    seconds : float
        About the time that it takes to read and correct the whole scan.
    telling_row : int
        A row in which the corrections show. It is `row`, unless the axis is rolled: a roll changes
        nothing in the row about which it turns.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> section = abba.frontend.section(scan)
    >>> section.quick_image(center=section.center + 2, method="fbp").x.shape
    (64, 64)
    """

    row: int
    name: str
    uncorrected: Array
    beam: Array
    center: float
    coarseness: int
    seconds: float
    _before: tuple[Array, Circular]  # the uncorrected sinogram on a flat detector, and its rays
    _after: tuple[Array, Circular]
    _finer: float  # a curved detector's sinogram has this many columns for each stored one
    _thickness: float | None = None  # of a flat section, in the unit of the scan's lengths
    telling_row: int = 0

    @property
    def corrected(self) -> Array:
        """The sinogram after the corrections, without the views that they leave out."""
        return self._after[0]

    def quick_image(
        self, *, corrected: bool = True, center: float | None = None, **settings: Any
    ) -> Result:
        """A reconstruction on a coarse grid, perhaps uncorrected or about another centre.

        The `settings` are those of `preview`, for the image. It raises no warning.
        """
        refuse_unknown("quick_image", settings, Settings.names())
        sinogram, rays = self._after if corrected else self._before
        shift = 0.0 if center is None else (center - self.center) * self._finer
        some = np.argsort(rays.angles)[:: len(sinogram) // _VIEWS + 1]
        data = coarse(sinogram[some], _COLUMNS).astype(np.float32)
        axis, columns = (rays.center + shift + 0.5) / self.coarseness - 0.5, data.shape[1]
        is_full_turn = np.ptp(rays.angles) > 1.9 * np.pi
        # The image before the corrections gets the grid of that after them, to be compared with it.
        middle = axis + (self._after[1].center - rays.center) / self.coarseness
        widest = math.ceil(2 * max(middle + 0.5, columns - 0.5 - middle))
        geometry = rays.replace(
            angles=rays.angles[some],
            angle_unit="rad",
            detectors=columns,
            detector_spacing=rays._given["detector_spacing"] * self.coarseness,
            center=axis,
            image_shape=widest if is_full_turn else None,
            pixel_size=None,
        )
        with silenced():  # the scan has the findings
            result = _of_a_sinogram(data, geometry, self._thickness, settings)
        assert isinstance(result, Result)
        return result


def _of_a_sinogram(
    data: Array, rays: Circular, thickness: float | None, settings: dict[str, Any]
) -> Result | StackResult:
    """What `reconstruct` makes of a scan's sinogram, which need not be searched for mistakes."""
    if thickness:
        rays = rays.replace(image_shape=(math.ceil(thickness / rays._spacing()[1]), data.shape[1]))
    source = replace(source_of(data, rays), unchecked=None, is_section=bool(thickness))
    request = Request(source, Settings.among(settings))
    return pipeline.run(request, ArraySink(request, data), Resources(None, None), Extras())


def section(scan: Scan, row: int | None = None) -> Section:
    """The `Section` through this stored row, or through the nearest that the scan uses.

    By default that is where the centre was found, or where the metal is if that is corrected.
    A helix and laminography have only one section.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> abba.frontend.section(scan).uncorrected.shape
    (48, 64)
    """
    placement = survey_of(scan).placement
    is_chosen = row is not None and placement.is_circular
    row = _nearest(scan, _checks.count("row", row, least=0)) if is_chosen else shown_row(scan)
    recipe = replace(scan._recipe.for_a_sample(), bin_columns=1, bin_rows=1)
    rows, rays = range(row, row + 1), rays_of_a_row(scan, row)
    began = time.perf_counter()
    after = recipe.apply(rows)[0]
    share = len(scan.angles) / len(after) / (1 + 2 * recipe.halo)
    seconds = share * (time.perf_counter() - began) * len(scan._rows)

    if placement.is_circular:
        name, plain = f"row {row}", recipe.uncorrected().apply(rows)[0]
        angles = np.interp(np.arange(len(plain)), recipe.kept_views, rays.angles)
    else:
        name = "from above" if placement.lean else "one slice"
        plain, angles = level_sinogram(recipe, placement)[0], rays.angles
    flattening = recipe.correction(Flatten)
    before = flattening.along_rows(plain) if flattening else plain
    if not placement.is_circular:
        after = before  # stripes and hits are corrected by rows, which it does not keep apart
    upright = rays.replace(angles=angles, angle_unit="rad")
    if placement.is_circular and recipe.axis and recipe.axis.slope:
        upright = upright.replace(center=recipe.axis.center - recipe.columns.start)
    coarseness = -(-after.shape[2] // _COLUMNS)

    return Section(
        row,
        name,
        plain[:, 0],
        _beam(scan._recipe, plain[:, 0]),
        recipe.projections.first_column + recipe.columns.start + rays.center,
        coarseness,
        seconds,
        (before[:, 0], upright),
        (after[:, 0], rays),
        recipe.finer,
        scan.options.get("thickness") and scan.options["thickness"] * scan.geometry._spacing()[1],
        _telling_row(scan, row, _PLAIN_SHIFT * coarseness),
    )


def _telling_row(scan: Scan, row: int, shift: float) -> int:
    """The nearest sampled row with the object in it, in which the roll moves the axis so far.

    If it moves less in all, this is the row in which it moves most.
    """
    survey, axis = survey_of(scan), scan._recipe.axis
    has_metal = scan._recipe.correction(UndoMetal) is not None
    if not (axis and axis.slope and survey.placement.is_circular) or has_metal:
        return row
    contrasts = survey.corrected().values.std(axis=(0, 2))
    filled = np.array(survey.rows)[contrasts >= contrasts.max() / 2].tolist()
    rows = sorted({row, *(_nearest(scan, each) for each in filled)}, key=lambda at: abs(at - row))
    return max(rows, key=lambda at: min(abs(axis.at(at) - axis.center), shift))


def _nearest(scan: Scan, row: float) -> int:
    """The stored row that is nearest to this one, among those that the scan uses."""
    return min(scan._rows, key=lambda each: abs(each - row))


def shown_row(scan: Scan) -> int:
    """The scan's stored row that is nearest to its metal, or else to where its centre was found."""
    axis, metal = scan._recipe.axis, scan._recipe.correction(UndoMetal)
    wanted = survey_of(scan).level_row or (axis.pivot if axis else 0)
    return _nearest(scan, metal.fullest_row if metal else wanted)


def rays_of_a_row(scan: Scan, row: int) -> Circular:
    """The 2D geometry of this stored row, unbinned and on a flat detector."""
    survey, recipe = survey_of(scan), scan._recipe
    rays = survey.planar() if survey.placement.is_circular else survey.level()[1]
    leans = recipe.axis and not recipe.correction(Straighten)
    center = recipe.axis.at(row) if recipe.axis and leans else rays.center
    return rays.replace(
        detectors=len(recipe.columns),
        detector_spacing=rays._given["detector_spacing"] / recipe.finer,
        center=center - recipe.columns.start,
    )


def _beam(recipe: Recipe, plain: Array) -> Array:
    """The beam in each view: as it was levelled, or else as the detector's edges show it."""
    offsets = np.minimum(*(np.median(side, axis=1) for side in (plain[:, :4], plain[:, -4:])))
    levelled = recipe.correction(LevelBeam)
    if levelled and levelled.offsets is not None and len(plain) == recipe.projections.shape[0]:
        offsets[recipe.kept_views] = levelled.offsets
    return np.asarray(np.exp(-np.clip(offsets, -20, 20)))
