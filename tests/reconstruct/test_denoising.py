"""The default's denoising: how it measures the noise, what it keeps, and what it says of itself."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib import pyplot
from scipy import ndimage

import abba
import scan_files
from abba._diagnose.noise.rays import measure_ray_noise
from abba._diagnose.noise.related_rows import rows_are_related
from abba._operators.ramp import WINDOWS
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import ViewFilter
from abba._phantoms import porous_rock
from problems import measured, views

N = 96
RADIUS = np.hypot(*np.indices((N, N)) - (N - 1) / 2)
INSIDE, MIDDLE = RADIUS < 0.45 * N, np.s_[..., 20:-20, 20:-20]
PARALLEL = abba.ParallelBeam(views(150), N)
FAN = abba.FanBeam(views(220, 360), N + 8, N, source_origin=250.0)
CONE = abba.ConeBeam(views(140, 360), (30, N + 8), (20, N, N), source_origin=300.0)


@cache
def rock(slices=20):
    return porous_rock(slices, 2 * N).reshape(slices, N, 2, N, 2).mean(axis=(2, 4)) / 35


def project(volume, geometry=PARALLEL):
    A = abba.projectors(geometry)[0]
    return A @ volume if geometry.ndim == 3 else np.stack([A @ x for x in volume], axis=1)


def noisy(clean, photons=3000, seed=0, blur=0):
    counts = np.random.default_rng(seed).poisson(photons * np.exp(-clean.astype(float)))
    counts = ndimage.gaussian_filter(counts.astype(float), (0, blur, blur), mode="nearest")
    return -np.log(np.maximum(counts, 0.5) / photons).astype("f4")


def error(image, truth):
    return abba.rre(image[..., INSIDE], truth[..., INSIDE])


def over_best_fbp(b, geometry, truth, part=slice(None)):
    best = min(error(abba.fbp(b, geometry, window)[part], truth[part]) for window in WINDOWS)
    return error(abba.reconstruct(b, geometry).x[part], truth[part]) / best


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize(
    ("geometry", "noise", "bound"),
    [
        (PARALLEL, {}, 0.8),
        (FAN, {}, 0.8),
        (CONE, {}, 0.85),
        (PARALLEL.replace(angles=views(45)), {"photons": 2e4}, 0.9),
        (PARALLEL, {"blur": 0.7}, 1),
        (PARALLEL, {"photons": 1e12}, 1),
    ],
    ids=["parallel", "fan", "cone", "few views", "blurred", "exact"],
)
@pytest.mark.matrix
def test_it_beats_fbp_at_its_best_window(geometry, noise, bound):
    b = noisy(project(rock(), geometry), **noise)
    assert over_best_fbp(b, geometry, rock(), slice(4, -4)) < bound


@pytest.mark.parametrize(("name", "bound"), [("bone", 0.65), ("cement", 0.75)])
@pytest.mark.slow
def test_it_beats_fbp_on_real_structure(name, bound):
    volume = tifffile.imread(measured(f"volumes/{name}.tif"))[90:110, 16:-16, 16:-16]
    truth = volume * (RADIUS < 0.47 * N) * 1.5 / (N * volume.mean())
    assert over_best_fbp(noisy(project(truth), 2000), PARALLEL, truth) < bound


def ray_noise(b, geometry=PARALLEL):
    return measure_ray_noise(ViewFilter(Sampling(geometry)), [b[:, :4], b[:, 8:12]])


@pytest.mark.parametrize(
    ("angles", "leeway"),  # few views show the noise only at low frequencies, which blur its growth
    [(views(150), 0.3), (views(50), 0.6), (np.arange(150) * 1.94161 % np.pi, 0.3)],
)
def test_photon_noise_is_measured_beside_the_object(angles, leeway):
    geometry = PARALLEL.replace(angles=angles)
    clean = project(rock(), geometry)
    found = ray_noise(noisy(clean, 2e4), geometry)
    assert (found.measured, found.row_correlations) == (True, ())
    assert found.growth == pytest.approx(1, abs=leeway)
    variance = found.power.mean() * found.growth_at(clean).mean()
    assert variance == pytest.approx(np.exp(clean).mean() / 2e4, rel=0.2)


def test_even_noise_does_not_grow_and_blurred_noise_has_its_colour():
    clean = project(rock())
    white = 0.02 * np.random.default_rng(0).normal(size=clean.shape)
    assert ray_noise(clean + white).growth < 0.2
    found = ray_noise(clean + ndimage.gaussian_filter(white, (0, 1, 0.6)))
    assert found.row_correlations[:2] == pytest.approx(np.exp([-1 / 4, -1]), abs=0.08)
    assert found.power[-1] < 0.3 * found.power[2]


def test_stripes_and_flicker_are_not_noise():
    b, random = noisy(project(rock())), np.random.default_rng(1)
    faulty = b + 0.05 * random.normal(size=N) + 0.02 * random.normal(size=(150, 1, 1))
    assert ray_noise(faulty).power.mean() == pytest.approx(ray_noise(b).power.mean(), rel=0.2)


def test_unrelated_rows_are_told_from_neighbours_and_denoised_singly():
    shuffled = np.array([np.rot90(x, turns) for turns, x in enumerate(rock())])
    for volume, related in ((rock(), True), (shuffled, False)):
        b = noisy(project(volume))
        assert rows_are_related([b[:, 4:8]], np.full(N // 2 + 1, 2.5 / 3000)) == related
    assert over_best_fbp(b, PARALLEL, shuffled) < 1


def test_rows_with_more_noise_are_denoised_more():
    clean = project(rock(40))
    photons = np.where(np.arange(40) < 32, 2e4, 500)[:, None]  # the sampled rows are all quiet
    image = abba.reconstruct(noisy(clean, photons), PARALLEL).x
    alone = abba.reconstruct(noisy(clean, 500), PARALLEL).x
    assert error(image[35:], rock(40)[35:]) < 1.15 * error(alone[35:], rock(40)[35:])


def test_too_few_views_are_named_and_do_no_harm():
    geometry = PARALLEL.replace(angles=views(16))
    b = noisy(project(rock(), geometry), 1e5)
    result, linear = (abba.reconstruct(b, geometry, denoise=d) for d in (1, None))
    assert codes(result) == ["noise-uncertain"]
    assert error(result.x, rock()) < 1.02 * error(linear.x, rock())


def test_exact_data_are_left_as_the_solver_made_them():
    smooth = ndimage.gaussian_filter(rock() * (RADIUS < 0.35 * N), 1.5)
    for volume, most in ((smooth, 5e-4), (rock(), 0.01)):  # sharp edges alias, which is noise too
        b = project(volume)
        image, solved = (abba.reconstruct(b, PARALLEL, denoise=d).x for d in ("auto", 0))
        assert abba.rre(image, solved) < most
        assert error(image, volume) < 1.01 * error(solved, volume)


def test_a_blank_row_stays_blank():
    b = noisy(project(rock()))
    b[:, 3] = 0
    assert not abba.reconstruct(b, PARALLEL).x[3].any()


CYLINDER = np.array([(RADIUS < 0.47 * N) / 60] * 24, "f4")


def kept_contrast(feature):
    """The share of a feature that comes through, at a peak of so many times FBP's noise."""
    b = noisy(project(CYLINDER))
    plain = abba.reconstruct(b, PARALLEL)
    feature = feature * plain.fbp_noise
    change = abba.reconstruct(b + project(feature.astype("f4")), PARALLEL).x - plain.x
    return np.sum(change * feature) / np.sum(feature**2)


