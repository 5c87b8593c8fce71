"""FISTA, and the priors of `reconstruct` that it serves: total variation and denoisers."""

import numpy as np
import pytest
from scipy import ndimage, optimize

import abba
from problems import assert_same_run, dense, make_problem, measured, views

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SMALL = [
    abba.ParallelBeam(views(40), 24, (20, 18)),
    abba.FanBeam(views(12, 360), 24, 20, source_origin=60.0),  # F A is far above 1 here
    abba.ConeBeam(views(24, 360), (6, 12), (5, 9, 10), source_origin=60.0),
]
PRIORS = [
    {"prior": "tv", "nonneg": True},
    {"prior": "tv", "rounding": 0.05, "stop": None, "maxiter": 12},
    {"prior": None, "nonneg": True},
    {"prior": "tv", "bounds": (0.05, 0.4)},
]


def smooth(image, sigma):
    return ndimage.gaussian_filter(image, 0.6)


def case(geometry):
    p = make_problem(geometry, back="filtered", window="hann")
    support = np.ones_like(p.x)
    support[..., :2, :3] = 0
    support[..., -3:, 1:4] = -1
    return p, {"support": support, "x_true": p.x}


@pytest.mark.parametrize("geometry", SMALL, ids=["dense", "sparse", "cone"])
@pytest.mark.parametrize(
    "prior",
    [
        *PRIORS,
        {"prior": smooth, "maxiter": 6, "bounds": (None, 0.4)},
        {"prior": smooth, "maxiter": 6},
    ],
)
def test_the_core_matches_the_reference(simd, geometry, prior):
    p, options = case(geometry)
    assert_same_run(
        *(m.fista(p.A, p.B, p.b, 0.03, **options, **prior) for m in (abba, abba.reference))
    )


@pytest.mark.parametrize("geometry", SMALL, ids=["dense", "sparse", "cone"])
@pytest.mark.parametrize("prior", PRIORS)
def test_the_device_matches_the_reference(either_order, geometry, prior):
    from emulation import arrays

    p, options = case(geometry)
    options |= prior | {"x0": p.x / 2, "maxiter": 6, "weights": 1 + p.b * (p.b > 0)}
    A, F, b = arrays.Matrix(dense(p.A)), arrays.Matrix(dense(p.B)), arrays.asarray(p.b)
    expected = abba.reference.fista(p.A, p.B, p.b, 0.03, **options)
    assert_same_run(abba.fista(A, F, b, 0.03, **options), expected, to_host=lambda x: x.get())


def test_it_minimizes_its_objective():
    random = np.random.default_rng(0)
    b = np.kron(random.standard_normal((3, 3)), np.ones((3, 3))) + 0.2 * random.normal(size=(9, 9))

    def objective(x):
        x = x.reshape(9, 9)
        slope = np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:]))
        huber = np.where(slope < 0.1, slope**2 / 0.2, slope - 0.05)
        return np.sum((x - b) ** 2) / 2 + 0.3 * huber.sum()

    best = optimize.minimize(objective, np.zeros(81), bounds=[(0, None)] * 81, tol=1e-14).x
    options = {"nonneg": True, "rounding": 0.1, "stop": None, "image_shape": (9, 9)}
    assert abba.rre(abba.fista(np.eye(81), np.eye(81), b, 0.3, **options).x.ravel(), best) < 1e-4


def test_it_minimizes_its_objective_within_bounds_and_beside_empty_pixels():
    b, inside = np.random.default_rng(0).normal(0.5, 0.5, (7, 7)), np.ones((7, 7), bool)
    inside[:2], inside[4, 3] = False, False

    def objective(x):
        x = x.reshape(7, 7)
        slope = np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:]))
        huber = np.where(slope < 0.1, slope**2 / 0.2, slope - 0.05)
        return np.sum((x - b) ** 2) / 2 + 0.1 * huber.sum()

    ends = [(0.2, 0.8) if each else (0, 0) for each in inside.ravel()]
    best = optimize.minimize(objective, np.zeros(49), bounds=ends, tol=1e-14).x
    options = {"bounds": (0.2, 0.8), "support": 2.0 * inside - 1, "rounding": 0.1, "stop": None}
    x = abba.fista(np.eye(49), np.eye(49), b, 0.1, **options).x.ravel()
    assert abba.rre(x, best) < 1e-4 and {0, 0.2, 0.8} <= set(x)


