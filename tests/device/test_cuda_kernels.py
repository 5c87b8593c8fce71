"""Each device kernel beside a plain version, under emulation."""

import contextlib
import ctypes
import shutil

import numpy as np
import pytest
from scipy.linalg import solve_triangular

import emulation
from abba._device import cuda
from abba.reference import _rules
from abba.reference._krylov import Space
from emulation import arrays


def run(hook, *arguments):
    """Calls a hook on device copies of the arrays, and returns what they hold afterwards."""
    placed = [arrays.asarray(a) if isinstance(a, np.ndarray) else a for a in arguments]
    raw = [a.pointer if isinstance(a, arrays.Array) else ctypes.c_int64(a) for a in placed]
    assert getattr(arrays.runtime.library, f"hook_{hook}")(*raw) == 0
    return [a.get() for a in placed if isinstance(a, arrays.Array)]


def normal(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape)


@pytest.mark.parametrize("n", [1, 31, 256, 257, 300_000])
def test_sum_is_equivalent_to_numpy(either_order, n):
    p, q = normal(2, n)
    assert run("dot", n, p, q, np.zeros(1))[-1][0] == pytest.approx(p @ q, rel=1e-11)


def test_gram_schmidt_is_equivalent_to_numpy(either_order):
    basis = np.linalg.qr(normal(301, 7))[0].T
    q = normal(301)
    _, rest, h = run("orthonormalize", 301, 7, basis, q, np.zeros(8))
    expected = q - basis.T @ (basis @ q)
    np.testing.assert_allclose(rest, expected / np.linalg.norm(expected), atol=1e-14)
    np.testing.assert_allclose(h, [*(basis @ q), np.linalg.norm(expected)], atol=1e-12)
    np.testing.assert_allclose(run("combine", 301, 7, basis, h, q)[-1], q - 2 * h[:7] @ basis)


def check_svd(k, ties=False):
    T = np.triu(normal(k, k)) / np.sqrt(k) + np.diag(np.geomspace(3, 0.5, k))
    if ties:  # equal singular values, which the secular equation cannot part
        T[:-2, :-2] = np.eye(k - 2)
    g = normal(k)
    *_, sigma, c, Vt = run("svd", k, T.T, np.eye(k), g, np.zeros(k), np.zeros(k), np.zeros((k, k)))
    np.testing.assert_allclose(np.sort(sigma)[::-1], np.linalg.svd(T, compute_uv=False), rtol=1e-10)
    np.testing.assert_allclose(Vt @ Vt.T, np.eye(k), atol=1e-11)
    np.testing.assert_allclose(Vt.T @ (c / sigma), solve_triangular(T, g), atol=1e-9)


@pytest.mark.parametrize("k", [1, 2, 3, 8, 37])
def test_growing_svd_is_equivalent_to_numpy(either_order, k):
    check_svd(k)


@pytest.mark.parametrize("k", [1, 2, 37])
def test_jacobi_is_equivalent_to_numpy(either_order, k):
    T = np.triu(normal(k, k)) / np.sqrt(k) + np.diag(np.geomspace(3, 0.5, k))
    G, Vt = run("jacobi", k, T.T, np.eye(k))
    sigma = np.sort(np.linalg.norm(G, axis=1))[::-1]
    np.testing.assert_allclose(sigma, np.linalg.svd(T, compute_uv=False), rtol=1e-10)
    np.testing.assert_allclose(G.T @ Vt, T, atol=1e-11)


def test_jacobi_finds_a_single_oblique_pair(either_order):
    for p in range(15):
        T = np.diag(np.arange(1.0, 17))
        T[p, p + 1] = 1
        G, _ = run("jacobi", 16, T.T, np.eye(16))
        np.testing.assert_allclose(np.triu(G @ G.T, 1), 0, atol=1e-12)


def test_svd_with_ties_is_equivalent_to_numpy(either_order):
    check_svd(12, ties=True)


def test_svd_of_300_columns_is_equivalent_to_numpy(emulator):
    check_svd(300)


@pytest.mark.parametrize("k", [3, 100])
def test_searches_are_equivalent_to_the_reference(either_order, k):
    H = np.triu(normal(k + 1, k), -1) * np.geomspace(1, 1e-3, k)
    problem = _rules.Tikhonov(Space(H, 2.0, np.eye(k), False), 2 * np.eye(k + 1)[0], H, None)
    bound = (abs(problem.c[-1]) + 2) / 2
    expected = [_rules.lcurve(problem), _rules.gcv(problem), _rules.discrepancy(problem, bound)]
    for rule, lam in enumerate(expected, start=1):
        given = [problem.sigma, problem.c, np.array([2.0]), np.array([bound]), np.zeros(1)]
        assert run("rule", rule, k, *given)[-1][0] == pytest.approx(lam, rel=1e-4)


def test_back_substitution_is_equivalent_to_scipy(either_order):
    R, rhs = np.triu(normal(150, 150)) + 20 * np.eye(150), normal(150)
    x = run("back_substitute", 150, R.T, rhs, np.zeros(150))[-1]
    np.testing.assert_allclose(x, solve_triangular(R, rhs), atol=1e-13)


@pytest.mark.parametrize("shape", [(1, 2), (5, 37), (300, 16)])
def test_periodogram_is_equivalent_to_numpy(either_order, shape):
    residual = normal(*shape)
    power = run("periodogram", *shape, residual, np.zeros(shape[1] // 2))[-1]
    np.testing.assert_allclose(power, np.sum(abs(np.fft.rfft(residual)[:, 1:]) ** 2, axis=0))


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_conversion_is_equivalent_to_numpy(either_order, dtype):
    values = (50 * normal(4, 6, 5)).astype("i8").astype(dtype)
    index = np.s_[1:, ::-2, 1:4]
    copy = cuda.copy_of(arrays.asarray(values)[index])
    expected = values[index].astype(np.result_type(dtype, np.float32)).ravel()
    np.testing.assert_array_equal(cuda.download(copy), expected, strict=True)
    assert copy.norm() == pytest.approx(np.linalg.norm(expected.astype(float)))


@pytest.mark.parametrize(
    ("file", "barrier"),
    [
        ("launch.cuh", "__syncthreads();  // every warp has stored its sum"),
        ("launch.cuh", "__syncthreads(); }"),
        ("jacobi.cuh", "__syncthreads();  // every pair has had its say"),
        ("jacobi.cuh", None),
    ],
)
def test_a_missing_barrier_is_noticed(emulator, monkeypatch, tmp_path, file, barrier):
    source = shutil.copytree(emulation.ROOT / "cuda", tmp_path / "cuda") / file
    if barrier:
        assert barrier in source.read_text()
        source.write_text(source.read_text().replace(barrier, barrier.partition(";")[2]))
    broken = emulation.build_hooks(source.parent, tmp_path)
    intact = arrays.runtime.library

    class Mixed:
        """The broken kernels, on memory that the intact runtime holds."""

        def __getattr__(self, name):
            if not name.startswith("hook_"):
                return getattr(intact, name)

            def call(*arguments):
                with arrays.device_code():
                    return getattr(broken.library, name)(*arguments)

            return call

    monkeypatch.setattr(arrays.runtime, "library", Mixed())
    with pytest.raises(AssertionError) if barrier else contextlib.nullcontext():
        for broken.controls.reverse in (0, 1):
            test_sum_is_equivalent_to_numpy(None, 256)
            test_back_substitution_is_equivalent_to_scipy(None)
            test_jacobi_finds_a_single_oblique_pair(None)
