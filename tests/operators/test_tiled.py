"""The cone beam's tiled back projector, against the direct one and the true object."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import abba
from abba._operators import fastest_engine
from problems import lopsided, views
from simulations.solids import disc, project


def cone(angles, detectors=(56, 64), shape=None, **options):
    return abba.ConeBeam(angles, detectors, shape, **{"source_origin": 180.0} | options)


def moved(geometry, change):
    vectors = geometry.vectors.reshape(-1, 4, 3).copy()
    change(vectors)
    shapes = {"detectors": geometry.detectors, "image_shape": geometry.image_shape}
    return abba.Geometry(vectors.reshape(-1, 12), divergent=True, **shapes)


def roll_and_shift(vectors):
    across, up = vectors[:, 2].copy(), vectors[:, 3].copy()
    vectors[:, 2], vectors[:, 3] = across + 0.02 * up, up - 0.02 * across
    vectors[:, 1] += np.random.default_rng(0).uniform(-2, 2, (len(up), 1)) * across


def climb(vectors):
    vectors[:, :2, 2] += np.linspace(0, 9, len(vectors))[:, None]


FULL = cone(views(160, 360))
CONES = {
    "full turn": FULL,
    "short scan": cone(views(110, 205), center=33.2, center_row=20.4),
    "offset detector": cone(views(180, 360), (56, 44), (56, 64, 64), center=11.3),
    "uneven angles": cone(np.random.default_rng(1).uniform(-7, 7, 400), angle_unit="rad"),
    "oblong": cone(-views(160, 360), shape=(21, 45, 59), origin_detector=90.0),
    "rolled and shifted": moved(FULL, roll_and_shift),
}


@pytest.mark.parametrize("name", CONES)
@pytest.mark.matrix
def test_it_is_as_accurate_as_the_direct_kernel_at_every_height(name):
    x, b = lopsided(CONES[name])
    tiled, direct = (abba.fbp(b, CONES[name], "hann", engine=e) for e in ("tiled", "native"))
    assert abba.rre(tiled, direct) < 0.04
    assert tiled.sum() == pytest.approx(direct.sum(), rel=2e-3)
    for part in np.array_split(np.flatnonzero(x.any(axis=(1, 2))), 3):
        assert abba.rre(tiled[part], x[part]) < 1.03 * abba.rre(direct[part], x[part])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_instruction_set_changes_only_the_rounding(simd, dtype):
    F, b = abba.projectors(CONES["oblong"], "filtered", "tiled")[1], lopsided(CONES["oblong"])[1]
    image = F @ b.astype(dtype)
    abba.set_simd("baseline")
    assert image.dtype == dtype
    assert abba.rre(image, F @ b.astype(float)) < (1e-4 if dtype == np.float32 else 1e-11)


def test_threads_and_pickles_change_nothing(threads):
    F, b = abba.projectors(FULL, "filtered", "tiled", window="hann")[1], lopsided(FULL)[1]
    threads(1)
    expected = F @ b
    threads(3)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(F)) @ b, expected)


def test_slabs_give_the_whole_volume():
    b = lopsided(FULL)[1]
    whole, parts = (
        abba.reconstruct(b, FULL, method="fbp", engine="tiled", slab_rows=rows).x
        for rows in (None, 9)
    )
    assert abba.rre(parts, whole) < 1e-4


def test_auto_leaves_to_the_direct_kernel_what_it_would_not_speed_up_or_would_blur():
    large = cone(views(400, 360), (200, 200), source_origin=600.0)
    others = [
        large.replace(angles=views(100, 360)),
        large.replace(detectors=(400, 400), detector_spacing=0.5, image_shape=200, pixel_size=1.0),
        moved(large, climb),
        FULL,
    ]
    assert fastest_engine(large) == "tiled"
    assert {fastest_engine(geometry) for geometry in others} == {"native"}


@pytest.mark.parametrize(
    "geometry", [moved(FULL, climb), cone(views(9), source_origin=55.0), abba.ParallelBeam([0], 9)]
)
def test_what_it_cannot_do_is_refused(geometry):
    with pytest.raises(ValueError, match="source runs on a circle"):
        abba.projectors(geometry, "filtered", "tiled")


def test_a_bead_in_the_corner_of_one_slice_is_seen_as_by_the_direct_kernel():
    bead = replace(disc(0.88, 0.88, 0.06, 8), heights=(0.03, 0.1))
    geometry = cone(views(120, 360), (48, 64), source_origin=900.0)
    b = project([disc(0, 0, 0.6, 1), bead], np.arange(120) * 3.0, 64, 31.5, 900.0, 48, cone=True)
    tiled, direct = (
        abba.reconstruct(b, geometry, denoise=None, engine=e) for e in ("tiled", "native")
    )
    assert "object-in-corners" in {finding.code for finding in tiled.findings}
    peaks = [result.x[:, -8:, -8:].max() for result in (tiled, direct)]
    assert peaks[0] > 0.8 * peaks[1] > 2 * direct.x[24, 32, 32]


def test_a_support_leaves_its_own_voxels_as_they_are_and_the_others_zero():
    geometry = abba.ConeBeam(views(120, 360), (20, 64), source_origin=150.0)
    F = abba.projectors(geometry, "filtered", "tiled")[1]
    data = np.random.default_rng(0).random(geometry.sinogram_shape, np.float32)
    y, x = np.ogrid[:64, :64]
    support = (np.hypot(y - 25, x - 36) < 20) & (x != 33) | (x + y == 120)
    np.testing.assert_array_equal(F._within(support) @ data, support * (F @ data))
