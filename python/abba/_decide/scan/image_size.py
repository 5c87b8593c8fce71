"""Settles how many pixels the image has across."""

from __future__ import annotations

import math

import numpy as np

from abba import _checks
from abba._decide.scan.survey import Survey
from abba._geometry.angles import covered_arc

_FULL_TURN = math.radians(350)
_OFFSET = 0.1  # of the width, by which the two sides of an offset detector differ at least


def settle_image_size(survey: Survey) -> None:
    """Settle on the size that was asked for, or else on one that covers what the detector sees."""
    options, frames = survey.options, survey.contents.projections
    factor = _checks.count("bin", options.bin, most=frames.shape[2])
    if options.image_size:
        survey.image_size = options.image_size
        return
    assert survey.axis is not None
    angles, placement, columns = survey.kept_angles(), survey.placement, frames.shape[2] // factor
    center = (survey.axis.center - (factor - 1) / 2) / factor
    # Margins that abba left out by itself do not change the image's size.
    uncropped = survey.readings.projections.shape[2] // factor
    seen = float(uncropped if options.columns == "auto" else columns)
    # In a full turn, the long side of an offset detector sweeps the whole field.
    turned = angles if placement.heights is None else np.unwrap(angles)
    if covered_arc(turned) > _FULL_TURN and abs(2 * center + 1 - columns) > _OFFSET * columns:
        seen = max(seen, 2 * max(center + 0.5, columns - 0.5 - center))
    pixel = placement.pixel_size * factor / placement.planar(angles, columns).magnification
    survey.image_size = max(math.ceil(seen * pixel / (options.voxel_size or pixel) - 1e-6), 1)
