"""FA-GMRES, and what `reconstruct` builds around it: the weight, the support and the fallbacks."""

import numpy as np
import pytest
from scipy import ndimage

import abba
from abba._operators.ramp import WINDOWS
from abba._phantoms import integrate
from problems import assert_same_run, dense, lopsided, make_problem, measured, views

pytestmark = pytest.mark.filterwarnings("error")
DENSE = {
    "parallel": abba.ParallelBeam(views(150), 96, detector_spacing=0.02),
    "full turn": abba.ParallelBeam(views(301, 360), 120, 80, pixel_size=1.5),
    "fan": abba.FanBeam(views(240, 360), 96, source_origin=600.0, origin_detector=300.0),
    "short scan": abba.FanBeam(views(200, 200), 96, source_origin=600.0),
    "offset detector": abba.FanBeam(views(300, 360), 60, 96, center=11.0, source_origin=600.0),
    "cone": abba.ConeBeam(views(80, 360), (24, 40), detector_spacing=(1.5, 1), source_origin=400.0),
}


def disc(shape, radius):
    y, x = ((np.arange(n) + 0.5) * 2 / n - 1 for n in shape[-2:])
    return np.hypot(y[:, None], x) < radius


def textured(geometry, noise):
    """From a finer grid than the image's."""
    n = geometry.image_shape[0]
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((2 * n, 2 * n)), 4)
    fine = (1 + 0.3 * field / field.std()) * disc(field.shape, 0.8)
    A, _ = abba.projectors(geometry.replace(image_shape=2 * n, pixel_size=geometry.pixel_size / 2))
    return fine.reshape(n, 2, n, 2).mean(axis=(1, 3)), abba.add_noise(A @ fine, noise)


@pytest.mark.parametrize("restart", [None, 3])
def test_it_solves_its_equation(restart):
    p = make_problem(abba.ParallelBeam(views(30), 20, (14, 12)), back="filtered")
    support, x0 = disc(p.x.shape, 0.9).ravel(), np.linspace(0, 1, p.x.size)
    D = abba.gradient(p.x.shape).toarray()
    D = D[abs(D) @ support == 2]
    K = (dense(p.B) @ dense(p.A) + 0.7 * D.T @ D)[np.ix_(support, support)]
    exact = x0.copy()
    exact[support] += np.linalg.solve(K, (p.B @ (p.b.ravel() - p.A @ x0))[support])
    result = abba.fa_gmres(p.A, p.B, p.b, 0.7, support=support, x0=x0, tol=1e-9, restart=restart)
    assert abba.rre(result.x.ravel(), exact) < 1e-7
    assert result.relative_residual == pytest.approx(abba.rre(p.A @ result.x, p.b))


CASES = [
    (abba.ParallelBeam(views(24), 24, (20, 18)), {"stop": None, "maxiter": 9, "restart": 4}),
    (abba.FanBeam(views(30, 360), 24, 20, source_origin=60.0), {"tol": 1e-3}),
    (abba.ConeBeam(views(12, 360), (6, 12), (5, 9, 10), source_origin=60.0), {}),
]


@pytest.mark.parametrize(("geometry", "options"), CASES)
@pytest.mark.parametrize("weight", [0.0, 0.3, 40.0])
def test_the_core_matches_the_reference(geometry, options, weight):
    p = make_problem(geometry, back="filtered")
    options = options | {"support": disc(p.x.shape, 0.95) * np.ones_like(p.x), "x_true": p.x}
    assert_same_run(*(m.fa_gmres(p.A, p.B, p.b, weight, **options) for m in (abba, abba.reference)))


@pytest.mark.parametrize(("geometry", "options"), CASES)
def test_the_device_matches_the_reference(either_order, geometry, options):
    from emulation import arrays

    p = make_problem(geometry, back="filtered")
    options = options | {"support": disc(p.x.shape, 0.95) * np.ones_like(p.x), "x0": p.x / 2}
    A, F, b = arrays.Matrix(dense(p.A)), arrays.Matrix(dense(p.B)), arrays.asarray(p.b)
    result = abba.fa_gmres(A, F, b, 0.3, **options)
    expected = abba.reference.fa_gmres(p.A, p.B, p.b, 0.3, **options)
    assert_same_run(result, expected, to_host=lambda x: x.get())


@pytest.mark.parametrize("name", DENSE)
@pytest.mark.slow
def test_a_dense_scan_takes_a_few_steps_and_lambda_keeps_its_meaning(name):
    p = make_problem(DENSE[name], 0.02, np.float32)
    released = abba.reconstruct(p.b, p.geometry, method="ab")
    result = abba.reconstruct(p.b, p.geometry, denoise=None)
    assert (result.settings["method"], result.stop_reason) == ("fa", "auto")
    assert result.iterations <= 4
    assert abba.rre(result.x, p.x) < 1.05 * abba.rre(released.x, p.x)
    inside = disc(p.x.shape, 0.95)
    for regparam in (result.regparam, 4 * released.regparam):
        old = abba.reconstruct(
            p.b, p.geometry, method="ab", regparam=regparam, stop=None, maxiter=50
        )
        new = abba.reconstruct(p.b, p.geometry, regparam=regparam)
        assert (new.settings["method"], new.regparam) == ("fa", regparam)
        assert abba.rre(new.x * inside, old.x * inside) < 0.05
    again = abba.reconstruct(p.b, p.geometry, regparam=result.regparam)
    np.testing.assert_array_equal(again.x, result.x)


