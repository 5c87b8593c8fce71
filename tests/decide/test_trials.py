"""The default's choice among its candidates, from both sides: where each should win, and lose."""

import json
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import abba
from abba._diagnose.noise.rays import measure_ray_noise_across_rows
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import ViewFilter
from problems import measured, views
from simulations import judged_scans, paper_problems, spheres
from simulations.denoising_problems import INSIDE, N, Scan, error, objects

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MIDDLE = np.s_[..., 30:-30, 30:-30]


@cache
def part(count, slices=8):
    return Scan.of(judged_scans.machined_part()[:slices], count)


@cache
def coarse(count, slices=8):
    """An object whose features are several pixels wide."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(slices, N, N)), 4)
    return Scan.of(1 + 0.2 * field / field.std(), count)


def chosen(result):
    (name,) = (trial.candidate for trial in result.trials if trial.chosen)
    assert name == result.settings["candidate"]
    return name


def peers(b, scan):
    """The errors of FA-GMRES with one scale, and of total variation."""
    results = (
        abba.reconstruct(b, scan.geometry, denoise=1),
        abba.reconstruct(b, scan.geometry, "tv", True),
    )
    return [error(result.x, scan.truth) for result in results]


@pytest.mark.parametrize("count", [20, 50])
@pytest.mark.matrix
def test_a_machined_part_from_few_views_is_iterated_and_beats_total_variation(count):
    b = part(count).measured(2e4)
    result = abba.reconstruct(b, part(count).geometry)
    assert chosen(result).startswith("iteration")
    assert error(result.x, part(count).truth) < 0.8 * min(peers(b, part(count)))
    assert result.x.min() == 0


@pytest.mark.slow
def test_fine_texture_from_few_views_is_not_flattened():
    scan = Scan.of(objects(None)["fine texture"]()[:8], 30)
    b = scan.measured(2e4)
    result = abba.reconstruct(b, scan.geometry)
    assert chosen(result) in ("one-scale", "iteration-1", "iteration-1-signed")
    assert error(result.x, scan.truth) < 1.08 * min(peers(b, scan))


@pytest.mark.slow
def test_a_limited_arc_is_iterated_and_the_wedge_is_still_named():
    scan = judged_scans.simulated("part", judged_scans.machined_part()[:8], 100, arc=120)
    result = abba.reconstruct(scan.data, scan.geometry)
    tv = abba.reconstruct(scan.data, scan.geometry, "tv", True)
    assert scan.error(result.x) < 0.9 * scan.error(tv.x)
    (finding,) = result.findings
    assert finding.code == "limited-angle" and "the trials cannot judge them" in finding.message


def test_over_a_limited_arc_only_contradicted_non_negativity_is_dropped():
    scan = judged_scans.simulated("part", judged_scans.machined_part()[:1], 60, arc=120)
    light = judged_scans.simulated("gel", np.ones((1, N, N)), 60, arc=120)
    names = [
        chosen(abba.reconstruct(scan.data - share * light.data, scan.geometry))
        for share in (0, 0.2)
    ]
    assert [name.endswith("signed") for name in names] == [False, True]
    assert all(name.startswith("iteration") for name in names)


def test_coarse_noise_is_removed_on_several_scales():
    b, geometry = coarse(200).measured(200, blur=0.8), coarse(200).geometry
    result, plain = (abba.reconstruct(b, geometry, denoise=each) for each in ("auto", 1))
    assert chosen(result).startswith("three-scales")
    assert error(result.x, coarse(200).truth) < 0.75 * error(plain.x, coarse(200).truth)
    assert result.x[MIDDLE].mean() == pytest.approx(plain.x[MIDDLE].mean(), rel=2e-3)
    assert result.dimmed_below > plain.dimmed_below


def test_a_well_exposed_rod_keeps_one_scale_although_more_would_predict_it_better():
    rod = Scan.of(np.ones((8, N, N)))
    b = rod.measured(2e3)
    result = abba.reconstruct(b, rod.geometry)
    assert (result.trials, result.settings["candidate"]) == ((), "one-scale")
    np.testing.assert_array_equal(result.x, abba.reconstruct(b, rod.geometry, denoise=1).x)
    more = abba.reconstruct(b, rod.geometry, candidate="three-scales")
    assert (more.x - rod.truth)[MIDDLE].std() < (result.x - rod.truth)[MIDDLE].std()


@pytest.mark.slow
def test_small_pores_in_a_noisy_scan_keep_one_scale():
    pores = spheres.scattered(0, 400, 52, 6, (1, 4), -1)
    scan = Scan.of(1 + spheres.volume(pores, (12, N, N)))
    result = abba.reconstruct(scan.measured(300), scan.geometry)
    assert len(result.trials) > 1 and chosen(result) == "one-scale"


def test_data_with_an_offset_are_not_held_above_zero():
    scan = part(30)
    b = scan.measured(2e4) - 0.3 * coarse(30).clean  # as if the flats were taken through a gel
    truth = scan.truth - 0.3 * coarse(30).truth
    result = abba.reconstruct(b, scan.geometry)
    assert chosen(result).endswith("signed")
    around = INSIDE & (scan.truth[4] < 1e-3 * scan.truth.max())
    assert result.x[4, around].mean() == pytest.approx(truth[4, around].mean(), rel=0.1)


@pytest.mark.slow
def test_a_light_object_is_kept_in_slices_that_the_trials_did_not_see():
    scan = part(24, slices=32)
    bubble = np.zeros(scan.truth.shape, "f4")
    bubble[:3, 12:22, 58:70] = -2 * scan.truth.max()
    A = abba.projectors(scan.geometry)[0]
    b = scan.measured(2e4) + np.stack([A @ x for x in bubble], axis=1)
    result = abba.reconstruct(b, scan.geometry, candidate="iteration-1")
    assert result.x[1, 14:20, 60:68].mean() == pytest.approx(bubble.min(), rel=0.15)


@pytest.mark.slow
def test_the_trials_go_where_the_object_is():
    b = np.random.default_rng(0).normal(0, 0.007, (20, 40, N)).astype("f4")
    b[:, :8] = part(20).measured(2e4)
    assert chosen(abba.reconstruct(b, part(20).geometry)).startswith("iteration")


def test_its_settings_give_the_same_image_with_no_trials():
    b, geometry = part(20).measured(2e4), part(20).geometry
    result = abba.reconstruct(b, geometry)
    for options in (result.settings, {"candidate": chosen(result)}):
        again = abba.reconstruct(b, geometry, **options)
        np.testing.assert_array_equal(again.x, result.x)
        assert again.trials == ()


@pytest.mark.parametrize(
    "options",
    [{"denoise": 1}, {"method": "fa"}, {"regparam": 9.0}, {"maxiter": 7}, {"candidate": None}],
    ids=str,
)
def test_an_explicit_option_leaves_nothing_to_try(options):
    result = abba.reconstruct(part(20).measured(2e4)[:, 0], part(20).geometry, **options)
    assert (result.trials, result.settings["candidate"]) == ((), None)
    assert result.x.min() < 0 < result.iterations <= 10


@pytest.mark.parametrize(
    "change", [{"regparam": 9.0}, {"denoise": None}, {"maxiter": 3}, {"tol": 0.1}], ids=str
)
def test_a_program_can_still_change_any_of_a_results_settings(change):
    b, geometry = part(20).measured(2e4)[:, 0], part(20).geometry
    settings = abba.reconstruct(b, geometry).settings | change
    result = abba.reconstruct(b, geometry, **settings)
    del settings["candidate"]
    np.testing.assert_array_equal(result.x, abba.reconstruct(b, geometry, **settings).x)
    ignored = [each.values["option"] for each in result.findings if each.code == "option-ignored"]
    assert ignored == ["candidate"]


def test_an_unknown_candidate_is_refused():
    with pytest.raises(ValueError, match="candidate is 'iteration-9'"):
        abba.reconstruct(part(20).clean, part(20).geometry, candidate="iteration-9")


@pytest.mark.parametrize("count", [3, 9, 10])
@pytest.mark.parametrize("candidate", ["auto", "iteration-1", "three-scales"])
def test_very_few_views_and_blank_data_give_a_finite_image(count, candidate):
    geometry = abba.ParallelBeam(views(count), 32)
    b = np.stack([abba.shepp_logan_sinogram(geometry)] * 6, axis=1)
    assert np.isfinite(abba.reconstruct(b, geometry, candidate=candidate).x).all()
    assert not abba.reconstruct(0 * b, geometry, candidate=candidate).x.any()


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.matrix
def test_any_small_noisy_scan_is_no_worse_than_its_linear_image(seed):
    random = np.random.default_rng(seed)
    count, rows, columns = random.integers((10, 1, 16), (60, 12, 40))
    arc = random.choice([100, 180, 360])
    geometry = [
        abba.ParallelBeam(views(count, arc), columns),
        abba.FanBeam(views(count, arc), columns, source_origin=3.0 * columns),
        abba.ConeBeam(views(count, arc), (rows + 1, columns), source_origin=3.0 * columns),
    ][seed % 3]
    shape = geometry.image_shape if geometry.ndim == 3 else (rows, columns, columns)
    truth = spheres.volume([[1, 2, 0, 0.3 * columns, 1]], shape)
    A = abba.projectors(geometry)[0]
    clean = A @ truth if geometry.ndim == 3 else np.stack([A @ x for x in truth], axis=1)
    b = abba.add_noise(clean, 0.2, seed=seed).astype(random.choice(["f4", "f8"]))
    default, linear = (abba.reconstruct(b, geometry, denoise=each).x for each in ("auto", None))
    assert default.dtype == b.dtype and abba.rre(default, truth) < 1.05 * abba.rre(linear, truth)


@pytest.mark.parametrize("count", [20, 30, 60])
def test_the_correlated_noise_of_few_views_is_measured_across_rows(count):
    scan = coarse(count, slices=16)
    b, again = (scan.measured(1e3, seed, blur=0.8) for seed in (0, 1))
    noise = (b - again) / np.sqrt(2)
    rays = measure_ray_noise_across_rows(ViewFilter(Sampling(scan.geometry)), b, by_row=False)
    assert rays.deviation * np.sqrt(rays.growth_at(b).mean()) == pytest.approx(noise.std(), rel=0.2)
    true = np.corrcoef(noise[:, 1:].ravel(), noise[:, :-1].ravel())[0, 1]
    assert rays.row_correlations[0] == pytest.approx(true, abs=0.1)


@pytest.mark.parametrize("photons", [1e3, 2e4])
@pytest.mark.matrix
def test_the_stated_noise_of_few_views_is_that_between_two_scans(photons):
    scan = coarse(30, slices=12)
    first, second = (scan.measured(photons, seed, blur=0.8) for seed in (0, 1))
    result = abba.reconstruct(first, scan.geometry)
    again = abba.reconstruct(second, scan.geometry, **result.settings)
    assert 0.75 < result.noise / ((result.x - again.x)[4:8, 26:-26, 26:-26].std() / 2**0.5) < 1.3


@pytest.mark.parametrize(("count", "photons"), [(30, 2e4), (200, 200)])
@pytest.mark.slow
def test_grains_are_dimmed_below_the_stated_width_and_not_above(count, photons):
    scan = coarse(count, slices=16)
    b, A = scan.measured(photons, blur=0.8), abba.projectors(scan.geometry)[0]
    result = abba.reconstruct(b, scan.geometry)
    points = np.zeros(scan.truth.shape)
    points[8, 34:-30:30, 34:-30:30] = 1

    def kept(width):
        grains = ndimage.gaussian_filter(points, width / 2.355)
        grains = (3 * result.fbp_noise * grains / grains.max()).astype("f4")
        data = b + np.stack([A @ x for x in grains], axis=1)
        change = abba.reconstruct(data, scan.geometry, **result.settings).x - result.x
        return np.sum(change[8] * grains[8]) / np.sum(grains[8] ** 2)

    assert kept(0.7 * result.dimmed_below) < 0.7 < kept(1.3 * result.dimmed_below)


@pytest.mark.parametrize(("number", "most"), [(2, 0.09), (3, 0.13)])
@pytest.mark.matrix
def test_the_papers_problems(number, most):
    problem = paper_problems.problem(number)
    assert abba.rre(abba.reconstruct(problem.b, problem.geometry).x, problem.x) < most


@pytest.mark.slow
def test_the_measured_tooth_from_few_views_beats_total_variation():
    scan = judged_scans.measured(measured("tooth").parent, "tooth", 4)
    default, tv = (abba.reconstruct(scan.data, scan.geometry, *p).x for p in ((), ("tv", True)))
    assert scan.error(default) < scan.error(tv)


@pytest.mark.slow
def test_the_measured_cylinder_beats_fbp_with_any_gaussian():
    scan = judged_scans.measured(measured("cylinder").parent, "cylinder", 2)
    assert scan.error(abba.reconstruct(scan.data, scan.geometry).x) < scan.best_gaussian()


@pytest.mark.slow
def test_the_commands_show_the_trials(run):
    np.savez("a.npz", projections=part(20).measured(2e4), angles=part(20).geometry.angles)
    said = run("reconstruct", "a.npz", "-o", "a.npy", "--center", "63.5")
    with open("a.json", encoding="utf-8") as file:
        report = json.load(file)
    (winner,) = (each["candidate"] for each in report["trials"] if each["chosen"])
    assert len(report["trials"]) > 2 and winner == report["settings"]["candidate"]
    assert all(part in said for part in ("(chosen)", "faint grains narrower", "total variation"))
    facts = json.loads(run("check", "a.npz", "--center", "63.5", "--json"))
    assert facts["trials"] == report["trials"]
