"""A program hears how far the work has come, and can stop it."""

import json
import pickle
import threading
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pytest

import abba
import scan_files as files
from abba import _monitor
from abba._output import raw
from problems import lopsided, views

CONE = abba.ConeBeam(views(30, 360), (30, 24), source_origin=200.0)
STAGES = ["reading", "deciding", "reconstructing", "writing"]
CALLS = {
    "load_scan": lambda **more: abba.load_scan("a.npz", **more),
    "replace": lambda **more: abba.load_scan("a.npz").replace(arc=181, **more),
    "stack": lambda **more: abba.reconstruct(abba.load_scan("a.npz"), slab_rows=4, **more),
    "fbp": lambda **more: abba.reconstruct(abba.load_scan("a.npz"), method="fbp", **more),
    "slice": lambda **more: abba.reconstruct(files.ATTENUATION[:, 0], files.GEOMETRY, **more),
    "cone": lambda **more: abba.reconstruct(lopsided(CONE)[1], CONE, **more),
    "slabs of a cone": lambda **more: abba.reconstruct(
        lopsided(CONE)[1], CONE, slab_rows=8, **more
    ),
    "series": lambda **more: abba.reconstruct_series(
        files.ATTENUATION.swapaxes(0, 1), files.GEOMETRY, **more
    ),
    "preview": lambda **more: abba.preview(abba.load_scan("a.npz"), 3, **more),
    "file": lambda **more: abba.reconstruct_file("a.npz", "a.tif", slab_rows=4, **more),
    "integers": lambda **more: abba.reconstruct_file("a.npz", "a.ome.zarr", dtype="uint8", **more),
    "replay": lambda **more: abba.replay(abba.reconstruct_file("a.npz", "b.npy"), "a.h5", **more),
}


@pytest.fixture(autouse=True)
def _scan(empty_folder):
    files.tall(Path("a.npz"), 12)


@pytest.mark.parametrize("call", CALLS)
def test_each_stage_counts_up_to_its_total(call, capfd):
    told = []
    CALLS[call](progress=told.append)
    assert told and capfd.readouterr() == ("", "")
    for stage in {each.stage for each in told}:
        own = [each for each in told if each.stage == stage]
        assert stage in STAGES and all(0 <= each.done <= each.total for each in own)
        assert all(one.done <= other.done for one, other in pairwise(own))
        assert own[-1].done == own[-1].total > 0


def test_a_file_run_goes_through_the_stages_and_counts_its_slices():
    told = []
    CALLS["file"](progress=told.append)
    assert [stage for stage, _ in groupby(each.stage for each in told)] == STAGES
    solved = [each for each in told if each.stage == "reconstructing"]
    assert {each.total for each in solved} == {12} and len(solved) > 3


@pytest.mark.parametrize("call", CALLS)
def test_a_cancel_before_the_call_does_no_work(call):
    (cancel := threading.Event()).set()
    with pytest.raises(abba.Cancelled):
        CALLS[call](cancel=cancel, progress=lambda _: pytest.fail("it began"))
    assert [name for name in files.listing() if name.startswith("a.")] == ["a.npz"]


class After:
    """A flag that is set once it has been asked this many times."""

    def __init__(self, count=np.inf):
        self.count, self.asked = count, 0

    def is_set(self):
        self.asked += 1
        return self.asked > self.count


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("output", "options"),
    [("a.tif", {}), ("a.ome.zarr", {"dtype": "uint8"}), ("a/", {"method": "ab", "maxiter": 3})],
)
@pytest.mark.slow
def test_a_file_run_that_is_cancelled_at_any_moment_is_resumed(output, options):
    def run(folder, **more):
        Path(folder).mkdir(exist_ok=True)
        return abba.reconstruct_file("a.npz", f"{folder}/{output}", slab_rows=4, **options, **more)

    files.tall(Path("a.npz"), 24)
    run("whole", cancel=(never := After()))
    expected, kept = files.read_image(f"whole/{output}"), set()
    for count in np.linspace(0, 0.97 * never.asked, 10).astype(int):
        with pytest.raises(abba.Cancelled):
            run(f"at{count}", cancel=After(count))
        assert not Path(f"at{count}", output).exists()
        kept.add(run(f"at{count}", resume=True)["resumed_slabs"])
        np.testing.assert_array_equal(files.read_image(f"at{count}/{output}"), expected)
        assert {path.name for path in Path(f"at{count}").iterdir()} == {
            path.name for path in Path("whole").iterdir()
        }
    assert max(kept) > 0


