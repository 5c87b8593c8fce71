"""The pool of the emulated GPU's memory, and the order of its streams.

The emulation runs work only when it is waited for, and its cudaFree waits for nothing. So a missing
wait or event gives wrong numbers here, or a fault.
"""

import numpy as np
import pytest

import emulation
from abba._device import cuda
from abba._device.transfers import Transfers

VALUES = np.arange(5000, dtype="f4")


def doubled(values):
    """An array whose kernel is still queued, and whose inputs have been dropped."""
    array = cuda.table(values, 0)
    cuda.scale(array, cuda.table(np.array([2.0]), 0))
    return array


def test_dropped_memory_is_used_again_without_a_wait(emulator):
    doubled(VALUES)
    before = emulator.allocations, emulator.waits
    for count in (5000, 4900, 4000):
        doubled(VALUES[:count])
    assert (emulator.allocations, emulator.waits) == before


def test_idle_memory_counts_as_free_and_gives_way(emulator):
    emulator.capacity = emulation.settle(emulator) + 100_000
    doubled(np.zeros(20_000, "f4"))
    assert cuda.load().free_memory(0) == 100_000
    np.testing.assert_array_equal(cuda.download(doubled(np.ones(22_000, "f4"))), 2)
    with pytest.raises(MemoryError, match="--slab-rows"):
        cuda.empty((26_000,), 0)


def test_much_memory_is_kept_only_during_a_run(emulator):
    before, large = emulation.settle(emulator), (70 << 20,)
    with cuda.reusing_memory():
        cuda.empty(large, 1)
        assert emulator.in_use == before + 4 * large[0]
    assert emulator.in_use == before
    cuda.empty(large, 1)
    assert emulator.in_use == before


def test_sizes_that_never_come_again_do_not_pile_up(emulator):
    before = emulation.settle(emulator)
    sizes = np.geomspace(1e3, 1e5, 200).astype(int)
    for size in sizes:
        cuda.empty((size,), 0)
    assert emulator.in_use - before < 4 * (4 * sizes[-1])


def test_an_upload_takes_the_values_as_they_were(emulator):
    """More than both halves of the staging memory hold is sent without a wait of the caller's."""
    values, copies = np.empty(3 << 20, "f4"), []
    for number in range(8):
        values[:] = number
        copies.append(cuda.table(values, 0))
    assert [set(cuda.download(copy)[::999]) for copy in copies] == [{n} for n in range(8)]


def test_an_upload_beside_the_kernels_waits_for_the_memorys_last_owner(emulator):
    emulation.settle(emulator)
    earlier, kept = doubled(VALUES), cuda.empty(VALUES.shape, 0)
    kept.assign(earlier)
    address = earlier.address
    del earlier
    later = Transfers(0).send(-VALUES)
    assert later.address == address
    np.testing.assert_array_equal(cuda.download(kept), 2 * VALUES)
    np.testing.assert_array_equal(cuda.download(later), -VALUES)


def test_a_download_beside_the_kernels_waits_for_its_event_alone(emulator):
    array = doubled(VALUES)
    filled = cuda.load().Event(0)
    array.clear()
    np.testing.assert_array_equal(Transfers(0).fetch(array, filled), 2 * VALUES)


@pytest.mark.parametrize(("stream", "waits"), [(None, 0), (1, 0), (-1, 1)])
def test_memory_that_another_stream_had_is_waited_for(emulator, stream, waits):
    emulation.settle(emulator)
    cuda.empty((99,), 0).__dlpack__(stream=stream)
    before = emulator.waits
    cuda.empty((99,), 0)
    assert emulator.waits - before == waits


def test_a_plan_outlasts_its_queued_transform(emulator):
    spectrum = cuda.empty((10,), 0)
    cuda.load().Fft([8], 1, 0).forward(cuda.table(VALUES[:8], 0), spectrum)
    expected = np.fft.rfft(VALUES[:8])
    np.testing.assert_allclose(cuda.download(spectrum).view("c8"), expected, atol=1e-5)
