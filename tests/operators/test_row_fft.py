"""The core's FFT of rows, against NumPy's."""

import numpy as np
import pytest

import abba
from abba import _core

LENGTHS = [2, 6, 10, 16, 30, 48, 250, 360, 1024, 2430]
TYPES = [(np.float32, 1e-6), (np.float64, 1e-14)]


def in_every_layout(values):
    """The same (views, rows, columns), with each axis in turn as the fastest, and with gaps."""
    for order in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        yield np.ascontiguousarray(values.transpose(order)).transpose(np.argsort(order))
    yield values.repeat(2, axis=2)[..., ::2]


@pytest.mark.parametrize(("dtype", "rounding"), TYPES)
def test_rows_are_convolved_in_any_layout(simd, dtype, rounding):
    random = np.random.default_rng(0)
    for length in LENGTHS:
        columns, left, width = length // 2, length // 5, length - length // 4
        rows = random.standard_normal((3, 21, columns)).astype(dtype)
        response = random.random(length // 2 + 1).astype(dtype)
        padded = np.pad(rows.astype(float), [(0, 0), (0, 0), (left, 0)])
        expected = np.fft.irfft(np.fft.rfft(padded, length) * response, length, norm="forward")
        outs = in_every_layout(np.full((3, 21, width), np.nan, dtype))
        for given, out in zip(in_every_layout(rows), outs, strict=True):
            _core.RowFft(length).convolve(given, left, response, out)
            assert abba.rre(out, expected[..., :width]) < rounding, length


@pytest.mark.parametrize(("dtype", "rounding"), TYPES)
def test_spectra_repeat_beyond_a_period(simd, dtype, rounding):
    random = np.random.default_rng(1)
    for length in LENGTHS:
        rows, weights = random.standard_normal((2, 37, length - 1)).astype(dtype)
        factors = random.standard_normal((37, 2 * (length + 3)), np.float32)
        out = np.empty(factors.shape, dtype)
        _core.RowFft(length).spectra(rows[None], weights, factors, out)
        spectra = np.fft.fft(rows.astype(float) * weights, length)
        expected = spectra[:, np.arange(length + 3) % length] * factors.view(np.complex64)
        assert abba.rre(out, np.ascontiguousarray(expected).view(float)) < rounding, length


def test_a_length_or_rows_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="prime factor"):
        _core.RowFft(14)
    rows = np.ones((1, 2, 8))
    with pytest.raises(ValueError, match="do not fit"):
        _core.RowFft(8).convolve(rows, 1, np.ones(5), rows.copy())
