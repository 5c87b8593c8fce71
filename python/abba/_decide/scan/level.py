"""An ordinary sinogram from a helix or from laminography, in which the centre can be sought."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._diagnose.geometry.helix import misfit_of_travel, slice_of
from abba._scans.placement import Placement
from abba._scans.recipe import Recipe

_AT_ONCE = 1 << 22  # values
_VIEWS = 180  # of laminography that are read, at least
_FOR_THE_SIGN = 12  # views of a helix
_CLEARLY = 0.6  # of the other sign's misfit
_CONTAINED = 0.02  # of the fullest row's detail, that the outer ones show of an object within them
_FADE = 0.3  # of the rows at the top and at the bottom, where the object goes on beyond them


def level_sinogram(recipe: Recipe, placement: Placement) -> tuple[Array, Array]:
    """The unbinned sinogram of one slice as (views, 1, columns), and its views' stored numbers."""
    views, plain = _sampled(recipe), recipe.with_whole_views()
    if placement.heights is None:
        return _summed(plain, views[:: _step(len(views))])
    return _one_slice(plain, placement, views)


def travels_the_other_way(recipe: Recipe, placement: Placement) -> bool:
    """Whether the sums of a helix's rows move against its heights. Turning hardly changes them."""
    assert placement.heights is not None
    rows, views = np.arange(recipe.projections.shape[1]), _sampled(recipe)
    views = views[:: len(views) // _FOR_THE_SIGN + 1]
    frames = (_frames(recipe.with_whole_views(), view[None], range(len(rows))) for view in views)
    sums = np.array([frame[0].sum(axis=1) for frame in frames])
    risen = placement.heights[views] / placement.row_at_the_axis
    own, other = (misfit_of_travel(sums, sign * risen) for sign in (1, -1))
    return other < _CLEARLY * own


def _sampled(recipe: Recipe) -> Array:
    """The stored views that it reads and keeps."""
    kept = recipe.kept_views
    return kept if recipe.views is None else kept[np.isin(kept, recipe.views)]


def _step(views: int) -> int:
    """The step between the views that are read. If it can, it leaves each with its opposite."""
    steps = range(max(views // _VIEWS, 1), 0, -1)
    return next((step for step in steps[: len(steps) // 2 + 1] if views // 2 % step == 0), steps[0])


def _frames(recipe: Recipe, views: Array, rows: range) -> Array:
    return replace(recipe, views=tuple(views.tolist())).apply(rows)[0]


def _in_chunks(recipe: Recipe, views: Array) -> list[Array]:
    _, height, width = recipe.projections.shape
    return np.array_split(views, min(len(views) * height * width // _AT_ONCE + 1, len(views)))


def _summed(recipe: Recipe, views: Array) -> tuple[Array, Array]:
    """The sum of a frame's rows is a view of the plate as it looks along the axis."""
    rows = range(recipe.projections.shape[1])
    place = (np.array(rows) + 0.5) / len(rows)
    fading = np.sin(np.pi / 2 * np.minimum(np.minimum(place, 1 - place) / _FADE, 1)) ** 2
    windows, sums, detail = np.array([1 + 0 * place, fading], np.float32), [], 0 * place
    for some in _in_chunks(recipe, views):
        frames = _frames(recipe, some, rows)
        sums.append(np.einsum("wr,vrc->wvc", windows / len(rows), frames))
        detail += np.square(frames - frames.mean(axis=2, keepdims=True)).mean(axis=(0, 2))
        detail -= np.square(np.diff(frames)).mean(axis=(0, 2)) / 2  # the noise's part
    goes_on = detail[[0, -1]].max() > _CONTAINED * detail.max()
    return np.concatenate(sums, axis=1)[int(goes_on), :, None], views


def _one_slice(recipe: Recipe, placement: Placement, views: Array) -> tuple[Array, Array]:
    """The row of each view that crosses the axis in the middle of the turn (Noo et al., 1999)."""
    assert placement.heights is not None
    rows, heights = range(recipe.projections.shape[1]), placement.heights
    lift = heights[views[len(views) // 2]] - heights
    places = rows[-1] / 2 + lift / placement.row_at_the_axis
    views = views[abs(places[views] - rows[-1] / 2) <= len(rows) / 2]
    parts = [
        slice_of(_frames(recipe, some, rows), places[some]) for some in _in_chunks(recipe, views)
    ]
    return np.concatenate(parts)[:, None], views
