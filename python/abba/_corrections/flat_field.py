"""From counts to transmission."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks, _core
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._options import CHOICE, option
from abba._per_row.flat_hits import without_hits

_COUNTS = 50  # a flat above this is in counts, and not normalized

Series = tuple[tuple[int, float], ...]  # each one's first flat, and its time in views


@dataclass(frozen=True)
class FlatField(Correction):
    """Divides by the flats. With several series of them, each view gets the flat of its time."""

    name = "flat"
    options = {
        "interpolate_flats": option(
            "auto", CHOICE, "Interpolate between flats from before and after the scan."
        ),
        "screen_flats": option(
            "auto", CHOICE, "Leave out lit darks, flats that show an object, and hits in either."
        ),
    }

    series: Series = ()  # its flats are counted without those that are left out
    bad_flats: tuple[int, ...] = ()  # these frames are left out
    bad_darks: tuple[int, ...] = ()
    without_hits: bool = False  # whether each row of the others is searched for stray hits

    def sound_frames(self, block: Block) -> tuple[Array | float, Array | float]:
        """The block's flats and darks, without the frames and the readings that are left out."""
        assert block.flats is not None
        starts = [start for start, _ in self.series[1:]]
        return self._sound(block.flats, self.bad_flats, starts), self._sound(
            block.darks, self.bad_darks, []
        )

    def _sound(
        self, frames: Array | float, bad: tuple[int, ...], starts: list[int]
    ) -> Array | float:
        if not isinstance(frames, np.ndarray):
            return frames
        frames = np.delete(frames, bad, axis=0) if bad else frames
        if not self.without_hits:
            return frames
        return np.concatenate([*map(without_hits, np.split(frames, starts))])

    def apply(self, block: Block) -> None:
        readings = np.ascontiguousarray(block.values, np.float32)
        block.values = np.empty_like(readings)
        _core.calibrate(readings, self.tables(block), False, block.values)

    def tables(self, block: Block) -> tuple[Array, Array, Array]:
        """The flat of each series, the dark, and each view's place among the series.

        It also tells the block the transmission of one count.
        """
        flats, darks = self.sound_frames(block)
        frame = np.ones(block.values.shape[1:], np.float32)
        flat, dark = frame * _mean_frame(flats), frame * _mean_frame(darks)
        with np.errstate(invalid="ignore"):
            beam = (flat - dark).astype(float)
        if (beam > _COUNTS).any():
            block.one_count = 1 / np.maximum(np.nan_to_num(beam), 1)
        if not self.series:
            return flat[None], dark, np.zeros(len(block.views), np.float32)
        starts, times = zip(*self.series, strict=True)
        means = np.array([frame * _mean_frame(part) for part in np.split(flats, starts[1:])])
        return means, dark, np.interp(block.views, times, range(len(times))).astype(np.float32)


def _mean_frame(frames: Array | float) -> Array:
    mean = np.mean(frames, axis=0, dtype=float) if np.ndim(frames) else frames
    return np.asarray(mean, np.float32)


def flat_field(projections: ArrayLike, flats: ArrayLike, darks: ArrayLike = 0.0) -> Array:
    """The transmission (projections - dark) / (flat - dark). It is NaN where flat ≤ dark.

    Parameters
    ----------
    projections : array
    flats, darks : array or float
        One frame, several frames (which are averaged), or one level for all pixels.

    Examples
    --------
    >>> import abba
    >>> abba.prepare.flat_field([[60, 35]], flats=[110, 10], darks=10)
    array([[0.5, nan]])
    """
    data = _checks.projections("projections", projections)

    def mean_frame(name: str, frames: ArrayLike) -> Array:
        array = _checks.real_array(name, frames, data.dtype)
        frame = array.mean(axis=0, dtype=float) if array.ndim == data.ndim else array
        if frame.size != 1 and frame.shape != data.shape[1:]:
            raise ValueError(
                f"{name} has shape {array.shape} but a projection has {data.shape[1:]}"
            )
        return np.asarray(frame, data.dtype)

    with np.errstate(all="ignore"):
        dark = mean_frame("darks", darks)
        gain = mean_frame("flats", flats) - dark
        transmission = data - dark
        transmission /= np.where(gain > 0, gain, np.nan)
    return np.asarray(transmission)


def interpolated_flat_field(
    projections: ArrayLike, flats: ArrayLike, times: ArrayLike, darks: ArrayLike = 0.0
) -> Array:
    """`flat_field`, where each view has the flat of its own time.

    Parameters
    ----------
    flats : array
        One frame for each time.
    times : array
        Ascending, and counted in views: -0.5 is just before the first.

    Examples
    --------
    >>> import abba
    >>> abba.prepare.interpolated_flat_field([[50], [40]], [[100], [80]], times=[0, 1])
    array([[0.5],
           [0.5]])
    """
    data = _checks.projections("projections", projections)
    frames = _checks.real_array("flats", flats, data.dtype)
    when = _checks.real_array("times", times, float)
    if frames.shape != (when.size, *data.shape[1:]) or (np.diff(when) <= 0).any():
        raise ValueError(
            f"flats has shape {frames.shape} but must have a frame of {data.shape[1:]} for each of "
            f"the {when.size} times, which must ascend"
        )
    transmission = np.empty_like(data)
    dark = _checks.real_array("darks", darks, data.dtype)
    dark = dark.mean(axis=0) if dark.ndim == data.ndim else dark
    for view, place in enumerate(np.interp(np.arange(len(data)), when, np.arange(when.size))):
        before, after = frames[int(place)], frames[int(np.ceil(place))]
        gain = before + data.dtype.type(place % 1) * (after - before) - dark
        with np.errstate(all="ignore"):
            transmission[view] = (data[view] - dark) / np.where(gain > 0, gain, np.nan)
    return transmission
