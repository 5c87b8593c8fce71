"""A piece of one slice at several values of δ/β, for `abba check`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from abba._blocks import widened
from abba._checks import Array
from abba._corrections import paganin
from abba._corrections.phase import FRINGES, Optics, RetrievePhase
from abba._diagnose.beam.fringes import fringe_length
from abba._geometry import Geometry
from abba._geometry.circular import Circular
from abba._operators import projectors
from abba._scans.recipe import Recipe
from abba._scans.scan import Scan
from abba._scans.whole_frames import read_whole_frames

_FACTORS = (0.25, 0.5, 1.0, 2.0)  # of the likeliest δ/β
_USUAL_LENGTH = 4.0  # columns, where nothing suggests another
_REACH = 24  # rows on either side of the one that is shown; a longer filter repeats the last
_SIDE = 256  # pixels of the piece
_AT_ONCE = 1 << 23  # values


@dataclass(frozen=True)
class PhaseTrials:
    suggested: float | None  # the δ/β that just removes the fringes at the object's outer edges
    slices: dict[str, Array]  # by what they are called; the first is without retrieval


def phase_trials(scan: Scan, row: int, planar: Circular, kept: Array) -> PhaseTrials | None:
    """None unless the scan has fringes, or the user has given any of the flags for phase."""
    recipe, optics = scan._recipe, scan._optics
    has_fringes = any(finding.code == FRINGES.code for finding in scan.findings)
    if optics is None or not (has_fringes or scan.options.keys() & RetrievePhase.options.keys()):
        return None
    plain = replace(recipe.uncorrected(), bin_columns=1, bin_rows=1)
    sample = plain.apply(scan._watch.rows)[0]
    fitting = fringe_length(sample, lambda: _whole_frames(plain))
    used = recipe.correction(RetrievePhase)
    middle = used.lengths[1] if used else fitting or _USUAL_LENGTH
    if not used and (rounded := optics.delta_beta(middle)):
        middle = optics.length(rounded)
    lengths = [0.0, *(middle * np.sqrt(_FACTORS)).tolist()]
    sinograms = _filtered(plain, row, lengths, scan._slice_spacing is not None)[:, kept]
    piece = _piece_at_an_edge(planar, sinograms[-1])
    F = projectors(piece, "filtered", window="shepp-logan")[1]
    slices = {_name(optics, each): F @ b for each, b in zip(lengths, sinograms, strict=True)}
    return PhaseTrials(None if fitting is None else optics.delta_beta(fitting), slices)


def _name(optics: Optics, length: float) -> str:
    if not length:
        return "no phase retrieval"
    delta_beta = optics.delta_beta(length)
    return f"a filter of {length:.2g} pixels" if delta_beta is None else f"δ/β = {delta_beta:g}"


def _whole_frames(plain: Recipe) -> Array | None:
    if (block := read_whole_frames(plain)) is None:
        return None
    for correction in plain.corrections:
        correction.apply(block)
    return block.values


def _filtered(plain: Recipe, row: int, lengths: list[float], has_rows: bool) -> Array:
    """(lengths, views, columns): the row after each filter."""
    frames = plain.projections
    views, height, width = frames.shape
    rows = widened(range(row, row + 1), _REACH * has_rows, range(height))
    own, step = slice(rows.index(row), rows.index(row) + 1), _AT_ONCE // (len(rows) * width) + 1
    out = np.empty((len(lengths), views, 1, width), np.float32)
    for first in range(0, views, step):
        some = range(views)[first : first + step]
        values = replace(plain, projections=frames.only(*some)).apply(rows)[0]
        for sinogram, length in zip(out, lengths, strict=True):
            sizes = (length * (len(rows) > 1), length)
            sinogram[first : first + step] = paganin.filtered(values, sizes, own)
    return out[:, :, 0]


def _piece_at_an_edge(planar: Circular, sinogram: Array) -> Geometry:
    """The geometry of a piece of the slice that has the object's left edge, at full resolution."""
    whole = planar.replace(image_shape=None, pixel_size=None)
    size = whole.image_shape[0]
    side = min(size, _SIDE)
    rows = slice((size - side) // 2, (size + side) // 2)
    line = whole._cropped(slice(size // 2, size // 2 + 1), slice(0, size))
    profile = (projectors(line, "filtered", window="hann")[1] @ sinogram)[0]
    left = int(np.clip(np.argmax(profile > profile.max() / 3) - side // 8, 0, size - side))
    return whole._cropped(rows, slice(left, left + side))
