"""Plans for scans of full size, on pretended GPUs. No data are made."""

import re
from functools import cache

import numpy as np
import pytest

import abba
from abba._decide.image.planning import plan_for
from abba._reconstruct.planning.costs import Budget
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.sources.source import Source
from problems import views

HOST = 256 * 10**9
SCANS = {"cone": (1024, 1500), "large cone": (2048, 3000), "stack": (2048, 2048)}


@cache
def source(name, binning=1):
    size, count = SCANS[name][0] // binning, SCANS[name][1]
    geometry = abba.ParallelBeam(views(count), size)
    if name != "stack":  # of 7° to either side
        geometry = abba.ConeBeam(views(count, 360), (size, size), source_origin=4.0 * size)
    shadow = np.sqrt(np.maximum(0.6 - np.linspace(-1, 1, size, dtype="f4") ** 2, 0))
    sample = np.broadcast_to(shadow * np.array([[0], [1], [0]], "f4"), (count, 3, size))
    return Source(geometry, (count, size, size), 4, sample, 14 * count * size, None, list)


def planned(name, binning=1, host=HOST, **options):
    request = Request(source(name, binning), Settings(device="cuda", **options))
    return plan_for(request, Budget(host, remote=False))


@pytest.mark.parametrize("gigabytes", [8, 16, 24, 80])
@pytest.mark.parametrize("name", SCANS)
def test_a_plan_fits_or_is_refused_with_advice_that_works(emulator, name, gigabytes):
    emulator.capacity = gigabytes * 10**9
    assert planned(name, method="fbp").division.bytes <= HOST
    if name == "stack" or name == "cone" or gigabytes == 80:
        plan = planned(name)
        assert plan.settings.denoise == 1
        assert plan.division.rows_per_slab >= 4
        return
    try:
        planned(name)
    except MemoryError as error:
        assert "of GPU memory" in str(error)
        assert "--method fbp" in str(error)
        assert "--memory" not in str(error)
        planned(name, int(re.search(r"--bin (\d+)", str(error))[1]))


def test_the_hosts_memory_is_counted_apart(emulator):
    emulator.capacity = 80 * 10**9
    roomy, tight = (planned("cone", host=host).division for host in (HOST, 16 * 10**9))
    assert tight.rows_per_slab < roomy.rows_per_slab
    assert tight.bytes <= 16 * 10**9
    with pytest.raises(MemoryError, match="--memory"):
        planned("cone", host=2 * 10**9)


def test_slabs_that_were_asked_for_and_do_not_fit_are_refused(emulator):
    emulator.capacity = 8 * 10**9
    with pytest.raises(MemoryError, match=r"holds slabs of \d+ rows"):
        planned("stack", slab_rows=200)
