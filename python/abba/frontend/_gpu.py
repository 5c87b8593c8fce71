"""Checks a GPU against the CPU, and times it."""

from __future__ import annotations

from collections.abc import Iterator

from abba._device import cuda
from abba._memory import pretty
from abba._operators.astra import load_astra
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
        index, astra = cuda.usable_index(self._named), load_astra()
        model = f", {astra.get_gpu_info(index)}" if hasattr(astra, "get_gpu_info") else ""
        return f"cuda:{index}{model}, {pretty(cuda.load().free_memory(index))} free"

    def checks(self) -> Iterator[tuple[str, str, str]]:
        """Each feature's name, its verdict ("ok", "FAILED" or "skipped"), and the reason for it."""
        from abba._selftest import features

        for check in features.checks(self._device):
            before = cuda.load().current_device()
            try:
                difference = check.difference()
                verdict = "ok" if difference <= check.bound else "FAILED"
                detail = f"differs by {difference:.1e} (at most {check.bound:g})"
                if cuda.load().current_device() != before:
                    verdict, detail = "FAILED", "it changed the current device"
            except features.Absent as reason:
                verdict, detail = "skipped", str(reason)
            except Exception as error:  # whatever it is belongs in the report
                verdict, detail = "FAILED", f"{type(error).__name__}: {error}"
            yield check.name, verdict, detail

    def timings(self) -> tuple[str, dict[str, float]]:
        """A quick problem in words, and each solver's seconds for it. The first is ASTRA's CGLS."""
        from abba._selftest import speed

        return speed.timings(self._device)

    def benchmarks(self) -> Iterator[tuple[str, float, float, float, str]]:
        """Work of full size, which takes minutes.

        Each piece gives its name, its seconds, their ratio to ASTRA's, the share of them in which
        no thread waited for the GPU, and the error if it failed. An unknown figure is NaN.
        """
        from abba._selftest import full_size

        return full_size.timings(self._device)
