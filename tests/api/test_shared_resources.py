"""Threads and memory that the parts of a run share."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import abba
from abba import _core, _spare
from problems import views

LARGE = 40 << 20  # bytes


def test_several_callers_share_the_pool_and_each_gets_its_own_result(threads):
    threads(4)
    A, B = abba.projectors(abba.ConeBeam(views(24, 360), (20, 40), source_origin=200.0))
    images = np.random.default_rng(0).random((40, *A.input_shape), np.float32)
    expected = [B @ (A @ image) for image in images]
    for callers in (2, 40):  # the second are more than the pool has places for
        with ThreadPoolExecutor(callers) as pool:
            np.testing.assert_array_equal([*pool.map(lambda x: B @ (A @ x), images)], expected)


@pytest.mark.parametrize("options", [{}, {"method": "fbp"}, {"denoise": None}], ids=str)
def test_slices_that_are_solved_side_by_side_are_those_of_one_thread(threads, options):
    geometry = abba.ParallelBeam(views(90), 64)
    clean = abba.shepp_logan_sinogram(geometry)
    b = np.stack([abba.add_noise(clean, 0.02, seed=seed) for seed in range(7)], 1).astype("f4")
    images = []
    for count in (1, 3):
        threads(count)
        images.append(abba.reconstruct(b, geometry, engine="fourier", **options).x)
    np.testing.assert_array_equal(*images)
    by_slice = [abba.fbp(row, geometry, engine="fourier") for row in b.swapaxes(0, 1)]
    np.testing.assert_array_equal(abba.fbp(b, geometry, engine="fourier"), by_slice)


def test_a_block_is_used_again_only_once_no_view_of_it_is_left():
    with _spare.reusing_memory():
        first = _spare.empty((LARGE,), "u1")
        first[:] = 7
        view, address = first[5:], first.ctypes.data
        del first
        second = _spare.empty((LARGE // 4,), "f4")
        assert not np.shares_memory(second, view)
        del view
        third = _spare.empty((LARGE - 9,), "u1")
        assert third.ctypes.data == address and (third == 7).all()


def test_the_cores_jobs_are_logged_with_their_tasks():
    fft, rows = _core.RowFft(8), np.ones((1, 640, 8))
    jobs = _core.jobs_of(lambda: fft.convolve(rows, 0, np.ones(5), rows.copy()))
    assert len(jobs) == 1 and jobs[0][0] in (40, 80, 160) and jobs[0][1] > 0
    assert _core.jobs_of(lambda: None) == []