def test_faint_grains_and_thin_cracks_are_kept():
    points = np.zeros(CYLINDER.shape)
    points[6::11, 24:-23:12, 24:-23:12] = 1
    grains = ndimage.gaussian_filter(points, 1.2)
    assert kept_contrast(3 * grains / grains.max()) > 0.7
    crack = np.zeros(CYLINDER.shape)
    crack[:, 20:-20, 47] = -8
    by_fbp = abba.fbp(project(crack), PARALLEL, "hann")
    assert kept_contrast(crack) > 1.2 * np.sum(by_fbp * crack) / np.sum(crack**2)


def test_a_uniform_region_keeps_its_mean_and_gains_no_feature():
    b = noisy(project(CYLINDER))
    image, linear = (abba.reconstruct(b, PARALLEL, denoise=d).x[MIDDLE] for d in ("auto", None))
    assert image.mean() == pytest.approx(linear.mean(), rel=0.005)
    assert abs(image - 1 / 60).max() < abs(abba.fbp(b, PARALLEL, "hann")[MIDDLE] - 1 / 60).max()


def test_dense_beads_in_two_slices_leave_the_noise_even():
    volume = CYLINDER[:8] / 3
    volume[3:5, 30:70:9, 20:30] += 0.1
    scans = [noisy(project(volume), 1000, seed) for seed in (0, 1)]

    def noise_by_slice(**options):
        result, again = (abba.reconstruct(b, PARALLEL, **options) for b in scans)
        assert (np.ptp(result.regparam), np.ptp(result.iterations)) == (0, 0)
        return (result.x - again.x)[:, 25:70, 50:75].std(axis=(1, 2))

    noise = noise_by_slice(denoise=1)
    assert noise.max() < 1.5 * noise.min()
    # Coarser scales take most from the uniform slices, but add to none.
    assert (noise_by_slice() <= noise).all()


