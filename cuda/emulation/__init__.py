"""Builds the sources of cuda/ for the host, against the stand-in runtime in this folder."""

import ctypes
import fcntl
import gc
import hashlib
import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybind11

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1", "-g1"]
# C++20 warns of a kernel lambda that captures `this`, which would be a host pointer on a GPU.
FLAGS = [
    *("-std=c++20", "-O2", "-fPIC", "-fvisibility=hidden", "-fopenmp-simd", "-Wall", "-Wextra"),
    *["-Werror"] * (os.environ.get("ABBA_WERROR") == "1"),
    *["-fcf-protection=none"] * (platform.machine() == "x86_64"),  # fibers switch stacks
    *SANITIZE * (os.environ.get("ABBA_SANITIZE") == "1"),
]


class Controls(ctypes.Structure):
    _fields_ = [
        (name, ctypes.c_int64)
        for name in (
            *("reverse", "driver_version", "devices", "capacity", "capability", "fail_after"),
            *("faulty_kernel", "fault"),
            *("in_use", "peak"),
            *("allocations", "downloads", "bytes_down", "uploads", "launches", "gemvs"),
            *("waits", "side_uploads", "side_downloads", "bytes_up", "ffts", "pinnings"),
            *("contexts", "busy", "locked_waits", "atomics"),
        )
    ]


def _compiler(*arguments):
    # A sanitizer's runtime is preloaded for Python, and would only slow the compiler down.
    environment = {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}
    command = [*shlex.split(os.environ.get("CXX", "c++")), *FLAGS, *map(str, arguments)]
    subprocess.run(command, check=True, env=environment)


def _compile(source, target, cuda):
    includes = [f"-I{folder}" for folder in (HERE, cuda, ROOT / "cpp")]
    system = [
        f"-isystem{folder}" for folder in (pybind11.get_include(), sysconfig.get_path("include"))
    ]
    _compiler(*includes, *system, "-x", "c++", "-c", source, "-o", target)


def build():
    """The path of the emulated module. It is rebuilt when a source or a flag changes."""
    folders = (
        HERE,
        ROOT / "cuda",
        ROOT / "cpp/solver",
        ROOT / "cpp/bindings",
        ROOT / "cpp/denoise",
        ROOT / "cpp/rows",
    )
    inputs = sorted(p for f in folders for p in f.glob("*.*") if p.suffix != ".py")
    settings = repr((FLAGS, pybind11.__version__, sysconfig.get_config_var("EXT_SUFFIX")))
    key = hashlib.sha256(b"".join(p.read_bytes() for p in inputs) + settings.encode()).hexdigest()
    folder = ROOT / "build" / f"emulation-{key[:16]}"
    library = folder / "_cuda.so"
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # the tests may run in several processes
        if library.exists():
            return library
        sources = [p for p in inputs if p.suffix in (".cpp", ".cu") and p.parent in folders[:2]]
        objects = [folder / f"{p.parent.name}-{p.stem}.o" for p in sources]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(_compile, sources, objects, [ROOT / "cuda"] * len(sources)))
        _compiler("-shared", *objects, "-o", folder / "unfinished.so")
        (folder / "unfinished.so").rename(library)
    return library


def build_hooks(cuda, folder):
    """The kernel hooks alone, from an altered copy of cuda/."""
    _compile(HERE / "hooks.cpp", folder / "hooks.o", cuda)
    names = "cuda-runtime cuda-memory emulation-runtime emulation-threads emulation-cublas"
    rest = [build().parent / f"{name}.o" for name in names.split()]
    _compiler("-shared", folder / "hooks.o", *rest, "-o", folder / "hooks.so")
    return Runtime(folder / "hooks.so")


class Runtime:
    """The controls of one emulated machine."""

    def __init__(self, path):
        self.path = path
        self.library = ctypes.PyDLL(str(path))
        self.library.emulation_controls.restype = ctypes.POINTER(Controls)
        self.controls = self.library.emulation_controls().contents

    def kernels(self):
        """The name of each kernel in the module, and how often it has been launched."""
        library = self.library
        library.emulation_kernel_name.restype = ctypes.c_char_p
        return [
            (library.emulation_kernel_name(k).decode(), library.emulation_kernel_launches(k))
            for k in range(library.emulation_kernel_count())
        ]

    def module(self):
        # pybind11 caches modules by name, and would hand back the real one as abba._cuda.
        spec = importlib.util.spec_from_file_location("emulated._cuda", self.path)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


def settle(controls):
    """Frees the garbage and the pools' idle memory. Returns the bytes that are still in use."""
    gc.collect()
    for device in range(controls.devices):
        sys.modules["abba._cuda"].release_idle_memory(device)
    return controls.in_use
