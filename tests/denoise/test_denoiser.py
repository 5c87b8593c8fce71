"""`abba.denoise`: the compiled passes, beside their NumPy twin."""

import numpy as np
import pytest
from scipy import ndimage

import abba
from abba._denoise.compiled import cells_of, denoised, surroundings
from abba._denoise.design import VOLUME, NoiseSpectrum
from abba.reference._denoise import passes


def problem(shape, seed=0):
    """A blocky image with coloured noise, and a sample of that noise."""
    random = np.random.default_rng(seed)
    phases = 1.0 * (ndimage.gaussian_filter(random.normal(size=shape), 2) > 0)
    truth = ndimage.gaussian_filter(phases, 0.6)  # as a scanner blurs its edges
    sample = (*[6] * (len(shape) - 2), 40, 40)
    noise, sample = (0.1 * np.diff(random.normal(size=s), prepend=0) for s in (shape, sample))
    return truth, (truth + noise).astype("f4"), sample


@pytest.mark.parametrize(
    "shape", [(20, 131), (1, 1), (3, 2), (2, 70, 9), (3, 17, 33), (4, 5, 5), (9, 66, 21)], ids=str
)
def test_the_core_matches_the_reference(simd, shape):
    _, image, sample = problem(shape)
    result = abba.denoise(image, sample)
    assert (result.shape, result.dtype) == (shape, np.float32)
    # A coefficient within rounding of its threshold may fall on either side.
    np.testing.assert_allclose(result, abba.reference.denoise(image, sample), atol=1e-3)
    assert np.median(abs(result - abba.reference.denoise(image, sample))) < 1e-6


def test_neighbouring_slices_help():
    truth, image, sample = problem((12, 64, 64))
    together = abba.rre(abba.denoise(image, sample), truth)
    singly = abba.rre([abba.denoise(each, sample[0]) for each in image], truth)
    assert together < singly < 0.9 * abba.rre(image, truth)


@pytest.mark.parametrize("denoise", [abba.denoise, abba.reference.denoise])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_without_noise_nothing_changes(denoise, dtype):
    _, image, sample = problem((5, 20, 20))
    image = image.astype(dtype) / 3
    for result in (denoise(image, 0 * sample), denoise(image, sample, strength=0)):
        np.testing.assert_array_equal(result, image, strict=True)


@pytest.mark.parametrize("scale", [1e-18, 1e18])
def test_units_do_not_matter(scale):
    _, image, sample = problem((5, 20, 20))
    expected = abba.denoise(image, sample)
    assert abba.rre(abba.denoise(scale * image, scale * sample) / scale, expected) < 1e-4


def test_there_is_no_block_pattern_and_the_mean_is_kept():
    _, image, sample = problem((12, 150, 150))
    shifted = abba.denoise(image[1:, 3:, 5:], sample)
    result = abba.denoise(image, sample)
    np.testing.assert_allclose(shifted[8:, 10:, 10:], result[9:, 13:, 15:], atol=1e-5)
    assert result.mean() == pytest.approx(image.mean(), rel=1e-3)


def test_a_pixel_depends_on_its_halo_alone_and_not_on_the_threads(threads):
    _, image, sample = problem((30, 70, 140))
    noise, halo = NoiseSpectrum.of(sample, VOLUME), VOLUME.halo
    levels = list(np.random.default_rng(0).uniform(0.5, 2, (30, *cells_of(image.shape))))
    threads(1)
    whole = denoised(list(image), range(30), noise, levels)
    threads(3)
    for reach, same in ((halo, True), (halo - 1, False)):
        near = slice(12 - reach, 15 + reach)
        part = denoised(list(image[near]), range(reach, reach + 3), noise, levels[near])
        assert np.array_equal(part, whole[12:15]) == same


def test_levels_scale_the_noise_and_the_support_stays_empty():
    _, image, sample = problem((6, 200, 300))
    support = np.zeros((200, 300), "f4")
    support[20:60, 30:120] = 1
    image *= support
    levels = [np.full(cells_of(image.shape), 4.0)] * 6
    result = denoised(list(image), range(6), NoiseSpectrum.of(sample, VOLUME), levels, support)
    np.testing.assert_allclose(result, support * abba.denoise(image, 2 * sample), atol=1e-5)


@pytest.mark.parametrize(
    ("image", "noise", "message"),
    [
        (np.ones(9), np.ones((20, 20)), r"image has shape \(9,\)"),
        (np.ones((5, 9, 9)), np.ones((20, 20)), r"at least \(4, 16, 16\)"),
        (np.ones((9, 9)), np.ones((20, 3)), r"at least \(16, 16\)"),
        (np.ones((9, 9)), np.full((20, 20), np.nan), "noise has 400 NaN"),
    ],
)
def test_bad_input_is_named(image, noise, message):
    with pytest.raises(ValueError, match=message):
        abba.denoise(image, noise)


def on_three_scales(image, sample, wanted=None, support=None):
    noise, levels = (
        NoiseSpectrum.of(sample, VOLUME, 3),
        [np.ones(cells_of(image.shape))] * len(image),
    )
    return denoised(list(image), wanted or range(len(image)), noise, levels, support)


@pytest.mark.parametrize("shape", [(4, 5, 5), (9, 66, 21), (5, 33, 48)], ids=str)
def test_three_scales_match_the_reference(simd, shape):
    _, image, sample = problem(shape)
    difference = on_three_scales(image, sample) - passes(image, NoiseSpectrum.of(sample, VOLUME, 3))
    assert abs(difference).max() < 2e-3 and np.median(abs(difference)) < 1e-5


def test_three_scales_remove_noise_that_is_coarser_than_a_block():
    noise, sample = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(2, 8, 96, 96)), (0, 0.7, 2, 2)
    )
    image = (1 + noise).astype("f4")
    result = on_three_scales(image, sample)
    assert result.std() < 0.7 * abba.denoise(image, sample).std()
    assert result.mean() == pytest.approx(image.mean(), rel=1e-3)


def test_three_scales_need_no_more_slices_and_a_known_margin():
    _, image, sample = problem((20, 190, 200))
    whole = on_three_scales(image, sample, range(9, 11))
    np.testing.assert_array_equal(on_three_scales(image[1:19], sample, range(8, 10)), whole)
    region = slice(90, 100), slice(101, 108)
    (y, x), _ = surroundings(region, image.shape[1:], NoiseSpectrum.of(sample, VOLUME, 3))
    part = on_three_scales(image[:, y, x], sample, range(9, 11))
    assert part.size < whole.size
    inner = part[:, 90 - y.start : 100 - y.start, 101 - x.start : 108 - x.start]
    np.testing.assert_allclose(inner, whole[(..., *region)], atol=1e-6)