@pytest.mark.parametrize(
    "geometry",
    [PARALLEL, FAN, CONE, abba.ParallelBeam(views(400), 3 * N, detector_spacing=1 / 3)],
    ids=["parallel", "fan", "cone", "with a miniature"],
)
@pytest.mark.slow
def test_its_figures_agree_with_the_truth(geometry):
    zoom = geometry.image_shape[-1] // N
    volume = ndimage.zoom(rock(), (1, zoom, zoom), order=1)
    clean, region = (
        project(volume, geometry),
        np.s_[6:14, 20 * zoom : -20 * zoom, 20 * zoom : -20 * zoom],
    )
    first, second = (noisy(clean, 1e4, seed) for seed in (0, 1))
    result = abba.reconstruct(first, geometry)
    left = (result.x - abba.reconstruct(second, geometry).x)[region].std() / np.sqrt(2)
    assert result.noise == pytest.approx(left, rel=0.15)
    by_fbp = abba.fbp(first - clean, geometry, "hann")[region].std()
    assert result.fbp_noise == pytest.approx(by_fbp, rel=0.15)

    places, wires = range(30 * zoom, 70 * zoom, 12 * zoom), np.zeros_like(volume)
    wires[np.ix_(range(20), places, places)] = np.sqrt(np.mean(volume[region] ** 2))
    response = (abba.reconstruct(first + project(wires, geometry), geometry).x - result.x)[10]
    profile = np.mean([response[y, x - 4 : x + 5] for y in places for x in places], axis=0)
    fine = np.interp(np.arange(0, 8, 0.01), np.arange(9), profile)
    assert result.resolution == pytest.approx(0.01 * np.sum(fine > profile[4] / 2), rel=0.15)


def test_the_image_depends_on_neither_the_slabs_nor_the_threads(threads):
    b = noisy(project(rock()))
    whole = abba.reconstruct(b, PARALLEL)
    threads(1)
    np.testing.assert_array_equal(abba.reconstruct(b, PARALLEL).x, whole.x)
    for rows in (3, 7):  # other lanes round differently, which tips a few thresholds
        parts = abba.reconstruct(b, PARALLEL, slab_rows=rows)
        assert max(map(abba.rre, parts.x, whole.x)) < 1e-3
        assert parts.noise == pytest.approx(whole.noise, rel=0.01)


