"""Checks a GPU against the CPU, and times it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from typing import Any

from abba._device import cuda
from abba._memory import pretty
from abba.frontend._installation import installation, version_of


class GpuTest:
    """The checks and timings of ``abba check-gpu``, for a device such as "cuda:1".

    All but `software` raise a RuntimeError that gives the reason, if the GPU cannot be used.

    Examples
    --------
    >>> import abba
    >>> "CuPy" in abba.frontend.GpuTest("cuda").software()
    True
    """

    def __init__(self, device: str = "cuda") -> None:
        if cuda.check_name(device) == "cpu":
            raise ValueError("--device is 'cpu' but must name a GPU, such as cuda:1")
        self._named = device

    @property
    def _device(self) -> str:
        return f"cuda:{cuda.usable_index(self._named)}"

    def software(self) -> dict[str, str | int]:
        """The `installation`, with the versions of the libraries whose arrays may be on a GPU."""
        return installation() | {
            "CuPy": version_of("cupy-cuda13x", "cupy-cuda12x", "cupy"),
            "PyTorch": version_of("torch"),
        }

    def hardware(self) -> str:
        """The device's number, its model and its free memory, in words."""
        module, index = cuda.load(), cuda.usable_index(self._named)
        kind = f"{module.model(index)}, compute capability {module.capability(index) / 10}"
        return f"cuda:{index}, {kind}, {pretty(module.free_memory(index))} free"

    def checks(self, full_size: bool = True) -> Iterator[tuple[str, str, str]]:
        """Each check's name, its verdict ("ok", "FAILED" or "skipped"), and the reason for it.

        With `full_size`, the kernels are also checked at the sizes of real scans.
        """
        from abba._selftest import suite, verdicts

        index = cuda.usable_index(self._named)
        large = suite.large_checks(index) if full_size else ()
        return map(verdicts.judged, chain(suite.small_checks(index), large))

    def timings(self) -> tuple[str, dict[str, float]]:
        """A quick problem in words, and each solver's seconds for it. The first is ASTRA's CGLS."""
        from abba._selftest import speed

        return speed.timings(self._device)

    def measurements(self) -> Iterator[dict[str, Any]]:
        """Work of full size, which takes minutes. Each piece is timed in its second run.

        Its keys are "name", "seconds", their "ratio" to ASTRA's, the "host_share" of them in which
        no thread waited for the GPU, the image's "error" against the truth, a "verdict" like that
        of a check, and its "detail". An unknown figure is NaN.
        """
        from abba._selftest import benchmark

        return map(asdict, benchmark.timings(self._device))

    def benchmarks(self) -> Iterator[tuple[str, float, float, float, str]]:
        """The name, seconds, ratio, host's share and detail of each of the `measurements`."""
        for each in self.measurements():
            yield each["name"], each["seconds"], each["ratio"], each["host_share"], each["detail"]