SCANS = {
    "dense fan": abba.FanBeam(views(240, 360), 96, source_origin=400.0),
    "few views": abba.ParallelBeam(views(16), 96),
    "limited angle": abba.ParallelBeam(views(80, 110), 96),
    "wide cone": abba.ConeBeam(views(40, 360), (32, 40), source_origin=60.0),
}


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.slow
def test_tv_is_as_good_as_reweighting_and_its_weight_means_the_same(name):
    p = make_problem(SCANS[name], 0.02, np.float32)
    slow, fast = (abba.reconstruct(p.b, p.geometry, "tv", True, method=m) for m in ("ab", "auto"))
    assert (fast.settings["method"], fast.stop_reason) == ("fista", "auto")
    assert fast.iterations <= (10 if name == "dense fan" else 70)
    assert fast.x.min() == 0
    assert abba.rre(fast.x, p.x) < 1.15 * abba.rre(slow.x, p.x)
    assert (
        abba.rre(abba.reconstruct(p.b, p.geometry, "tv", True, regparam=slow.regparam).x, slow.x)
        < 0.05
    )
    again = abba.reconstruct(p.b, p.geometry, "tv", True, regparam=fast.regparam)
    np.testing.assert_array_equal(again.x, fast.x)
    long = abba.reconstruct(p.b, p.geometry, "tv", True, stop=None, maxiter=150)
    assert abba.rre(long.x, p.x) < 1.05 * abba.rre(fast.x, p.x)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_and_threads_do_not_matter(threads, scale):
    p = make_problem(SCANS["dense fan"], 0.02, np.float32)
    expected = abba.reconstruct(p.b, p.geometry, "tv").x
    threads(3)
    np.testing.assert_array_equal(abba.reconstruct(p.b, p.geometry, "tv").x, expected)
    assert abba.rre(abba.reconstruct(p.b * scale, p.geometry, "tv").x / scale, expected) < 1e-4


def test_tv_predicts_the_other_views_of_a_measured_scan():
    scan = abba.load_scan(measured("tooth"), rows=1)
    some, others = (scan.geometry.replace(angles=scan.angles[first::4]) for first in (0, 2))
    A, b = abba.projectors(others)[0], scan.sinogram
    tv = abba.reconstruct(b[::4], some, "tv", True).x
    plain = abba.reconstruct(b[::4], some, denoise=1).x
    assert abba.rre(A @ tv, b[2::4]) < 0.7 * abba.rre(A @ plain, b[2::4])


@pytest.mark.parametrize("name", ["dense fan", "few views"])
def test_scikit_images_denoisers(name):
    from skimage import restoration

    def means(image, sigma):
        assert (type(image), image.shape, image.dtype) == (np.ndarray, (96, 96), np.float32)
        return restoration.denoise_nl_means(image, 5, 6, 0.8 * sigma, sigma=sigma)

    def wavelets(image, sigma):
        return restoration.denoise_wavelet(image, sigma, "db2", rescale_sigma=False)

    p = make_problem(SCANS[name], 0.04, np.float32)
    images = [abba.reconstruct(p.b, p.geometry, d, denoise=None).x for d in (means, wavelets, None)]
    assert abba.rre(images[0], p.x) < 0.9 * abba.rre(images[2], p.x)
    fbp = abba.fbp(p.b, p.geometry, "cosine") * (images[1] != 0)  # it gets the same zeros
    assert abba.rre(images[1], p.x) < 1.02 * abba.rre(fbp, p.x)


