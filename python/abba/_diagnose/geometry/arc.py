"""Whether evenly spaced views cover the arc, and come in the order, that they are said to."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.detector.stray_frames import JUMP, distance, jumps, shapes_of
from abba._diagnose.estimate import Estimate
from abba._diagnose.geometry.parallel_views import ParallelViews
from abba._geometry.circular import Circular
from abba._operators.redundancy import TURN
from abba._statistics import coarse

FEWEST = 36  # views; with fewer, each differs from the next as much as from a distant one
_EVEN = 0.5  # of the mean step, by which the steps may differ
_SAME = 0.5  # of the squared change from one view to the next: it is the same view
_NO_STEP = 0.4  # steps across the seam; an ordinary seam has one
_OTHER = 12.0  # times the squared change from one view to the next: it is no neighbour
_NEIGHBOUR = 2.0  # times that change, within which a view is found again
_STILL = 3e-5  # of the variance; a step is taken to be at least this, as a rod may have none
_MATTERS = np.deg2rad(0.2)  # of a full turn; less moves the rim by under 0.1% of the image
_OF_A_STEP = 0.12  # the interpolation between views can feign so much of a lag
_BLURRED = 2.3  # times the error that the seam's noise would give if its blur left it white
_MIRRORED = 0.5  # of the misfit without mirroring; symmetric views fit alike either way
_WHOLE = 0.05  # relative; the views of an object that leaves the detector differ more in mass
_NO_RIM = 0.03  # of the peak; and they have more than this at the detector's edges
_FITS = 3.0  # times the noise; moments that miss by more do not follow that arc either
_MISSES = 2.5  # times that misfit, which the declared arc must have


def is_even(angles: Array) -> bool:
    steps = np.diff(angles)
    return len(angles) >= FEWEST and bool(np.ptp(steps) < _EVEN * abs(steps.mean()))


def sweeps_in(rows: Array, angles: Array) -> int | None:
    """How many times the scan starts over, if the angles say that it never does."""
    shapes = shapes_of(rows)
    starts = np.flatnonzero(jumps(shapes, angles) > JUMP) + 1
    count = len(starts) + 1
    if not 2 <= count <= len(rows) // 8:
        return None
    regular = abs(starts - len(rows) * np.arange(1, count) / count).max() <= 1
    again = distance(shapes[starts], shapes[0]) < distance(shapes[starts], shapes[starts - 1]) / 2
    return count if regular and again.all() else None


def halves_are_mirrored(rows: Array) -> bool:
    """Whether the second half of the views is the first one mirrored, and not just shifted."""
    half = len(rows) // 2
    some = np.arange(0, half, half // 12 + 1)
    pairs = list(zip(_frames(rows[some]), _frames(rows[some + half]), strict=True))
    mirrored, plain = (
        np.median([_misfits(first[:, ::way], second[None], True) for first, second in pairs])
        for way in (-1, 1)
    )
    return bool(mirrored < _MIRRORED * plain)


def ends_alike(rows: Array) -> bool:
    """Whether the last view leads up to the first, as in a full turn."""
    first, second, before, last = _frames(rows[[0, 1, -2, -1]])
    step = max(np.var(first - second), np.var(last - before), _STILL * first.var())
    return bool(np.var(last - first) < _NEIGHBOUR * step)


def _misfits(first: Array, others: Array, shift: bool) -> Array:
    """The least squared difference of each frame from the first, over shifts of it sideways."""
    if not shift:
        return np.asarray(np.var(others - first, axis=(1, 2)))
    columns = first.shape[-1]
    taper = np.ones(columns)
    spectra = [np.fft.rfft(a, 2 * columns) for a in (taper, first, first**2, others, others**2)]
    one, p, pp, q, qq = spectra[0], *(s.conj() for s in spectra[1:3]), *spectra[3:]

    def lagged(spectrum: Array) -> Array:
        shifts = np.arange(-(columns // 4), columns // 4 + 1)
        return np.fft.irfft(spectrum)[..., shifts]

    count = lagged(one.conj() * one) * len(first)
    squares = lagged(pp.sum(0) * one + one.conj() * qq.sum(1) - 2 * (p * q).sum(1))
    sums = lagged(p.sum(0) * one - one.conj() * q.sum(1))
    values = (squares - sums**2 / count) / count
    at = np.clip(values.argmin(axis=1), 2, values.shape[1] - 3)
    # A quartic through five shifts, as the least may lie between them and be far below them.
    near = np.take_along_axis(values, at[:, None] + np.arange(-2, 3), axis=1)
    fine = np.vander(np.linspace(-1, 1, 41), 5) @ np.linalg.solve(
        np.vander(np.arange(-2, 3.0)), near.T
    )
    return np.asarray(np.maximum(fine.min(axis=0), 0))


def _frames(rows: Array) -> Array:
    from scipy.ndimage import gaussian_filter1d

    some = coarse(rows[:, :: rows.shape[1] // 3 + 1], 512)
    return np.asarray(gaussian_filter1d(some, 1.5, mode="nearest"))


def seam(rows: Array, half: bool) -> float:
    """The steps from the last view to the first one (mirrored, after `half` a turn)."""
    early, late = _frames(rows[:6]), _frames(rows[:-7:-1])
    early = early[..., ::-1] if half else early
    across = np.array([_misfits(frame, late, half) for frame in early])
    gaps = np.add.outer(range(6), range(6))
    own = [
        np.mean([_misfits(end[0], end[gap:][:1], half) for end in (early, late)])
        for gap in range(1, 6)
    ]
    crossing = sum(across[gaps == gap].mean() for gap in range(1, 5))
    growth = own[-1] - own[0]
    return float((crossing - sum(own[:-1])) / growth) if growth > own[0] / 2 else float("nan")


def views_per_turn(rows: Array, expected: float, half: bool) -> float | None:
    """Where the first view comes again (mirrored, after `half` a turn), if not where expected.

    NaN if it does not come at all.
    """
    views = len(rows)
    if round(expected) > views:
        return None
    due = min(round(expected), views - 1)
    early, late = _frames(rows[:3]), _frames(rows[due - 2 : due + 1])[::-1]
    steps = np.array([_misfits(end[0], end[1:], half) for end in (early, late)])
    first = early[0, :, ::-1] if half else early[0]
    there = _misfits(first, late[:1], half)[0]
    repeats = round(expected) == views and there < _SAME * steps[:, 0].min()
    if repeats and abs(seam(rows, half)) < _NO_STEP:
        return views - 1.0
    step = max((steps / [1, 3]).max(), _STILL * early.var())
    if there < _OTHER * step:
        return None
    earliest = int(0.6 * due)
    misfits = _misfits(first, _frames(rows[earliest:]), half)
    at = int(misfits.argmin())
    if misfits[at] > _NEIGHBOUR * step:
        return float("nan")
    if 0 < at < len(misfits) - 1:
        before, least, after = misfits[at - 1 : at + 2]
        return float(earliest + at + (before - after) / (2 * (before - 2 * least + after) or 1))
    return float(earliest + at)


def seam_shows(speed: Estimate, rows: Array, geometry: Circular) -> bool:
    """Whether a full turn's last views lead up to its first as they would at this speed.

    A sample that moves makes opposite rays lag too, but by another angle than it does here.
    """
    from scipy.ndimage import gaussian_filter1d

    rays = ParallelViews(coarse(rows.mean(axis=1), 256), geometry.angles, 0.0)
    excess = Estimate(TURN * (speed.value - 1), TURN * speed.deviation)
    if abs(excess.value) < max(_MATTERS, _OF_A_STEP * rays.step):
        return False
    gap, near = TURN - rays.span, rays.step * np.array([0, 2, 4])
    directions = np.r_[near - gap / 2, rays.span + gap / 2 - near]
    views = gaussian_filter1d(rays.at(directions, None, reach=gap)[0], 1.5, mode="nearest")
    first, early, later, last, late, earlier = views - views.mean(axis=1, keepdims=True)
    # The two ends give the slope with independent noise.
    own, other = (later - early) / near[1], (late - earlier) / near[1]
    if not (stiffness := own @ other) > 0:
        return True
    slope = (own + other) / 2
    value = (last - first) @ slope / stiffness
    votes = (last - first - value * slope) * slope / stiffness
    scatter = np.linalg.norm([part.sum() for part in np.array_split(votes, 16)])
    noise = _BLURRED * np.std(last - first - value * slope) * np.linalg.norm(slope) / stiffness
    seam = Estimate(float(value), float(max(scatter, noise)))
    return abs(seam.value / excess.value - 1) < 1 / 2 or seam.agrees_with(excess)


def speed_by_moments(rows: Array, angles: Array) -> float | None:
    """What the angles must be multiplied by, for a parallel scan with no opposite rays.

    The n-th moment of a view is a trigonometric polynomial of the angle, with the orders
    n, n - 2, … (Helgason and Ludwig). That needs the whole object on the detector.
    """
    views = coarse(rows.mean(axis=1), 256)
    mass = views.sum(axis=1)
    if (
        mass.min() <= 0
        or np.ptp(mass) > _WHOLE * mass.mean()
        or abs(views[:, [0, -1]]).mean() > _NO_RIM * views.max()
    ):
        return None
    shares, position = views / mass[:, None], np.linspace(-1, 1, views.shape[1])
    middle = shares @ position
    moments = [
        middle,
        *(np.sum(shares * (position - middle[:, None]) ** n, axis=1) for n in (2, 3, 4)),
    ]
    noises = [max(np.mean(np.diff(moment, 3) ** 2) / 20, 1e-14) for moment in moments]

    def misfit(speed: float) -> float:
        total = 0.0
        for n, (moment, noise) in enumerate(zip(moments, noises, strict=True), 1):
            orders = np.arange(n, -1, -2) if n > 1 else np.arange(2)
            phases = np.outer(speed * angles, orders)
            design = np.hstack([np.cos(phases), np.sin(phases[:, orders > 0])])
            total += (
                np.mean((moment - design @ np.linalg.lstsq(design, moment, rcond=None)[0]) ** 2)
                / noise
            )
        return total / len(moments)

    speeds = np.linspace(0.5, 1.0, 101)
    misfits = [misfit(speed) for speed in speeds]
    best = int(np.argmin(misfits))
    inside = 0 < best < len(speeds) - 4
    clear = inside and misfits[best] < _FITS and misfits[-1] > _MISSES * misfits[best]
    return float(speeds[best]) if clear else None