def test_a_slab_is_written_in_pieces_between_which_it_can_be_cancelled(monkeypatch, threads):
    threads(2)
    whole = abba.reconstruct_file("a.npz", "whole.npy", method="fbp")
    monkeypatch.setattr(raw, "_PIECE", 1001)
    cancel, write, pieces = threading.Event(), raw.RawWriter._write, []

    def write_and_cancel(writer, position, data):
        write(writer, position, data)
        if len(data) == 1001:
            pieces.append(position)
            cancel.set()

    monkeypatch.setattr(raw.RawWriter, "_write", write_and_cancel)
    with pytest.raises(abba.Cancelled):
        abba.reconstruct_file("a.npz", "a.npy", method="fbp", cancel=cancel)
    assert 1 <= len(pieces) <= 2, "each thread ends the piece that it has begun"
    resumed = abba.reconstruct_file("a.npz", "a.npy", method="fbp", resume=True)
    assert len(pieces) > 4 and resumed["checksums"] == whole["checksums"]
    np.testing.assert_array_equal(np.load("a.npy"), np.load("whole.npy"))


@pytest.mark.parametrize("count", [1, 2])
def test_one_long_projection_of_the_core_is_cancelled(threads, count):
    """It would take minutes, and no Python runs within it but the question whether to stop."""
    threads(count)
    geometry = abba.ConeBeam(views(2000, 360), (16, 16), (512, 512, 512), source_origin=4000.0)
    B, data = abba.projectors(geometry)[1], np.ones(geometry.sinogram_shape, "f4")
    with pytest.raises(abba.Cancelled), _monitor.monitored(False, After(2)):
        B @ data
    assert abba.rre(CALLS["slice"]().x, files.DENSITIES[0] * files.TRUTH) < 0.3  # the pool lives on


def test_a_cancel_in_one_thread_leaves_another_thread_alone():
    scan, results = abba.load_scan("a.npz"), []
    other = threading.Thread(target=lambda: results.append(abba.reconstruct(scan).x))
    other.start()
    with pytest.raises(abba.Cancelled):
        abba.reconstruct(scan, cancel=After(5))
    other.join()
    np.testing.assert_array_equal(results[0], abba.reconstruct(scan).x)


@pytest.mark.parametrize("call", ["load_scan", "stack", "file"])
def test_an_error_in_the_function_reaches_the_caller_as_it_is(call):
    def failing(told):
        if told.done:
            raise OSError(28, "the window is gone")

    with pytest.raises(OSError, match=r"^\[Errno 28\] the window is gone"):
        CALLS[call](progress=failing)


@pytest.mark.parametrize("wrong", [{"progress": "yes"}, {"cancel": True}, {"cancel": print}])
def test_what_would_be_ignored_is_refused(wrong):
    with pytest.raises(TypeError, match=f"{next(iter(wrong))} is"):
        CALLS["stack"](**wrong)


def test_a_callback_that_ends_the_solves_draws_a_warning():
    with pytest.warns(UserWarning, match="the callback returned True"):
        abba.reconstruct_file("a.npz", "a.tif", callback=lambda state: True)
    findings = json.loads(Path("a.json").read_text())["findings"]
    assert "stopped-by-callback" in [finding["code"] for finding in findings]
    assert not CALLS["stack"](callback=lambda state: None).warnings


def test_cancelled_survives_a_pickle():
    assert pickle.loads(pickle.dumps(abba.Cancelled("why"))).args == ("why",)
