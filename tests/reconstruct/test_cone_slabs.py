"""Cone-beam volumes in slabs, and FBP through the same path."""

import gc
import json
import signal

import numpy as np
import pytest

import abba
from abba._phantoms import integrate
from problems import LOPSIDED, views
from systems import send_to_self

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROD = np.vstack([[0.5, 0.8, 0.75, 9, 0, 0, 0, 0], LOPSIDED])


def cone(degrees, rows=72):
    geometry = abba.ConeBeam(
        views(60, 360), (rows, 40), source_origin=rows / 2 / np.tan(np.deg2rad(degrees))
    )
    return geometry, abba.add_noise(integrate(ROD, geometry), 0.01).astype("f4") / 30


def worst_slice(x, expected):
    return max(abba.rre(*pair) for pair in zip(x, expected, strict=True))


@pytest.mark.parametrize("degrees", [3, 10])
@pytest.mark.parametrize("method", ["auto", "fbp"])
@pytest.mark.matrix
def test_every_slice_is_that_of_the_undivided_volume(degrees, method):
    geometry, b = cone(degrees)
    whole, divided = (abba.reconstruct(b, geometry, method=method, slab_rows=n) for n in (None, 11))
    assert divided.regparam == whole.regparam
    assert worst_slice(divided.x, whole.x) < (1e-4 if method == "fbp" else 0.02)
    if method == "fbp":
        np.testing.assert_array_equal(whole.x, abba.fbp(b, geometry, "hann"))


@pytest.mark.slow
def test_a_prior_has_one_weight_in_all_slabs(run):
    geometry, b = cone(5, rows=36)
    np.save("a.npy", b)
    scan = abba.load_scan("a.npy", arc=360, source_origin=geometry.source_origin, center=19.5)
    report = abba.reconstruct_file(scan, "out.npy", prior="tv", slab_rows=12, maxiter=60)
    assert [item["regparam"] for item in report["slices"]] == [report["regparam"]] * 3
    whole = abba.reconstruct(scan, prior="tv", regparam=report["regparam"], maxiter=60)
    assert worst_slice(np.load("out.npy"), whole.x) < 0.02


@pytest.mark.slow
def test_memory_divides_a_volume_which_can_be_resumed(run):
    geometry, b = cone(5)
    np.save("a.npy", b)
    lengths = {"arc": 360, "source_origin": geometry.source_origin}
    scan = abba.load_scan("a.npy", **lengths)
    expected = abba.reconstruct(scan, memory="9MB").x

    def interrupt(state):
        if state.row > 30 and state.iteration == 1:
            send_to_self(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        abba.reconstruct_file(scan, "out.npy", memory="9MB", callback=interrupt)
    report = abba.reconstruct_file(scan, "out.npy", resume=True)
    assert 0 < report["resumed_slabs"] < report["slabs"]
    np.testing.assert_array_equal(np.load("out.npy"), expected)
    with pytest.raises(MemoryError, match=r"too wide for slabs.*need \d.*--bin 2.*--method fbp"):
        abba.reconstruct(scan, memory="2MB")
    with pytest.raises(MemoryError, match=r"too wide for slabs.*, or take slices [^,]*$"):
        abba.reconstruct(scan, method="fbp", memory="200kB")

    flags = ("reconstruct", "a.npy", "--arc", 360, "--source-origin", geometry.source_origin)
    run(*flags, "--rows", "58:61", "-o", "trial.npy", "--regparam", report["regparam"])
    linear = abba.reconstruct(scan, regparam=report["regparam"]).x
    assert worst_slice(np.load("trial.npy"), linear[58:61]) < 0.03
    quick = json.loads(run(*flags, "--method", "fbp", "--memory", "3MB", "-o", "q.npy", "--json"))
    assert (quick["slabs"] > 1, quick["relative_residual"]) == (True, None)
    assert worst_slice(np.load("q.npy"), abba.fbp(scan, window="hann")) < 1e-4


def test_fbp_of_a_stack(run):
    geometry = abba.ParallelBeam(views(40), 40)
    np.save("a.npy", b := np.stack([integrate(LOPSIDED, geometry)] * 35, axis=1))
    assert "filtered back projection" in run(
        "reconstruct",
        "a.npy",
        "--arc",
        180,
        "--center",
        19.5,
        "--method",
        "fbp",
        "--window",
        "cosine",
        "-o",
        "b.npy",
    )
    assert abba.rre(np.load("b.npy"), abba.fbp(b, geometry, "cosine")) < 1e-5
    with pytest.raises(ValueError, match="no prior"):
        abba.reconstruct(b, geometry, "tv", method="fbp")


@pytest.mark.parametrize(
    "options",
    [{}, {"engine": "tiled"}, {"method": "fbp"}, {"prior": "tv", "maxiter": 3}, {"method": "ab"}],
    ids=str,
)
@pytest.mark.matrix
def test_a_slabs_projectors_are_freed_without_the_collector_of_cycles(options):
    """Or they would pile up with their scratch memory, far beyond the limit."""
    geometry = abba.ConeBeam(np.linspace(0, 2 * np.pi, 60, False), (32, 32), source_origin=200.0)
    b = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)

    def alive():
        return sum(type(each).__name__.endswith("Projector") for each in gc.get_objects())

    gc.collect()
    before = alive()
    gc.disable()
    try:
        abba.reconstruct(b, geometry, slab_rows=11, **options)
        assert alive() == before
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "options", [{"method": "fa", "pad": 4}, {"method": "ab"}, {"method": "ba"}]
)
@pytest.mark.matrix
def test_slabs_agree_with_padding_and_under_the_papers_methods(options):
    geometry, b = cone(4, rows=24)
    whole, divided = (abba.reconstruct(b, geometry, slab_rows=n, **options) for n in (None, 6))
    assert worst_slice(divided.x, whole.x) < 0.02 and divided.stop_reason == "auto"


def test_a_volume_that_memory_divides_says_so_and_gets_what_each_slab_needs():
    geometry, b = cone(9)
    results = [abba.reconstruct(b, geometry, denoise=None, memory=each) for each in (None, "8MB")]
    found = [[finding.code for finding in result.findings] for result in results]
    assert ["solved-in-slabs" in codes for codes in found] == [False, True]
