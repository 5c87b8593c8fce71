"""Frames that are sinograms, as the rows and the views of the file are the other way round."""

from __future__ import annotations

from abba._checks import Array
from abba._findings import Finding, Kind
from abba._statistics import coarse, deviation

_SAME_MASS = 0.03  # relative; the views of a whole object differ in mass by less
_CLEARLY = 4.0  # times as much
_MOVES = 0.01  # of the variance; a pattern that changes less from line to line stands still

SINOGRAMS = Kind(
    "frames-look-like-sinograms",
    "each frame looks like a sinogram, as its rows differ but all see the same mass; {remedy}",
    "pass --axes {axes}",
    "serious",
)


def find_sinogram_pages(frames: Array, axes: str) -> list[Finding]:
    """A finding with these `axes`, if a few whole frames of attenuation behave as sinograms do.

    Turning moves an object's mass along the lines and keeps its sum. So the lines of a sinogram
    differ and have one sum, while the frames either differ in that sum or hardly at all.
    """
    lines = coarse(frames, 64)
    masses, noise = lines.mean(axis=2), deviation(lines[0], 0) ** 2
    if not (mass := masses.mean()) > 0 or not (total := lines.var()) > 0:
        return []
    by_lines, by_frames = (max(lines.var(axis=axis).mean() - noise, 0) / total for axis in (1, 0))
    mass_by_lines, mass_by_frames = (masses.std(axis=axis).mean() / mass for axis in (1, 0))
    if by_lines < _MOVES or mass_by_lines > _SAME_MASS:
        return []
    are_slices = mass_by_frames > _CLEARLY * max(mass_by_lines, _SAME_MASS / 2)
    return [SINOGRAMS(axes=axes)] if are_slices or by_frames < by_lines / _CLEARLY**2 else []
