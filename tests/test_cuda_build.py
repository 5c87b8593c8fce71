"""The real CUDA module: without a GPU its errors, and with one (`-m gpu`) its results."""

import importlib.util
import os
import subprocess
import sys

import numpy as np
import pytest

import abba
from abba import _core
from abba._device import cuda
from abba._selftest import suite
from abba._selftest.verdicts import judged
from problems import MATRIX, STOPS, assert_same_run, dense, make_problem, views


def why_no_gpu():
    try:
        cuda.usable_index("cuda")
    except RuntimeError as reason:
        return str(reason)
    return None


def test_without_a_gpu_cuda_is_an_error_that_names_the_cause(small):
    reason = why_no_gpu()
    if reason is None:
        pytest.skip("there is a GPU")
    built = _core.cuda_build.startswith("CUDA")
    assert built or os.environ.get("ABBA_CUDA") != "1"
    assert ("driver" if built else "no CUDA build") in reason
    for call in (
        lambda: abba.projectors(small.geometry, device="cuda"),
        lambda: abba.ab_gmres(small.A, small.B, small.b, device="cuda:0"),
        lambda: abba.reconstruct(small.b, small.geometry, device="cuda"),
    ):
        with pytest.raises(RuntimeError) as error:
            call()
        assert str(error.value) == reason


def test_the_real_module_finds_cublas_by_itself():
    if importlib.util.find_spec("abba._cuda") is None:
        pytest.skip(f"there is no CUDA build: {_core.cuda_build}")
    environment = {name: value for name, value in os.environ.items() if name != "LD_LIBRARY_PATH"}
    code = "import abba._cuda; assert 'libcublas.so' in open('/proc/self/maps').read()"
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)


@pytest.fixture
def card():
    if reason := why_no_gpu():
        pytest.skip(f"no GPU: {reason}")


@pytest.fixture
def cupy(card):
    return pytest.importorskip("cupy")


@pytest.mark.gpu
@pytest.mark.parametrize("check", list(suite.small_checks(0)), ids=lambda check: check.name)
def test_a_gpu_gives_what_the_cpu_does(card, check):
    """The corrections, the Fourier projectors, the denoiser, the priors and resident slabs."""
    _, verdict, detail = judged(check)
    if verdict == "skipped":
        pytest.skip(detail)
    assert verdict == "ok", detail


@pytest.mark.gpu
def test_another_stream_sees_our_work_and_keeps_its_memory(cupy):
    values = np.random.default_rng(0).random(1 << 24, np.float32)
    with cupy.cuda.Stream(non_blocking=True):
        ours = cuda.table(values, 0)
        cuda.scale(ours, cuda.table(np.array([2.0]), 0))
        total = cupy.from_dlpack(ours).sum(dtype=float)
        del ours
        cuda.empty(values.shape, 0).poison()
        assert float(total) == pytest.approx(2 * values.sum(dtype=float))


@pytest.mark.gpu
@pytest.mark.parametrize(("method", "rule", "restart"), MATRIX)
def test_a_gpu_matches_the_reference(cupy, small, method, rule, restart):
    A, B, b = (cupy.asarray(array) for array in (dense(small.A), dense(small.B), small.b))
    for stop in STOPS:
        options = {"regparam": rule, "stop": stop, "restart": restart, "maxiter": 18}
        options |= {"noise_norm": small.noise_norm, "x_true": small.x}
        expected = getattr(abba.reference, method)(small.A, small.B, small.b, **options)
        assert_same_run(
            getattr(abba, method)(A, B, b, **options), expected, to_host=cupy.ndarray.get
        )


@pytest.mark.gpu
@pytest.mark.parametrize(
    "geometry",
    [
        abba.ParallelBeam(views(60), 70, (60, 64), center=33.0),
        abba.FanBeam(views(90, 360), 80, 64, source_origin=300.0, origin_detector=50.0),
        abba.ConeBeam(views(60, 360), (40, 50), (36, 40, 44), source_origin=300.0),
    ],
)
@pytest.mark.parametrize("back", ["pixel", "filtered"])
@pytest.mark.parametrize(
    ("method", "rule", "restart"), [case for case in MATRIX if "gmres" in case[0]]
)
def test_astras_gpu_projectors_work_on_our_buffers(
    cupy, astra, geometry, back, method, rule, restart
):
    host = make_problem(geometry, dtype=np.float32, back=back)
    A, B = abba.projectors(geometry, back, device="cuda")
    assert abba.rre(A @ cupy.asarray(host.x), host.A @ host.x) < 0.02
    assert abba.rre(B @ cupy.asarray(host.b), host.B @ host.b) < 0.05
    options = {
        "regparam": rule,
        "stop": None,
        "restart": restart,
        "maxiter": 8,
        "noise_norm": host.noise_norm,
    }
    with cupy.cuda.Stream(non_blocking=True):
        result = getattr(abba, method)(A, B, cupy.asarray(host.b), **options)
    assert (
        abba.rre(result.x.get(), getattr(abba.reference, method)(A, B, host.b, **options).x) < 0.01
    )
