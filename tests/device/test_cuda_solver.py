"""The whole solver on the emulated device."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import abba
import emulation
from emulation import arrays
from problems import MATRIX, METHODS, STOPS, assert_same_run, dense, make_problem, views


@pytest.fixture(scope="module")
def tiny():
    problem = make_problem(abba.ParallelBeam(views(10), 16, (12, 11)))
    problem.matrices = dense(problem.A), dense(problem.B)
    return problem


def on_device(problem, device=0, dtype=float):
    return *(arrays.Matrix(M, device) for M in problem.matrices), arrays.asarray(
        problem.b.astype(dtype), device
    )


def get(array):
    return array.get()


@pytest.mark.parametrize(("method", "rule", "restart"), MATRIX)
def test_device_matches_the_reference(either_order, tiny, method, rule, restart):
    for stop in STOPS:
        options = {"regparam": rule, "stop": stop, "restart": restart, "maxiter": 10}
        options |= {"noise_norm": tiny.noise_norm, "x_true": tiny.x}
        expected = getattr(abba.reference, method)(tiny.A, tiny.B, tiny.b, **options)
        assert_same_run(getattr(abba, method)(*on_device(tiny), **options), expected, to_host=get)


@pytest.mark.parametrize(
    "options", [{"prior": "tv"}, {"nonneg": True}, {"prior": "tv", "nonneg": True}, {"L": None}]
)
def test_priors_and_penalties_match_the_reference(either_order, tiny, options):
    options = {"maxiter": 24, "x0": tiny.x / 2, "x_true": tiny.x, **options}
    if "L" in options:
        options["L"] = abba.gradient(tiny.x.shape)
    expected = abba.reference.ba_gmres(tiny.A, tiny.B, tiny.b, **options)
    if "L" in options:
        options["L"] = arrays.Matrix(options["L"])
    assert_same_run(abba.ba_gmres(*on_device(tiny), **options), expected, to_host=get)


@pytest.mark.parametrize("method", ["ab_gmres", "ba_gmres"])
@pytest.mark.parametrize("rule", [None, 0.5, "gcv", "lcurve", "dp", "auto"])
def test_recycling_matches_the_reference(either_order, tiny, method, rule):
    options = {"regparam": rule, "stop": None, "restart": 3, "recycle": 2, "maxiter": 12}
    options |= {"noise_norm": tiny.noise_norm, "x_true": tiny.x}
    expected = getattr(abba.reference, method)(tiny.A, tiny.B, tiny.b, **options)
    assert_same_run(getattr(abba, method)(*on_device(tiny), **options), expected, to_host=get)


def test_float32_runs_in_float32(emulator, tiny):
    result = abba.ab_gmres(*on_device(tiny, dtype="f4"), "gcv", None, 8)
    assert isinstance(result.x, arrays.Array)
    assert result.x.dtype == np.float32
    assert abba.rre(result.x, abba.ab_gmres(*tiny.matrices, tiny.b, "gcv", None, 8).x) < 1e-4


@pytest.mark.parametrize("method", ["ab_gmres", "ba_gmres"])
@pytest.mark.parametrize("options", [{}, {"regparam": "lcurve", "restart": 3}, {"prior": "tv"}])
def test_an_iteration_copies_one_record_and_allocates_nothing(emulator, tiny, method, options):
    names = ("downloads", "bytes_down", "uploads", "allocations", "gemvs")
    counts = []
    getattr(abba, method)(
        *on_device(tiny),
        stop=None,
        maxiter=16,
        x_true=tiny.x,
        **options,
        callback=lambda state: counts.append([getattr(emulator, name) for name in names]),
    )
    steps = np.diff(counts[8:] if "prior" in options else counts, axis=0)  # its second stage
    assert (steps[:, :4] == [1, 104, 0, 0]).all()
    assert (steps[:, 4] >= 2).all()


def test_the_device_is_the_inputs(emulator, tiny):
    assert abba.ab_gmres(*on_device(tiny, 1), maxiter=3).x.__dlpack_device__() == (2, 1)
    with pytest.raises(ValueError, match=r"runs on cuda:0 but b .* cuda:1"):
        abba.ab_gmres(*on_device(tiny, 1), device="cuda:0")


def test_a_device_array_can_be_solved_on_the_cpu(emulator, tiny):
    result = abba.ab_gmres(tiny.A, tiny.B, arrays.asarray(tiny.b), device="cpu")
    np.testing.assert_array_equal(result.x.get(), abba.ab_gmres(tiny.A, tiny.B, tiny.b).x)


def test_views_that_an_operator_keeps_stay_valid(emulator, tiny):
    emulation.settle(emulator)
    before = emulator.in_use
    A, B, b = on_device(tiny)
    kept = []

    def hoarding(vector, A=A, kept=kept):
        kept.append(vector)
        product = A @ vector
        with arrays.device_code():
            vector.view[...] = 7
        return product

    result = abba.ab_gmres(hoarding, B, b, "gcv", None, 5, callback=lambda s, k=kept: k.append(s.x))
    assert abba.rre(result.x, abba.ab_gmres(*tiny.matrices, tiny.b, "gcv", None, 5).x) < 1e-6
    assert (kept[0].get() == 7).all()
    assert abba.rre(kept[-1], result.x) < 1e-12
    del A, B, b, kept, hoarding, result
    emulation.settle(emulator)
    assert emulator.in_use == before


def test_running_out_of_memory_names_a_restart_that_fits(emulator, tiny):
    problem = on_device(tiny)
    emulator.capacity = emulator.in_use + 400_000
    with pytest.raises(
        MemoryError, match=r"needs .* of GPU memory .* restart=\d+ would fit"
    ) as error:
        abba.ba_gmres(*problem, stop=None, maxiter=60)
    restart = int(str(error.value).partition("restart=")[2].split()[0])
    assert (
        abba.ba_gmres(*problem, stop=None, maxiter=restart + 2, restart=restart).iterations
        > restart
    )


def test_every_failed_call_is_reported(emulator, tiny):
    problem = on_device(tiny)
    for calls in range(1000):
        emulator.fail_after = calls
        try:
            abba.ab_gmres(*problem, "gcv", "ncp", 2)
        except (RuntimeError, MemoryError):
            continue
        assert emulator.fail_after >= 0, f"the failure of call {calls} went unnoticed"
        break
    assert 50 < calls < 999


@pytest.mark.parametrize(
    ("setting", "value", "device", "message"),
    [
        ("driver_version", 0, "cuda", "no NVIDIA driver"),
        ("driver_version", 12040, "cuda", "driver is for CUDA 12.4, too old.*580.*CUDA 12"),
        ("capability", 70, "cuda", "capability 7.0.*needs 7.5.*build abba with CUDA 12"),
        ("capability", 52, "cuda", "capability 5.2.*or more; pass --device cpu"),
        ("devices", 0, "cuda", "no CUDA device"),
        ("devices", 2, "cuda:2", "no CUDA device 2"),
    ],
)
def test_a_missing_part_is_named(emulator, tiny, setting, value, device, message):
    setattr(emulator, setting, value)
    with pytest.raises(RuntimeError, match=message):
        abba.ab_gmres(tiny.A, tiny.B, tiny.b, device=device)


def test_cpu_operators_and_bad_values_are_refused(emulator, tiny):
    A, B, b = on_device(tiny)
    with pytest.raises(ValueError, match="native projectors run on the CPU"):
        abba.ab_gmres(tiny.A, tiny.B, b)
    with pytest.raises(TypeError, match="A works on the CPU"):
        abba.ab_gmres(tiny.matrices[0], B, b)
    with pytest.raises(TypeError, match="A returned a ndarray"):
        abba.ab_gmres(lambda v: np.ones(tiny.b.size), B, b)
    with pytest.raises(ValueError, match="b has NaN"):
        abba.ab_gmres(A, B, arrays.asarray(tiny.b * np.nan))
    with pytest.raises(ValueError, match="NaN or Inf"):
        abba.ab_gmres(arrays.Matrix(tiny.matrices[0] * np.nan), B, b)
    with pytest.raises(ValueError, match="float32, float64 or whole"):
        abba.ab_gmres(A, B, arrays.asarray(tiny.b.astype("c8")))


def test_an_exception_in_an_operator_comes_through(emulator, tiny):
    _, B, b = on_device(tiny)
    with pytest.raises(ZeroDivisionError):
        abba.ab_gmres(lambda v: 1 / 0, B, b)


def test_zero_data_gives_a_stop_reason(emulator, tiny):
    A, B, _ = on_device(tiny)
    assert abba.ba_gmres(A, B, arrays.asarray(0 * tiny.b)).stop_reason == "zero_residual"


def test_host_code_that_touches_device_memory_faults(emulator):
    code = (
        "import sys, emulation; from emulation import arrays\n"
        "arrays.runtime = emulation.Runtime(emulation.build())\n"
        "sys.modules['abba._cuda'] = arrays.runtime.module()\n"
        "array = arrays.asarray([1.0]); print(array.get(), flush=True); print(array.view[0])"
    )
    folder = Path(__file__).parents[2] / "cuda"
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.stdout == "[1.]\n"
    assert done.returncode == -11 or "SEGV" in done.stderr


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "rule", ["optimal", lambda projected: projected.singular_values.mean() / 9]
)
def test_a_rule_on_the_host_gets_the_devices_problem(either_order, tiny, method, rule):
    options = {"regparam": rule, "stop": None, "maxiter": 9, "restart": 5, "x_true": tiny.x}
    options |= {"recycle": 2} if method == "ab_gmres" else {}
    misfits = []

    def note(state):
        misfits.append(state.projected.misfit(state.regparam))

    result = getattr(abba, method)(*on_device(tiny), callback=note, **options)
    assert_same_run(
        result,
        getattr(abba.reference, method)(tiny.A, tiny.B, tiny.b, **options),
        to_host=get,
    )
    np.testing.assert_allclose(misfits, result.history.residual_norm)
