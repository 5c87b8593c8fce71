import importlib
import os
import signal
import sys

import matplotlib
import pytest

import abba
from abba import _core
from abba._cli import main
from abba._device import cuda
from problems import make_problem

matplotlib.use("Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, whose idle threads would spin
os.environ["CUPY_PYLOPS"] = "0"  # or PyLops would load GPU libraries wherever CuPy is installed
# A shell's background job starts with Ctrl-C ignored, and would pass that on to its children.
signal.signal(signal.SIGINT, signal.default_int_handler)
if sys.platform != "linux":  # the GPU back end and its emulation are for Linux
    collect_ignore_glob = ["*/test_cuda_*.py"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    begun = set()
    for item in items:
        is_later_case = item.get_closest_marker("matrix") and item.function in begun
        if is_later_case or "_emulated_machine" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
        elif not item.get_closest_marker("slow"):
            begun.add(item.function)


@pytest.fixture(scope="session")
def small():
    return make_problem()


@pytest.fixture(params=_core.simd_levels())
def simd(request):
    abba.set_simd(request.param)
    yield request.param
    abba.set_simd()


@pytest.fixture
def threads():
    yield abba.set_threads
    abba.set_threads()


@pytest.fixture
def astra():
    return pytest.importorskip("astra", reason="ASTRA is not installed")


@pytest.fixture(scope="session")
def _emulated_machine():
    if sys.platform != "linux":
        pytest.skip("the emulation needs Linux")
    emulation = importlib.import_module("emulation")
    runtime = emulation.Runtime(emulation.build())
    importlib.import_module("emulation.arrays").runtime = runtime
    return runtime, runtime.module()


@pytest.fixture
def emulator(_emulated_machine, monkeypatch):
    """Puts the emulated module in the place of abba._cuda, and gives its controls."""
    runtime, module = _emulated_machine
    monkeypatch.setitem(sys.modules, "abba._cuda", module)
    cuda.load.cache_clear()
    controls = runtime.controls
    settings = {name: getattr(controls, name) for name, _ in controls._fields_[:8]}
    module.poison_new_memory(True)
    importlib.import_module("emulation").settle(controls)
    yield controls
    for name, value in settings.items():
        setattr(controls, name, value)
    cuda.load.cache_clear()


@pytest.fixture(params=["forward", "reverse"])
def either_order(request, emulator):
    emulator.reverse = request.param == "reverse"
    return emulator


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(empty_folder, capfd):
    """Runs the command in an empty folder, and gives its output or its error."""

    def command(*arguments, status=0):
        code = main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        abba.set_threads()
        assert code == status, err
        if status == 1:
            assert (out, err.count("\n")) == ("", 1)
        return err if status else out

    return command