@pytest.mark.slow
def test_a_cones_slabs_show_no_seam():
    b = noisy(project(rock(), CONE))
    whole, parts = (abba.reconstruct(b, CONE, slab_rows=rows).x for rows in (None, 5))
    assert max(map(abba.rre, parts, whole)) < 0.005


@pytest.mark.parametrize("row", [5, 14, 29])
@pytest.mark.matrix
def test_a_resumed_run_gives_the_same_volume_and_figures(run, row):
    def fail(state):
        if state.row == row:
            raise RuntimeError

    scan = scan_files.tall("tall.npz", 30)
    whole = abba.reconstruct_file(scan, "whole.npy", slab_rows=4)
    with pytest.raises(RuntimeError):
        abba.reconstruct_file(scan, "out.npy", slab_rows=4, callback=fail)
    report = abba.reconstruct_file(scan, "out.npy", resume=True, slab_rows=4)
    assert report["resumed_slabs"] == max(row // 4 - 2, 0)  # two more are its halo
    np.testing.assert_array_equal(np.load("out.npy"), np.load("whole.npy"))
    assert report["noise"] == whole["noise"] > 0


@pytest.mark.parametrize("geometry", [PARALLEL, CONE], ids=["parallel", "cone"])
@pytest.mark.matrix
def test_a_weighted_image_is_denoised_too(geometry):
    b = noisy(project(rock(), geometry))
    weights = np.exp(-b)
    b[..., 30:32], weights[..., 30:32] = 9, 0
    default, linear = (
        abba.reconstruct(b, geometry, weights=weights, denoise=each).x[4:-4]
        for each in ("auto", None)
    )
    assert error(default, rock()[4:-4]) < 0.8 * error(linear, rock()[4:-4])


def test_when_it_acts():
    b = noisy(project(rock(4)))

    def run(**options):
        return abba.reconstruct(b, PARALLEL, **options)

    default, linear = run(), run(denoise=None)
    assert (default.settings["denoise"], linear.settings["denoise"], linear.noise) == (
        1,
        None,
        None,
    )
    for options in ({"denoise": 1}, {"denoise": 1, "method": "fa"}, default.settings):
        np.testing.assert_array_equal(run(**options).x, default.x)
    np.testing.assert_array_equal(run(method="fa").x, linear.x)
    assert run(denoise=0.5).noise > default.noise > run(denoise=2).noise
    for options in ({"regparam": 30.0}, {"prior": "tv"}, {"nonneg": True}, {"method": "fbp"}):
        result = run(**options)
        assert (result.settings["denoise"], result.findings) == (None, ())
    assert codes(run(x0=linear.x)) == ["not-denoised"]
    for options in ({"prior": "tv"}, {"x0": linear.x}, {"method": "ab"}):
        with pytest.raises(ValueError, match="denoise=2 cannot be used with"):
            run(denoise=2, **options)


@pytest.mark.slow
def test_the_commands_give_its_figures_and_pictures(run):
    np.savez("a.npz", projections=noisy(project(rock())), angles=PARALLEL.angles)
    assert "FBP (Hann) has" in run("reconstruct", "a.npz", "-o", "a.npy")
    report, facts = (
        json.loads(Path("a.json").read_text()),
        json.loads(run("check", "a.npz", "--json")),
    )
    for name in ("noise", "fbp_noise", "resolution", "fbp_resolution"):
        assert facts[name] == pytest.approx(report[name], rel=0.01)
    assert pyplot.imread("a.png").std() > 0.1
    linear = json.loads(run("reconstruct", "a.npz", "-o", "b.npy", "--denoise", "none", "--json"))
    assert (linear["noise"], linear["settings"]["denoise"]) == (None, None)