def test_sigma_is_that_of_the_noise_that_the_denoiser_sees():
    geometry, seen = SCANS["dense fan"], []
    noise = np.random.default_rng(0).standard_normal(geometry.sinogram_shape)
    result = abba.reconstruct(noise, geometry, lambda x, sigma: seen.append((x, sigma)) or x)
    image, sigma = seen[0]
    assert result.regparam == sigma == pytest.approx(image[20:-20, 20:-20].std(), rel=0.25)


@pytest.mark.parametrize(
    ("denoise", "message"),
    [
        (lambda x, sigma: x[1:], r"denoiser returned shape \(95, 96\) for an image of shape"),
        (lambda x, sigma: x * np.nan, "denoiser's result has .* NaN"),
        (lambda x, sigma: None, "denoiser returned None"),
        (lambda x, sigma: 4 * x, "denoiser makes the iteration diverge"),
        (lambda x, sigma: 2 * x - smooth(x, sigma) * 0.5, "denoiser makes the iteration diverge"),
    ],
)
def test_a_bad_denoiser_is_named(denoise, message):
    p = make_problem(SCANS["few views"])
    with pytest.raises((ValueError, TypeError), match=message):
        abba.reconstruct(p.b, p.geometry, denoise)


def test_a_denoiser_is_refused_by_the_papers_methods_and_named_in_a_report(small, tmp_path):
    with pytest.raises(ValueError, match="denoiser cannot be used with method='ab'"):
        abba.reconstruct(small.b, small.geometry, smooth, method="ab")
    with pytest.raises(ValueError, match=r"use abba\.reconstruct"):
        abba.ab_gmres(small.A, small.B, small.b, prior=smooth)
    np.savez(tmp_path / "a.npz", sinogram=small.b, angles=small.geometry.angles)
    report = abba.reconstruct_file(tmp_path / "a.npz", tmp_path / "b.npy", prior=smooth)
    assert report["settings"]["prior"] == "denoiser smooth"


HEAVY = {
    "fan": abba.FanBeam(views(60, 360), 160, source_origin=8000.0),
    "parallel": abba.ParallelBeam(views(40), 160),
    "cone": abba.ConeBeam(views(60, 360), (4, 160), source_origin=8000.0),
}


@pytest.mark.parametrize("name", HEAVY)
@pytest.mark.slow
def test_more_steps_do_not_spoil_an_image_with_a_heavy_prior(name):
    p = make_problem(HEAVY[name], 0.25, np.float32)
    errors = abba.reconstruct(
        p.b, p.geometry, "tv", stop=None, maxiter=200, x_true=p.x
    ).history.error
    assert errors[10:].max() < 1.1 * errors[10]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_total_variation_settles_on_the_rock():
    scan = abba.load_scan(measured("rock"))
    result, early = (abba.reconstruct(scan, prior="tv", maxiter=steps) for steps in (100, 12))
    assert (result.stop_reason, result.iterations < 100) == ("auto", True)
    assert abba.rre(result.x, early.x) < 0.05


def test_the_core_lowers_its_momentum_as_the_reference_does():
    p = make_problem(abba.ParallelBeam(views(12), 48), 0.3, back="filtered", window="hann")
    options = {"stop": None, "maxiter": 80, "x_true": p.x}
    assert_same_run(*(m.fista(p.A, p.B, p.b, 3.0, **options) for m in (abba, abba.reference)))


def test_a_prior_that_did_not_settle_says_so():
    p = make_problem(abba.ParallelBeam(views(40, 90), 48), 0.001, np.float32)
    settled, unsettled = (
        abba.reconstruct(p.b, p.geometry, "tv", tol=tol, maxiter=999) for tol in (0.01, 1.0)
    )
    assert (settled.stop_reason, settled.findings) == ("auto", ())
    assert (unsettled.stop_reason, unsettled.findings[-1].code) == ("maxiter", "not-settled")
