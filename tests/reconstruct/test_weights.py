"""Weights on the rays, given or taken from a scan's counts."""

import h5py
import numpy as np
import pytest

import abba
from abba._phantoms import draw, integrate
from problems import METHODS, assert_same_run, dense, make_problem, views

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DENSE = abba.ParallelBeam(views(120), 80)


def uneven(shape):
    weights = np.random.default_rng(0).uniform(-0.3, 3, shape)
    return np.maximum(weights, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{}, {"regparam": "gcv", "restart": 4}, {"prior": "tv"}])
def test_the_core_matches_the_reference(small, method, options):
    options = options | {"weights": uneven(small.b.shape), "maxiter": 14}
    b = np.where(options["weights"] > 0, small.b, np.nan)
    assert_same_run(
        *(getattr(m, method)(small.A, small.B, b, **options) for m in (abba, abba.reference))
    )


def test_the_device_matches_the_reference(emulator, small):
    from emulation import arrays

    weights = uneven(small.b.shape)
    A, B = (arrays.Matrix(dense(M)) for M in (small.A, small.B))
    b = arrays.asarray(np.where(weights > 0, small.b, np.nan))
    result = abba.ab_gmres(A, B, b, maxiter=6, weights=arrays.asarray(weights))
    expected = abba.reference.ab_gmres(small.A, small.B, small.b, maxiter=6, weights=weights)
    assert_same_run(result, expected, to_host=lambda x: x.get())


@pytest.mark.parametrize("method", METHODS)
def test_they_give_weighted_least_squares(method):
    random = np.random.default_rng(1)
    A, b, weights = random.normal(size=(40, 8)), random.normal(size=40), uneven(40)
    root = np.sqrt(weights)
    exact = np.linalg.lstsq(root[:, None] * A, root * b, rcond=None)[0]
    result = getattr(abba, method)(A, A.T, b, None, None, weights=1e6 * weights)
    assert abba.rre(result.x, exact) < 1e-6
    assert result.relative_residual == pytest.approx(abba.rre(root * (A @ exact), root * b))


@pytest.mark.parametrize("options", [{}, {"prior": "tv"}, {"method": "ab"}], ids=str)
def test_a_ray_without_weight_is_left_out(options):
    p = make_problem(DENSE, 0.02, np.float32)
    weights = np.ones_like(p.b)
    weights[30:33] = weights[:, 50] = weights[::7, ::5] = 0
    images = [
        abba.reconstruct(
            np.where(weights > 0, p.b, np.float32(junk)), DENSE, weights=weights, **options
        ).x
        for junk in (np.nan, -1e30, 0)
    ]
    np.testing.assert_array_equal(images[0], images[1])
    np.testing.assert_array_equal(images[0], images[2])
    whole = abba.reconstruct(p.b, DENSE, denoise=None, **options).x
    assert abba.rre(images[0], p.x) < 1.15 * abba.rre(whole, p.x)
    even = abba.reconstruct(p.b, DENSE, weights=0 * weights + 7, denoise=None, **options).x
    assert abba.rre(even, whole) < 1e-4


@pytest.mark.parametrize("options", [{}, {"prior": "tv"}, {"method": "ab"}], ids=str)
def test_noisy_views_count_less(options):
    p = make_problem(DENSE, 0.01, np.float32)
    deviation = np.where(np.arange(120) % 3 == 0, 30, 1)[:, None] * np.ones(80)
    b = p.b + np.random.default_rng(0).normal(size=p.b.shape) * 0.3 * deviation
    weighted, plain = (
        abba.reconstruct(b, DENSE, weights=w, **options).x for w in (deviation**-2, None)
    )
    assert abba.rre(weighted, p.x) < 0.7 * abba.rre(plain, p.x)


def test_stacks_and_cones_in_slabs_take_their_own_rows():
    for geometry, rows in (
        (DENSE, 3),
        (abba.ConeBeam(views(40, 360), (24, 32), source_origin=300.0), 24),
    ):
        p = make_problem(geometry, 0.01, np.float32)
        b = p.b if geometry.ndim == 3 else np.stack([p.b] * rows, axis=1)
        weights = (uneven(b.shape) > 0).astype("f4")
        b = np.where(weights > 0, b, np.float32("nan"))
        whole, divided = (
            abba.reconstruct(b, geometry, weights=weights, slab_rows=n).x for n in (None, rows // 3)
        )
        assert abba.rre(divided, whole) < 0.02
        assert abba.rre(whole, np.broadcast_to(p.x, whole.shape)) < 0.15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w - 1, "negative"),
        (lambda w: w.T, r"shape .* pass weights\.T"),
        (lambda w: w[0], "shape"),
        (lambda w: w * np.nan, "weights has .* NaN"),
        (lambda w: 0 * w, "all zero"),
    ],
)
def test_bad_weights_are_refused(small, change, message):
    weights = change(uneven(small.b.shape))
    with pytest.raises(ValueError, match=message):
        abba.reconstruct(small.b, small.geometry, weights=weights)
    with pytest.raises(ValueError, match=message):
        abba.lsqr(small.A, small.B, small.b, weights=weights)


def test_nan_on_a_ray_that_counts_is_refused(small):
    with pytest.raises(ValueError, match="NaN"):
        abba.reconstruct(small.b * np.nan, small.geometry, weights=uneven(small.b.shape))
    with pytest.raises(ValueError, match="needs a scan of intensities"):
        abba.reconstruct(small.b, small.geometry, weights="counts")


def test_a_scan_with_metal_gets_its_counts_as_weights(run):
    geometry = abba.ParallelBeam(views(150), 96)
    pins = np.array([[0.55, 0.08, 0.08, 1, x, 0.1, 0, 0] for x in (-0.3, 0.35)])
    parts = np.vstack([[0.02, 0.8, 0.7, 1, 0, 0, 0, 10], pins])
    truth = draw(parts, (96, 96), 3)
    counts = np.random.default_rng(0).poisson(5000 * np.exp(-integrate(parts, geometry)))
    counts[40:50, 20] = 65535
    with h5py.File("a.h5", "w") as file:
        file["exchange/data"] = counts[:, None].astype("u2")
        file["exchange/data_white"] = np.full((1, 1, 96), 5000, "u2")
        file["exchange/theta"] = np.rad2deg(geometry.angles)
    scan = abba.load_scan("a.h5", center=47.5)
    beam = scan._recipe.open_beam(range(1))[:, 0]
    np.testing.assert_array_equal(beam == 0, (counts < 3) | (counts == 65535))

    weighted, plain = (abba.reconstruct(scan, None, "tv", True, weights=w) for w in ("auto", None))
    assert (weighted.settings["weights"], abba.reconstruct(scan).settings["weights"]) == (
        "counts",
        None,
    )
    beside = (truth > 0) & (draw(pins * [1, 1.7, 1.7, 1, 1, 1, 1, 1], (96, 96), 1) == 0)
    errors = [abba.rre(result.x[beside], truth[beside]) for result in (weighted, plain)]
    assert errors[0] < 0.65 * errors[1]
    assert weighted.x[truth > 0.56].mean() == pytest.approx(0.57, rel=0.15)
    run(
        "reconstruct",
        "a.h5",
        "--center",
        47.5,
        "--prior",
        "tv",
        "--nonneg",
        "--weights",
        "counts",
        "-o",
        "b.npy",
    )
    np.testing.assert_array_equal(np.load("b.npy"), weighted.x)
