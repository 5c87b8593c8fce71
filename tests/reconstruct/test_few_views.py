"""The iteration for few views gives one image, however and wherever the work is done."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import abba
from abba._solvers import driver
from abba._solvers.algorithms import FISTA
from abba._solvers.host import Host
from abba._solvers.options import SolverOptions
from abba._solvers.penalty import Penalty
from abba._solvers.stage import Proximal
from abba._solvers.system import System
from abba._solvers.watcher import Watcher
from abba.reference._backend import Reference
from problems import views
from simulations import spheres

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
DEGREES, ROWS = np.arange(16) * 11.25, 44
BALLS = spheres.scattered(1, 16, 12, 18, (2, 6), 0.05)


@cache
def frames():
    return spheres.frames(BALLS, DEGREES, (ROWS, 40))


def load():
    return abba.load_scan(spheres.save("a.npz", frames(), DEGREES), center=19.5)


def test_the_core_matches_the_reference_with_a_denoiser_before_total_variation():
    geometry = abba.ParallelBeam(views(40), 32)
    A, F = abba.projectors(geometry, "filtered", window="hann")
    b = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.02).astype(float)

    def solve(backend, denoised_from=5, late_share=0.5):
        term = Proximal(2.0, 0.02, sweeps=5, denoised_from=denoised_from, late_share=late_share)
        blur = lambda x, _: ndimage.gaussian_filter(x, 0.5)  # noqa: E731
        system = System(A, F, b, penalty=Penalty(term, 1.0, np.ones((32, 32)), 100, denoise=blur))
        options = SolverOptions(nonneg=True, stop=None, maxiter=8)
        return driver.solve(backend, FISTA, options, system, Watcher()).x

    image = solve(Host(b=b))
    assert abba.rre(image, solve(Reference())) < 1e-6
    for other in ({"denoised_from": 9}, {"late_share": 1}):
        assert abba.rre(image, solve(Host(b=b), **other)) > 1e-3


def test_the_image_and_the_trials_depend_on_neither_the_slabs_nor_the_threads(threads):
    scan = load()
    whole = abba.reconstruct(scan)
    assert whole.settings["candidate"].startswith("iteration")
    threads(1)
    for rows in (None, 5, 33):
        parts = abba.reconstruct(scan, slab_rows=rows)
        assert parts.trials == whole.trials
        np.testing.assert_array_equal(parts.x, whole.x)


def test_windows_leave_no_seam():
    scan = load()
    whole = abba.reconstruct(scan, candidate="iteration-1").x
    # Without its first rows, the stack's windows meet in other slices.
    b = np.concatenate([scan.sinogram[:, 12:], scan.sinogram[:, -12:]], axis=1)
    shifted = abba.reconstruct(b, scan.geometry, candidate="iteration-1").x
    truth = spheres.volume(BALLS, whole.shape)[:, ::-1]
    errors = [abba.rre(x, truth[30:34]) for x in (whole[30:34], shifted[18:22])]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


def test_less_memory_shortens_the_windows_and_keeps_the_choice():
    scan = load()
    reports = [
        abba.reconstruct_file(scan, f"{memory}.npy", memory=memory) for memory in ("1GB", "3MB")
    ]
    long, short = (report["record"]["image"]["iteration"]["window"] for report in reports)
    assert short < long and reports[0]["trials"] == reports[1]["trials"]
    assert abba.rre(np.load("3MB.npy"), np.load("1GB.npy")) < 0.01


def test_a_preview_and_a_region_have_the_whole_images_values():
    scan = load()
    whole = abba.reconstruct(scan)
    shown = abba.preview(scan, 33)
    np.testing.assert_array_equal(shown.x, whole.x[33])
    assert (shown.trials, shown.noise) == (whole.trials, whole.noise)
    np.testing.assert_array_equal(shown.removed, shown.fbp - shown.x)
    np.testing.assert_array_equal(
        abba.reconstruct(scan, region="3:20,8:30").x, whole.x[:, 8:30, 3:20]
    )


def test_a_resumed_run_and_a_replay_give_the_same_image_with_no_new_trials(monkeypatch):
    def fail(state):
        if state.row == 40:
            raise RuntimeError

    scan = load()
    whole = abba.reconstruct_file(scan, "whole.npy", slab_rows=8)
    with pytest.raises(RuntimeError):
        abba.reconstruct_file(scan, "out.npy", slab_rows=8, callback=fail)
    monkeypatch.delattr("abba._decide.image.planning.with_best_candidate")
    resumed = abba.reconstruct_file(scan, "out.npy", slab_rows=8, resume=True)
    replayed = abba.replay("whole.json", "again.npy")
    assert resumed["resumed_slabs"] == 4
    for report in (resumed, replayed):
        np.testing.assert_array_equal(np.load(report["output"]), np.load("whole.npy"))
        assert (report["trials"], report["noise"]) == (whole["trials"], whole["noise"])


def test_a_run_that_ended_during_its_trials_makes_them_when_it_is_resumed(monkeypatch):
    scan = load()
    whole = abba.reconstruct_file(scan, "whole.npy")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("abba._decide.image.planning.with_best_candidate", lambda *_: 1 / 0)
        abba.reconstruct_file(scan, "out.npy")
    assert abba.reconstruct_file(scan, "out.npy", resume=True)["trials"] == whole["trials"]
    np.testing.assert_array_equal(np.load("out.npy"), np.load("whole.npy"))


def test_a_callback_and_a_true_image_see_each_slice_and_change_nothing():
    scan, seen = load(), {}
    truth = spheres.volume(BALLS, (ROWS, 40, 40))[:, ::-1]

    def look(state):
        seen[state.row] = state.x

    result = abba.reconstruct(scan, x_true=truth, callback=look)
    np.testing.assert_array_equal(result.x, abba.reconstruct(scan).x)
    np.testing.assert_array_equal([seen[row] for row in range(ROWS)], result.x)
    assert result.history[20].error[-1] == pytest.approx(
        abba.rre(result.x[20], truth[20]), rel=1e-4
    )


def test_unrelated_rows_are_not_joined():
    geometry = abba.ParallelBeam(views(30), 64)
    A, phantom = abba.projectors(geometry)[0], ndimage.gaussian_filter(abba.shepp_logan(64), 0.6)
    truth = np.array([ndimage.rotate(phantom, 70 * z, reshape=False, order=1) for z in range(8)])
    b = abba.add_noise(np.stack([A @ x for x in truth], axis=1), 0.01)
    alone = abba.reconstruct(b[:, 4], geometry, candidate="iteration-1").x
    together = abba.reconstruct(b, geometry, candidate="iteration-1").x[4]
    assert abba.rre(together, truth[4]) < 1.1 * abba.rre(alone, truth[4])


def test_rays_without_weight_are_left_out():
    scan = load()
    b, weights = np.array(scan.sinogram), np.ones(scan.shape, "f4")
    b[:, :, 24:26], weights[:, :, 24:26] = 9, 0
    truth = spheres.volume(BALLS, (ROWS, 40, 40))[:, ::-1]
    default, linear = (
        abba.reconstruct(b, scan.geometry, weights=weights, denoise=each) for each in ("auto", None)
    )
    assert default.settings["candidate"].startswith("iteration")
    assert abba.rre(default.x, truth) < 0.6 * abba.rre(linear.x, truth)


@pytest.mark.parametrize(
    ("path", "turns", "shape"),
    [({}, 1, (36, 40)), ({"pitch": 18}, 3, (20, 40)), ({"lean": 30}, 1, (44, 44))],
    ids=["cone", "helix", "laminography"],
)
@pytest.mark.matrix
def test_a_volume_is_iterated_whole_and_in_slabs(path, turns, shape):
    degrees = np.arange(turns * 20) * 18.0
    balls = spheres.scattered(1, 10, 11, 4 if "lean" in path else 10, (2, 5), 0.05)
    spheres.save("a.npz", spheres.frames(balls, degrees, shape, 120, **path), degrees)
    options = {"pitch": path.get("pitch"), "lamino_angle": path.get("lean"), "source_origin": 120}
    scan = abba.load_scan("a.npz", pixel_size=1, center=(shape[1] - 1) / 2, **options)
    truth = spheres.volume(balls, scan.geometry.image_shape)
    whole, parts = (abba.reconstruct(scan, slab_rows=rows) for rows in (None, 12))
    assert whole.settings["candidate"].startswith("iteration") and parts.trials == whole.trials
    linear = abba.rre(abba.reconstruct(scan, denoise=None).x, truth)
    assert max(abba.rre(whole.x, truth), abba.rre(parts.x, truth)) < 0.8 * linear
