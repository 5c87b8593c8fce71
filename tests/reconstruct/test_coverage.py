"""What a scan leaves unseen or unexplained is named."""

import numpy as np

import abba
from abba._reconstruct import coverage


def test_only_a_short_arc_or_a_large_residual_is_named():
    def limited(degrees):
        return coverage.find_limited_angle(abba.ParallelBeam(np.deg2rad(np.arange(degrees)), 32))

    assert limited(120), "120° are limited"
    assert not limited(170), "170° are not"
    assert coverage.find_large_residual(0.5), "half unexplained is much"
    assert not coverage.find_large_residual(0.15), "15% is not"
