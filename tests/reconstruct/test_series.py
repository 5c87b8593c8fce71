"""Time series, whose frames are coupled through the prior."""

import json
import signal

import numpy as np
import pytest
import tifffile

import abba
from abba._phantoms import draw, integrate
from problems import LOPSIDED, measured, views
from systems import send_to_self

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def changing(frames, make=lambda angles: abba.ParallelBeam(angles, 48), count=8, degrees=180):
    offsets = np.arange(frames) * 0.618 % 1 * np.deg2rad(degrees) / count
    geometries = [make(views(count, degrees) + offset) for offset in offsets]
    tables = [
        LOPSIDED + np.outer([0, 1, 0], [0, 0, 0, 0, -0.004 * t, 0, 0, 0]) for t in range(frames)
    ]
    sinograms = [
        abba.add_noise(integrate(table, geometry), 0.02, seed=seed).astype("f4")
        for seed, (table, geometry) in enumerate(zip(tables, geometries, strict=True))
    ]
    return sinograms, geometries, np.array([draw(t, geometries[0].image_shape, 2) for t in tables])


def cone(angles):
    return abba.ConeBeam(angles, (24, 48), source_origin=200.0)


@pytest.mark.parametrize(
    "options", [{}, {"make": cone, "degrees": 360, "count": 5}], ids=["2D", "3D"]
)
@pytest.mark.slow
def test_coupled_frames_are_better_than_single_ones(options):
    sinograms, geometries, truth = changing(10, **options)
    apart = [
        abba.reconstruct(*each, "tv", True).x for each in zip(sinograms, geometries, strict=True)
    ]
    result = abba.reconstruct_series(sinograms, geometries, nonneg=True)
    assert (result.x.shape, result.iterations.shape) == (truth.shape, (10,))
    assert abba.rre(result.x, truth) < 0.75 * abba.rre(apart, truth)
    uncoupled = abba.reconstruct_series(sinograms, geometries, nonneg=True, coupling=None)
    assert abba.rre(uncoupled.x, apart) < 0.05


@pytest.mark.slow
def test_windows_leave_no_seam_and_bound_the_memory():
    sinograms, geometries, _ = changing(40)
    whole = abba.reconstruct_series(sinograms, geometries, slab_rows=40).x
    lengths = []

    def spy(image, sigma):
        lengths.append(len(image))
        return image

    abba.reconstruct_series(sinograms * 2, geometries * 2, spy, maxiter=2)
    assert max(lengths) == 32
    divided = abba.reconstruct_series(sinograms, geometries, memory="4MB").x
    assert 0 < max(map(abba.rre, divided, whole)) < 0.02
    with pytest.raises(MemoryError, match="window of 13 frames"):
        abba.reconstruct_series(sinograms, geometries, memory="1MB")


def test_frames_may_differ_in_their_views_and_have_weights():
    sinograms, geometries, truth = changing(6)
    sinograms[2], geometries[2] = (
        sinograms[2][:5],
        geometries[2].replace(angles=geometries[2].angles[:5]),
    )
    weights = [np.ones_like(b) for b in sinograms]
    sinograms[4][3], weights[4][3] = np.nan, 0
    assert abba.rre(abba.reconstruct_series(sinograms, geometries, weights=weights).x, truth) < 0.12
    for arguments, message in (
        ((sinograms, geometries), "frame 4: sinogram has 48 NaN"),
        ((sinograms[:3], geometries), "3 sinograms but 6 geometries"),
        ((sinograms[:3], geometries[0]), r"frame 2: sinogram has shape \(5, 48\)"),
        ((sinograms[:2], [geometries[0], geometries[1].replace(image_shape=40)]), "only the views"),
        (([], []), "a sinogram for each frame"),
    ):
        with pytest.raises(ValueError, match=message):
            abba.reconstruct_series(*arguments)


@pytest.mark.slow
def test_the_command_cuts_a_long_scan_into_frames(run):
    sinograms, geometries, truth = changing(9)
    b = np.concatenate(sinograms)[:-3]
    angles = np.concatenate([g.angles + np.pi * 2 * k for k, g in enumerate(geometries)])[:-3]
    np.savez("a.npz", sinogram=np.stack([b, 2 * b], axis=1), angles=angles)
    flags = (
        "--center",
        23.5,
        "--angle-unit",
        "rad",
        "--no-correct",
        "--prior",
        "tv",
        "--frame-views",
        8,
    )
    report = json.loads(run("reconstruct", "a.npz", *flags, "-o", "b.tif", "--json"))
    assert any("last 5 views" in warning for warning in report["warnings"])
    with tifffile.TiffFile("b.tif") as file:
        x, axes = file.asarray(), file.series[0].axes
    assert (x.shape, axes) == ((8, 2, 48, 48), "TZYX")
    assert abba.rre(x, np.stack([truth[:8], 2 * truth[:8]], axis=1)) < 0.15

    def interrupt(state):
        if (state.row, state.iteration) == (3, 1):
            send_to_self(signal.SIGINT)

    scan = abba.load_scan("a.npz", center=23.5, angle_unit="rad", correct=False, rows=0)
    options = {"prior": "tv", "frame_views": 8, "slab_rows": 3}
    with pytest.raises(KeyboardInterrupt):
        abba.reconstruct_file(scan, "c.npy", callback=interrupt, **options)
    assert abba.reconstruct_file(scan, "c.npy", resume=True, **options)["resumed_slabs"] == 1
    np.testing.assert_array_equal(np.load("c.npy"), abba.reconstruct_series(scan, **options).x)


@pytest.mark.slow
def test_the_gel_is_coupled_and_predicts_the_views_left_out():
    gel = abba.load_scan(measured("gel"), rows="0:8", bin=2)
    assert abba.reconstruct(gel, prior="tv", maxiter=2).settings["coupling"] == 3
    assert abba.reconstruct(gel, maxiter=2).settings["coupling"] is None
    frames, A = gel.sinogram.swapaxes(0, 1), abba.projectors(gel.geometry)[0]
    used = np.arange(72) % 6 == np.arange(8)[:, None] % 6
    sinograms = [b[some] for b, some in zip(frames, used, strict=True)]
    geometries = [gel.geometry.replace(angles=gel.angles[some]) for some in used]
    coupled, apart = (
        abba.rre(np.array([A @ x for x in result.x])[~used], frames[~used])
        for c in ("auto", None)
        for result in [abba.reconstruct_series(sinograms, geometries, nonneg=True, coupling=c)]
    )
    assert coupled < 0.85 * apart


@pytest.mark.parametrize("coupling", [6.0, 12.0])
def test_a_strong_coupling_settles(coupling):
    sinograms, geometries, _ = changing(10)
    result = abba.reconstruct_series(sinograms, geometries, nonneg=True, coupling=coupling)
    assert result.stop_reason[0] == "auto"
    assert result.iterations[0] < 50
