"""Each view's shift, by projection matching (Gürsoy et al., Sci. Rep. 7, 2017).

The views are reconstructed coarsely and projected again, and each is moved towards its own
projection. A slow drift yields little in each round, so the rounds are extrapolated by Anderson's
method. All lengths are in the pixels of the data that are given.

A limited arc or an interior scan fits almost any slow drift. So under a limited arc the image has
no negative values. Of an object that is wider than the detector, only the strongest features are
projected, as those are sharp only if all views agree on their place.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._operators import fastest_engine, pair
from abba._operators.ramp import RampFilter
from abba._operators.sampling import Sampling
from abba._per_row.extent import SIGNAL
from abba._per_row.shadows import field_of_view

Move = Callable[[Array, Array], Array]  # frames and (views, 2) shifts -> the frames moved back

_BLUR = 1.0  # pixels; finer detail is mostly noise and aliasing
_HIGH_PASS = 1 / 24  # of the width; what is smoother depends on parts beyond the detector
_HALF_TURN = 0.95  # of 180°; a shorter arc is a limited one
_STRONG = 95.0  # the percentile of the image from which a pixel belongs to a strong feature
_FARTHEST = 0.2  # of the frame, within which a view's best match is sought
_LIKELY = 6.0  # times the shifts so far; a match that is further off must be the better
_STEPS = 3  # of the reconstruction without negative values
_HISTORY = 8  # rounds, that Anderson's method combines
_LONGEST_STEP = 2.0  # pixels; beyond that, a view's change is no longer its gradient
_SETTLED = 0.003  # pixels, of a round's typical change
_DAMPING = 0.01  # of the mean view's detail; one with little along an axis is not moved far on it
_STRIPS = 16  # of columns; every other one makes a second, independent estimate


class Matcher:
    """Matches (views, rows, columns) of attenuation with the projections of their own image.

    With a 2D geometry, each row is a slice.
    """

    def __init__(self, frames: Array, geometry: Geometry, move: Move, vertical: bool) -> None:
        from scipy.ndimage import gaussian_filter, gaussian_filter1d

        sampling, columns = Sampling(geometry), frames.shape[2]
        self._move, self._axes = move, 1 + vertical
        self._frames = gaussian_filter(frames, (0, _BLUR * vertical, _BLUR), mode="nearest")
        self._taper = np.ones(columns, np.float32)
        edges = abs(self._frames[..., [0, -1]]).mean(axis=(0, 1))[sampling.far_edges]
        is_cut_off = edges.max() > SIGNAL / 3 * np.percentile(abs(self._frames[::4]), 99)
        self._is_complete = bool(not is_cut_off and sampling.arc > _HALF_TURN * np.pi)
        self._is_cut_off = is_cut_off
        if is_cut_off:
            self._frames -= gaussian_filter1d(self._frames, _HIGH_PASS * columns, mode="nearest")
            rise = np.sin(np.pi / 2 * np.minimum((np.arange(columns) + 0.5) * 8 / columns, 1)) ** 2
            for is_far, side in zip(sampling.far_edges, (rise, rise[::-1]), strict=True):
                self._taper *= side if is_far else 1
        ramp = RampFilter(geometry, sampling.window, tails=False, long=geometry.ndim == 3)
        self._A, self._F = pair(geometry, "filtered", fastest_engine(geometry), "cpu", ramp)
        self._support = field_of_view(geometry, sampling.radius).astype(np.float32)
        # Only under parallel rays is a sinusoid just a move of the image, which nothing would hold.
        waves = np.stack([np.cos(sampling.orbit.angles), np.sin(sampling.orbit.angles)], axis=1)
        self._waves = np.linalg.qr(waves)[0] * (not geometry.divergent)

    def search(self, shifts: Array) -> Array:
        """The (views, 2) shifts, with each view that matches better far away moved there."""
        from scipy import fft

        frames = self._move(self._frames, shifts) * self._taper
        _, rows, columns = frames.shape
        reaches = int(_FARTHEST * rows) * (self._axes - 1), int(_FARTHEST * columns)
        shape = rows + reaches[0], columns + reaches[1]
        own, model = (fft.rfft2(each, shape) for each in (frames, self._model(frames)))
        down, across = (np.arange(-reach, reach + 1) for reach in reaches)
        matches = fft.irfft2(own * model.conj(), shape)[:, down[:, None], across]
        lengths = np.hypot(
            down[:, None] + shifts[:, 1, None, None], across + shifts[:, 0, None, None]
        )
        matches *= np.exp(-0.5 * (lengths / (_LIKELY * max(shifts.std(), 1))) ** 2)
        best = np.divmod(matches.reshape(len(frames), -1).argmax(axis=1), len(across))
        jumps = np.stack([across[best[1]], down[best[0]]], axis=1)
        return np.asarray(shifts + jumps * (abs(jumps).max(axis=1, keepdims=True) > 1))

    def refine(self, shifts: Array, rounds: int) -> tuple[Array, Array]:
        """Improve (views, 2) shifts in columns and rows, and give each kind's standard error."""
        tried, changes = list[Array](), list[Array]()
        for _ in range(rounds):
            change, error = self._change(shifts)
            if tried and np.linalg.norm(change) > 2 * np.linalg.norm(changes[-1]):
                tried, changes = [], []  # the extrapolation went too far
            tried, changes = [*tried[-_HISTORY:], shifts], [*changes[-_HISTORY:], change]
            step = (_extrapolated(tried, changes) - shifts).clip(-_LONGEST_STEP, _LONGEST_STEP)
            shifts = shifts + step
            if np.sqrt(np.mean(step**2)) < _SETTLED:
                break
        return shifts, error

    def _change(self, shifts: Array) -> tuple[Array, Array]:
        """One round's change of the shifts, and the standard error that the data's halves show."""
        frames = self._move(self._frames, shifts) * self._taper
        model = frames - self._unexplained(frames) if self._is_complete else self._model(frames)
        margin = min(int(np.ceil(abs(shifts[:, 1]).max())), (frames.shape[1] - 1) // 3)
        rows = slice(margin, frames.shape[1] - margin)  # the others were moved in from outside
        residual = (frames - model)[:, rows]
        slopes = [np.gradient(model, axis=axis)[:, rows] for axis in (2, 1)[: self._axes]]
        pulls = np.stack([np.einsum("vrc,vrc->vc", each, residual) for each in slopes], axis=1)
        normal = np.array([[_products(a, b) for a in slopes] for b in slopes]).T
        normal += np.eye(self._axes) * (_DAMPING * np.trace(normal.mean(axis=0)) + 1e-300)
        strips = np.arange(frames.shape[2]) * _STRIPS // frames.shape[2] % 2
        halves = np.stack([pulls[..., strips == half].sum(axis=2) for half in (0, 1)], axis=2)
        first, second = -np.linalg.solve(normal, halves).transpose(2, 0, 1)
        change, error = np.zeros_like(shifts), np.zeros(2)
        change[:, : self._axes] = first + second
        error[: self._axes] = np.diff(first - second, axis=0).std(axis=0) / np.sqrt(2)
        change[:, 0] -= self._waves @ (self._waves.T @ change[:, 0])
        change[:, 1] -= change[:, 1].mean()
        return change, error

    def _unexplained(self, frames: Array) -> Array:
        """What FBP's image does not give back; twice, so that FBP's own errors hardly remain."""
        for _ in range(2):
            frames = frames - self._projected(self._image_of(frames))
        return frames

    def misfit(self, shifts: Array) -> float:
        """The power of what the projections leave unexplained, in the middle rows."""
        frames = self._move(self._frames, shifts) * self._taper
        left = self._unexplained(frames) if self._is_complete else frames - self._model(frames)
        margin = left.shape[1] // 4
        return float(np.mean(np.square(left[:, margin : left.shape[1] - margin]), dtype=float))

    def _model(self, frames: Array) -> Array:
        """The projections of an image that cannot fit just any drift."""
        if self._is_cut_off:
            return self._strong_model(frames)
        image, model = np.zeros((), frames.dtype), np.zeros_like(frames)
        for _ in range(_STEPS):
            image = np.maximum(image + self._image_of(frames - model), 0)
            model = self._projected(image)
        return model

    def _strong_model(self, frames: Array) -> Array:
        """The projections of the strongest features, scaled to each view. They may be pores."""
        image = self._image_of(frames)
        image /= abs(image).max() or 1
        least = np.percentile(abs(image), _STRONG) + 1e-6
        image = np.maximum(image, 0) if np.sum(image**3) > 0 else np.minimum(image, 0)
        model = self._projected(image**3 / (image**2 + least**2)) * self._taper
        gains = _products(model, frames) / (_products(model, model) + 1e-300)
        return np.asarray(gains[:, None, None].astype(model.dtype) * model)

    def _image_of(self, frames: Array) -> Array:
        """The filtered back projection of the frames, as (slices, y, x)."""
        if self._A.geometry.ndim == 3:
            return np.asarray(self._support * (self._F @ frames))
        sinograms = np.ascontiguousarray(frames.swapaxes(0, 1)).reshape(frames.shape[1], -1)
        images = self._F._on_batch(sinograms).reshape(-1, *self._support.shape)
        return np.asarray(self._support * images)

    def _projected(self, image: Array) -> Array:
        if self._A.geometry.ndim == 3:
            return np.asarray(self._A @ image)
        sinograms = self._A._on_batch(image.reshape(len(image), -1))
        return sinograms.reshape(len(image), *self._A.output_shape).swapaxes(0, 1)


def _products(one: Array, other: Array) -> Array:
    """The inner product of the two arrays within each view."""
    return np.asarray(np.einsum("vrc,vrc->v", one, other), float)


def _extrapolated(tried: list[Array], changes: list[Array]) -> Array:
    """The mix of the rounds whose change is least, with that change made."""
    after = np.array([(x + f).ravel() for x, f in zip(tried, changes, strict=True)])
    if len(tried) > 1:
        differences = np.diff([f.ravel() for f in changes], axis=0)
        shares = np.linalg.lstsq(differences.T, changes[-1].ravel(), rcond=1e-4)[0]
        after[-1] -= shares @ np.diff(after, axis=0)
    return np.asarray(after[-1]).reshape(tried[-1].shape)