@pytest.mark.parametrize(("noise", "bound"), [(0.002, 0.92), (0.03, 0.92)])
def test_a_wide_fan_keeps_up_with_fbp_and_has_no_halo(noise, bound):
    geometry = abba.FanBeam(views(240, 360), 100, 96, source_origin=96.0)
    x, b = textured(geometry, noise)
    image = abba.reconstruct(b, geometry).x
    inside = x > 0
    fbp = min(abba.rre(abba.fbp(b, geometry, window)[inside], x[inside]) for window in WINDOWS)
    assert abba.rre(image[inside], x[inside]) < bound * fbp
    assert abs(image[disc(x.shape, 0.92) & ~disc(x.shape, 0.85)].mean()) < 0.01
    assert not image[~disc(x.shape, 0.99)].any()


@pytest.mark.parametrize("colour", ["white", "blurred", "counts", "flicker"])
@pytest.mark.parametrize("count", [40, 200])
@pytest.mark.slow
def test_the_weight_is_near_the_best_for_any_noise(colour, count):
    geometry = abba.ParallelBeam(views(count), 128)
    x, clean = textured(geometry, 0)
    noise = abba.add_noise(clean, 0.03) - clean
    noise = {
        "white": noise,
        "blurred": 1.5 * ndimage.gaussian_filter1d(noise, 0.8),
        "counts": 0.4 * noise * np.exp(1.3 * clean / clean.max()),
        "flicker": noise / 2 + noise[:, :1] / 4,
    }[colour]
    result = abba.reconstruct(clean + noise, geometry, denoise=None)
    errors = [
        abba.rre(abba.reconstruct(clean + noise, geometry, regparam=result.regparam * 2**k).x, x)
        for k in np.arange(-2, 2.1, 0.5)
    ]
    assert errors[4] < 1.1 * min(errors)


@pytest.mark.parametrize(("name", "rows"), [("tooth", 1), ("pin", 85), ("htc", 0), ("gel", 5)])
@pytest.mark.slow
def test_the_weight_predicts_a_measured_scans_other_views(name, rows):
    scan = abba.load_scan(measured(name), rows=rows)
    even, odd = (scan.geometry.replace(angles=scan.angles[first::2]) for first in (0, 1))
    A, b = abba.projectors(odd)[0], scan.sinogram
    regparam = abba.reconstruct(b[::2], even, denoise=None).regparam
    errors = [
        abba.rre(A @ abba.reconstruct(b[::2], even, regparam=regparam * 2**k).x, b[1::2]) ** 2
        for k in (-2, -1, -0.5, 0, 0.5, 1)
    ]
    assert errors[3] < 1.04 * min(errors)


def test_an_object_in_a_corner_is_kept():
    geometry = abba.ParallelBeam(views(120), 80)
    table = np.array([[1, 0.4, 0.4, 1, 0, 0, 0, 0], [1, 0.1, 0.1, 1, 0.8, 0.8, 0, 0]])
    image = abba.reconstruct(integrate(table, geometry), geometry).x
    assert image[6:10, 70:74].mean() > 0.6
    assert not image[-4:, :4].any()


@pytest.mark.parametrize("name", ["parallel", "fan", "offset detector"])
def test_a_wide_object_needs_no_larger_grid(name):
    geometry = DENSE[name]
    table = np.array([[1, 1.7, 1.5, 1, 0.05, 0, 0, 20], [0.5, 0.3, 0.3, 1, 0, 0, 0, 0]])
    table[:, 0] /= 100
    result = abba.reconstruct(integrate(table, geometry), geometry)
    image = 100 * result.x
    assert 0 < max(result.settings["pad"]) <= 3
    ring = image[disc(image.shape, 0.93) & ~disc(image.shape, 0.4)]
    np.testing.assert_allclose(ring, 1, atol=0.15)
    assert image[disc(image.shape, 0.25)].mean() - ring.mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    p = make_problem(DENSE["fan"], 0.02, np.float32)
    expected = abba.reconstruct(p.b, p.geometry).x
    assert abba.rre(abba.reconstruct(p.b * scale, p.geometry).x / scale, expected) < 1e-4


@pytest.mark.parametrize(
    "options",
    [
        {"regparam": "gcv"},
        {"regparam": None},
        {"stop": "ncp"},
        {"restart": 5},
        {"back": "pixel"},
        {"back": "filtered"},
        {"pad": 3},
        {"L": abba.gradient((20, 18))},
    ],
    ids=str,
)
def test_an_option_of_the_papers_methods_falls_back_to_them(small, options):
    auto, ab = (
        abba.reconstruct(small.b, small.geometry, method=m, maxiter=8, **options)
        for m in ("auto", "ab")
    )
    assert auto.settings == ab.settings
    np.testing.assert_array_equal(auto.x, ab.x)


def test_a_helix_falls_back_and_fa_says_why_it_cannot():
    vectors = DENSE["cone"].vectors.copy()
    vectors[:, [2, 5]] += np.linspace(-20, 20, len(vectors))[:, None]
    helix = abba.ConeBeam.from_vectors(vectors, (24, 40), (24, 30, 30))
    b = lopsided(helix)[1]
    assert abba.reconstruct(b, helix, maxiter=2).settings["method"] == "ab"
    with pytest.raises(ValueError, match="does not circle"):
        abba.reconstruct(b, helix, method="fa")
    with pytest.raises(ValueError, match="regparam='gcv'"):
        abba.reconstruct(b, DENSE["cone"], method="fa", regparam="gcv")
