"""A piece of one slice at several values of δ/β, by which a user can choose that value."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from abba._api.loading import Scan, survey_of
from abba._blocks import widened
from abba._checks import Array
from abba._corrections import paganin
from abba._corrections.curved import Flatten
from abba._corrections.phase import Optics, RetrievePhase
from abba._decide.scan.corrections.phase import FRINGES, optics_of
from abba._decide.scan.whole_frames import read_whole_frames
from abba._diagnose.beam.fringes import fringe_length
from abba._geometry import Geometry
from abba._geometry.circular import Circular
from abba._geometry.trajectories import Trajectory
from abba._operators import projectors
from abba._scans.recipe import Recipe
from abba.frontend._section import rays_of_a_row, shown_row

_FACTORS = (0.25, 0.5, 1.0, 2.0)  # of the likeliest δ/β
_USUAL_LENGTH = 4.0  # columns, where nothing suggests another
_REACH = 24  # rows on either side of the one that is shown; a longer filter repeats the last
_SIDE = 256  # pixels of the piece
_AT_ONCE = 1 << 23  # values


@dataclass(frozen=True, eq=False)
class PhaseTrials:
    """A piece of the `Section` by FBP at full resolution, with several filters for its phase.

    Attributes
    ----------
    suggested : float or None
        The δ/β that just removes the fringes at the object's outer edges, if that is known.
    slices : dict
        The pieces, by their titles. The first has no phase retrieval.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> optics = {"energy": 20, "propagation": 10, "pixel_size": 0.001}
    >>> scan = abba.load_scan("scan.npy", arc=180, delta_beta=100, **optics)
    >>> list(abba.frontend.phase_trials(scan).slices)
    ['no phase retrieval', 'δ/β = 25', 'δ/β = 50', 'δ/β = 100', 'δ/β = 200']
    """

    suggested: float | None
    slices: dict[str, Array]


def phase_trials(scan: Scan) -> PhaseTrials | None:
    """The `PhaseTrials` of a scan that has fringes, or that was given an option for its phase.

    Other scans have none, and neither have helices, laminography and curved detectors.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> abba.frontend.phase_trials(scan) is None
    True
    """
    recipe = scan._recipe
    if isinstance(scan.geometry, Trajectory) or recipe.correction(Flatten):
        return None
    has_fringes = any(finding.code == FRINGES.code for finding in scan.findings)
    if not (has_fringes or scan.options.keys() & RetrievePhase.options.keys()):
        return None
    optics = optics_of(survey_of(scan))
    plain = replace(recipe.uncorrected(), bin_columns=1, bin_rows=1)
    sample = plain.apply(scan._watch.rows)[0]
    fitting = fringe_length(sample, lambda: _whole_frames(plain))
    used = recipe.correction(RetrievePhase)
    middle = used.lengths[1] if used else fitting or _USUAL_LENGTH
    if not used and (rounded := optics.delta_beta(middle)):
        middle = optics.length(rounded)
    lengths = [0.0, *(middle * np.sqrt(_FACTORS)).tolist()]
    has_rows = scan._slice_spacing is not None
    sinograms = _filtered(plain, shown_row(scan), lengths, has_rows)[:, recipe.kept_views]
    piece = _piece_at_an_edge(rays_of_a_row(scan, shown_row(scan)), sinograms[-1])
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
    """The row's sinogram after each filter, as (lengths, views, columns)."""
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
