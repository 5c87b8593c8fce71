"""Threads, pickles, forks, leaks and the limits that a process runs under."""

import gc
import multiprocessing
import os
import pickle
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import abba
from abba import _memory
from problems import make_problem, views


@pytest.fixture(scope="module")
def medium():
    return make_problem(abba.FanBeam(views(60, 360), 150, source_origin=400.0), dtype=np.float32)


def solve(A, B, b):
    return abba.ba_gmres(A, B, b, maxiter=12)


def python(code, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    return subprocess.run(
        [sys.executable, "-c", code],
        env=inherited | environment,
        capture_output=True,
        text=True,
        check=True,
    ).stdout.strip()


@pytest.mark.parametrize("options", [{}, {"back": "filtered"}, {"engine": "astra"}])
@pytest.mark.slow
def test_threads_that_share_operators_get_the_serial_results(request, medium, options):
    if "engine" in options:
        request.getfixturevalue("astra")
    A, B = abba.projectors(medium.geometry, **options)
    data = [abba.add_noise(medium.b, 0.01, seed=seed) for seed in range(6)]
    with ThreadPoolExecutor(6) as pool:
        for result, b in zip(list(pool.map(lambda b: solve(A, B, b), data)), data, strict=True):
            np.testing.assert_array_equal(result.x, solve(A, B, b).x)


def test_a_solve_does_not_depend_on_the_thread_count(threads, medium):
    threads(1)
    expected = solve(medium.A, medium.B, medium.b).x
    threads(5)
    np.testing.assert_array_equal(solve(medium.A, medium.B, medium.b).x, expected)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.parametrize("back", ["pixel", "filtered"])
@pytest.mark.slow
def test_solves_work_in_child_processes(medium, start, back):
    problem = (*abba.projectors(medium.geometry, back), medium.b)
    expected = solve(*problem)
    with multiprocessing.get_context(start).Pool(1) as pool:
        result = pool.apply_async(solve, problem).get(120)
    np.testing.assert_array_equal(result.x, expected.x)
    np.testing.assert_array_equal(result.history.regparam, expected.history.regparam)


def test_geometries_and_solvers_pickle_under_their_public_names(medium):
    for value in (medium.geometry, abba.ConeBeam([0.0], (2, 3), source_origin=9.0), abba.ab_gmres):
        assert pickle.loads(pickle.dumps(value)) == value
        assert b"abba._" not in pickle.dumps(value)


@pytest.mark.parametrize(
    "options", [{}, {"back": "transpose"}, {"back": "filtered", "window": "hann"}]
)
def test_operators_pickle_under_public_names(medium, options):
    stored = pickle.dumps(pair := abba.projectors(medium.geometry, **options))
    assert b"abba._" not in stored
    A, B = pickle.loads(stored)
    np.testing.assert_array_equal(B @ (A @ medium.x), pair[1] @ (pair[0] @ medium.x))


def test_a_solve_lets_go_of_a_users_function_at_once():
    A, B = abba.projectors(abba.ParallelBeam(views(10), 8))
    function = B.__matmul__
    alive = weakref.ref(function)
    gc.disable()
    try:
        abba.ab_gmres(A, function, np.ones((10, 8)), maxiter=2)
        del function
        assert alive() is None
    finally:
        gc.enable()


@pytest.mark.skipif(
    "asan" in os.environ.get("LD_PRELOAD", ""), reason="ASan holds on to freed memory"
)
@pytest.mark.parametrize("engine", ["native", "astra"])
@pytest.mark.slow
def test_a_thousand_operators_and_solves_leave_memory_flat(request, engine):
    if engine == "astra":
        request.getfixturevalue("astra")
    b = np.ones((400, 8), np.float32)

    def resident_after(count):
        for _ in range(count):
            A, B = abba.projectors(abba.ParallelBeam(views(400), 8), engine=engine)
            abba.ab_gmres(A, lambda v, B=B: B @ v, b, maxiter=2, callback=lambda state: state.x)
        gc.collect()
        return _memory.resident()

    before = resident_after(100)
    assert resident_after(1000) - before < 1_500_000  # one leaked list of angles each is 1.6 MB


@pytest.mark.slow
def test_the_thread_count_follows_the_environment():
    ask = "import abba; print(abba.get_threads())"
    assert python(ask, OMP_NUM_THREADS="3,2") == "3"
    assert (
        python(f"import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); {ask}") == "1"
    )
    assert python("import abba; print(abba.get_simd())", ABBA_SIMD="baseline") == "baseline"


def test_importing_loads_no_plotting_file_or_gpu_library():
    heavy = {
        "matplotlib",
        "h5py",
        "tifffile",
        "astra",
        "cupy",
        "abba._cuda",
        "distributed",
        "scipy",
        "click",
        "tqdm",
    }
    assert python(f"import sys, abba; print({heavy} & set(sys.modules))") == "set()"


@pytest.mark.parametrize(
    ("membership", "contents"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "9000",
                "job/memory.current": "5000",
                "job/memory.stat": "inactive_file 1000",
                "job/step/memory.max": "max",
            },
        ),
        (
            "4:memory:/docker/abc",
            {"memory/memory.limit_in_bytes": "9000", "memory/memory.usage_in_bytes": "4000"},
        ),
    ],
)
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has cgroups")
def test_container_limits_are_respected(tmp_path, monkeypatch, membership, contents):
    for name, text in (contents | {"self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("abba._system._CGROUP", tmp_path)
    monkeypatch.setattr("abba._system._PROC", tmp_path)
    assert _memory.available() == 5000
