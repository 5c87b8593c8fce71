"""A large, dense scan takes one step, where more would not lower its error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import abba
from problems import lopsided, views
from simulations.clean_scans import CleanScan
from simulations.solids import disc, picture, project

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read the results
PARALLEL = abba.ParallelBeam(views(400), 400)
FAN = abba.FanBeam(views(640, 360), 400, source_origin=1000.0)
IN_STEPS = {"tol": 0.009}  # any smaller tolerance asks for them


def noisy(geometry, level=0.03):
    x, b = lopsided(geometry)
    return x, abba.add_noise(b, level).astype("f4")


@pytest.mark.parametrize("geometry", [PARALLEL, FAN], ids=["parallel", "fan"])
def test_one_step_is_as_good_as_several(geometry):
    x, b = noisy(geometry)
    one, several = abba.reconstruct(b, geometry), abba.reconstruct(b, geometry, **IN_STEPS)
    assert one.iterations == 1 < several.iterations
    assert abba.rre(one.x, x) < 1.02 * abba.rre(several.x, x)
    assert one.relative_residual == pytest.approx(several.relative_residual, rel=0.1)
    assert one.noise == pytest.approx(several.noise, rel=0.25)
    np.testing.assert_array_equal(abba.reconstruct(b, geometry, **one.settings).x, one.x)


@pytest.mark.parametrize(
    ("geometry", "level", "options"),
    [
        (abba.ParallelBeam(views(400, 130), 400), 0.03, {}),
        (abba.ParallelBeam(views(60), 400), 0.003, {"engine": "fourier"}),
        (abba.ParallelBeam(views(72), 400), 0.1, {"engine": "fourier"}),
        (PARALLEL, 0.0003, {}),
        (PARALLEL, 0.03, {"denoise": None}),
        (PARALLEL, 0.03, {"stop": None, "maxiter": 3}),
    ],
    ids=["limited", "few views", "few and noisy", "little noise", "linear", "asked"],
)
@pytest.mark.slow
def test_other_scans_keep_their_steps(geometry, level, options):
    assert abba.reconstruct(noisy(geometry, level)[1], geometry, **options).iterations > 1


def test_a_noisy_scan_with_a_view_for_every_three_pixels_takes_one_step():
    geometry = abba.ParallelBeam(views(133), 400)
    x, b = noisy(geometry, 0.1)
    one, several = (abba.reconstruct(b, geometry, engine="fourier", **o) for o in ({}, IN_STEPS))
    assert one.iterations == 1 < several.iterations
    assert abba.rre(one.x, x) < 1.02 * abba.rre(several.x, x)


def test_a_callback_and_the_true_image_see_the_step():
    (x, b), states = noisy(PARALLEL), []
    result = abba.reconstruct(b, PARALLEL, callback=states.append, x_true=x)
    assert [state.iteration for state in states] == [1]
    assert result.history.error == pytest.approx([abba.rre(states[0].x, x)], rel=1e-4)
    np.testing.assert_array_equal(result.x, abba.reconstruct(b, PARALLEL).x)


def test_its_few_views_show_a_large_residual():
    result = abba.reconstruct(noisy(PARALLEL, 0.8)[1], PARALLEL)
    assert result.iterations == 1
    assert "large-residual" in {finding.code for finding in result.findings}


@pytest.mark.slow
def test_a_row_with_a_part_in_the_corner_takes_steps(tmp_path):
    wire = replace(disc(0.85, 0.85, 0.03, 6), heights=(-0.025, -0.02))
    clean = CleanScan([disc(0.03, 0, 0.6, 1), wire], 180, 400, 400, 199.5, rows=12, photons=2000)
    result = abba.reconstruct(clean.load(tmp_path, center=199.5))
    assert np.flatnonzero(result.iterations > 1).tolist() == [1]
    assert result.x[1, 25:35, 365:375].mean() > 0.2 * clean.truth(400).max()


@pytest.mark.slow
def test_a_cone_mends_its_flat_faces_on_a_coarse_copy():
    solids = [replace(disc(0, 0, 0.8, 1), heights=(-0.625, 0.625)), disc(0.2, 0, 0.15, 0.5)]
    solids[1] = replace(solids[1], heights=(-0.25, 0.25))
    geometry = abba.ConeBeam(views(160, 360), (96, 96), source_origin=280.0)
    b = project(solids, np.arange(160) * 360 / 160, 96, 47.5, 280.0, 96, cone=True)
    x, b = picture(solids, 96, 96, 96)[:, ::-1], abba.add_noise(b, 0.02).astype("f4")
    one, several = (abba.reconstruct(b, geometry, engine=e) for e in ("tiled", "native"))
    fdk = abba.fbp(b, geometry, "hann")
    assert one.iterations == 1 < several.iterations
    assert abba.rre(one.x, x) < 1.03 * abba.rre(several.x, x)
    misses = [abs(image[x > 0].mean() / x[x > 0].mean() - 1) for image in (one.x, fdk)]
    assert misses[0] < misses[1] / 2
    in_slabs = abba.reconstruct(b, geometry, engine="tiled", slab_rows=32)
    assert abba.rre(in_slabs.x, x) < 1.05 * abba.rre(one.x, x)


@pytest.mark.slow
def test_a_large_cones_coarser_copy_gives_no_larger_error():
    geometry = abba.ConeBeam(views(400, 360), (48, 288), source_origin=400.0)
    z, y, x = np.ix_(*(np.arange(n) - (n - 1) / 2 for n in geometry.image_shape))
    truth = np.clip(100 - np.hypot(y - 8, x), 0, 1) * (abs(z) < 15) * (1 + (z % 8 < 3))
    b = abba.add_noise(abba.projectors(geometry)[0] @ truth.astype("f4"), 0.005)
    coarser, usual = (abba.reconstruct(b, geometry, denoise=each).x for each in ("auto", 1))
    assert abba.rre(coarser, usual) > 1e-3, "an explicit `denoise` keeps the finer copy"
    assert abba.rre(coarser, truth) < 1.005 * abba.rre(usual, truth)


def test_an_object_that_is_wider_than_the_detector_takes_one_step_and_loses_nothing():
    truth = gaussian_filter(abba.frontend.porous_rock(2, 500)[0], 0.6)
    b = abba.add_noise(abba.projectors(PARALLEL.replace(image_shape=500))[0] @ truth, 0.002)
    one, several = (abba.reconstruct(b, PARALLEL, denoise=each) for each in ("auto", 1))
    assert one.iterations == 1 < several.iterations
    inside = np.hypot(*np.ogrid[-199.5:200, -199.5:200]) < 198
    errors = [abba.rre(each.x[inside], truth[50:-50, 50:-50][inside]) for each in (one, several)]
    assert errors[0] < 1.02 * errors[1]
