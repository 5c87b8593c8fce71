"""A run's record gives its image again, whatever has become of the rules that decided on it."""

import json
import os
import threading
from pathlib import Path

import numpy as np
import pytest

import abba
import scan_files as files
from abba._cli import main
from abba._reconstruct.planning.decided import ImageNoise
from other_rules import change_thresholds, noting_searches
from released import make, make_0_2_0, make_0_3_0
from released.stored import ROUNDING, restored

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RELEASED = {
    "0.1.0": make.REPORTS,
    "0.2.0": make.REPORTS | make_0_2_0.REPORTS,
    "0.3.0": make.REPORTS | make_0_2_0.REPORTS | make_0_3_0.REPORTS,
}
RUNS = RELEASED["0.3.0"] | {
    "as-0.2.0": "deep.npz --decide-as 0.2.0 --denoise none",
    "cone-by-ab": "cone.npz --method ab --maxiter 4 --slab-rows 4",
    "small-sample": "deep.npz --memory 900kB",
}


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(restored("0.3.0", tmp_path))


@pytest.fixture
def first(empty_folder):
    """The report of a run, whose image is first.npy."""
    return abba.reconstruct_file(files.tall(Path("scan.npz"), 6), "first.npy")


def command(arguments):
    assert main(["reconstruct", "-q", *arguments.split()]) == 0


def report_of(name):
    return json.loads(Path(f"{name}.json").read_text())


def codes(report):
    return [finding["code"] for finding in report["findings"]]


@pytest.mark.matrix
@pytest.mark.parametrize("name", sorted(RUNS, key=lambda name: name != "deep.npy"))
def test_a_replay_searches_for_nothing_and_ignores_new_thresholds(stored, monkeypatch, name):
    with noting_searches() as at_first:
        command(f"{RUNS[name]} -o first.npy")
    change_thresholds(monkeypatch.setattr)
    with noting_searches() as searched:
        command("--replay first.json -o again.npy")
    assert at_first and not searched
    np.testing.assert_array_equal(np.load("again.npy"), np.load("first.npy"))
    one, other = report_of("first"), report_of("again")
    for field in ("record", "steps", "corrections", "findings", "settings", "slices", "noise"):
        assert other[field] == one[field], field


def test_those_thresholds_do_change_a_run_that_measures_again(stored, monkeypatch):
    command("deep.npz -o first.npy")
    change_thresholds(monkeypatch.setattr)
    command("deep.npz --config first.json -o other.npy")
    assert abba.rre(np.load("other.npy"), np.load("first.npy")) > 0.003


@pytest.mark.matrix
@pytest.mark.parametrize(
    "name", ["deep.npy", "aligned.npy", "phase.npy", "turn.npy", "cone-by-ab", "series.tif"]
)
def test_a_resumed_run_searches_for_nothing_and_ignores_new_thresholds(stored, monkeypatch, name):
    command(f"{RUNS[name]} -o whole.npy")
    cancel = threading.Event()

    def stop_after_a_slab(_):
        if Path("out.npy.journal").exists() and Path("out.npy.journal").read_text().count("\n") > 1:
            cancel.set()

    options = abba.frontend.options_to_repeat(report := report_of("whole"))
    options["slab_rows"] = min(report["settings"]["slab_rows"], 2 if "series" in name else 8)
    abba.reconstruct_file(report["input"], "whole.npy", force=True, **options)
    with pytest.raises(abba.Cancelled):
        abba.reconstruct_file(
            report["input"], "out.npy", progress=stop_after_a_slab, cancel=cancel, **options
        )
    change_thresholds(monkeypatch.setattr)
    with noting_searches() as searched:
        done = abba.reconstruct_file(report["input"], "out.npy", resume=True, **options)
    assert not searched
    assert 0 < done["resumed_slabs"] < done["slabs"]
    np.testing.assert_array_equal(np.load("out.npy"), np.load("whole.npy"))


def test_a_scan_that_new_thresholds_loaded_resumes_by_the_journal(stored, monkeypatch):
    abba.reconstruct_file("deep.npz", "whole.npy", slab_rows=4)
    cancel = threading.Event()

    def stop_halfway(told):
        if told.stage == "reconstructing" and told.done >= 16:
            cancel.set()

    with pytest.raises(abba.Cancelled):
        abba.reconstruct_file(
            "deep.npz", "out.npy", slab_rows=4, progress=stop_halfway, cancel=cancel
        )
    change_thresholds(monkeypatch.setattr)
    done = abba.reconstruct_file(abba.load_scan("deep.npz"), "out.npy", slab_rows=4, resume=True)
    assert done["resumed_slabs"]
    np.testing.assert_array_equal(np.load("out.npy"), np.load("whole.npy"))


@pytest.mark.matrix
@pytest.mark.parametrize(
    ("release", "output"),
    [(release, output) for release in reversed(RELEASED) for output in RELEASED[release]],
)
def test_a_released_report_is_replayed(tmp_path, monkeypatch, release, output):
    monkeypatch.chdir(restored(release, tmp_path))
    report = report_of(output.split(".")[0])
    again = abba.replay(report, "again.npy")
    assert abba.rre(np.load("again.npy"), files.read_image(output)) < ROUNDING
    assert "replay-differs" not in codes(again)
    assert again["center"] == report["center"]


@pytest.mark.parametrize("name", ["deep", "awkward", "aligned", "turn"])
def test_a_released_report_goes_by_what_it_states_under_new_thresholds(stored, monkeypatch, name):
    change_thresholds(monkeypatch.setattr)
    report, again = report_of(name), abba.replay(f"{name}.json", "again.npy")
    assert again["corrections"].keys() == report["corrections"].keys()
    assert (again["center"], again["shifts"]) == (report["center"], report["shifts"])
    assert again["regparam"] == pytest.approx(report["regparam"])


def test_a_replay_of_a_replay_of_a_released_report_has_a_record_of_its_own(stored, monkeypatch):
    abba.replay("deep.json", "once.npy")
    change_thresholds(monkeypatch.setattr)
    abba.replay("once.json", "twice.npy")
    np.testing.assert_array_equal(np.load("twice.npy"), np.load("once.npy"))


def test_released_slabs_that_new_rules_would_not_match_are_made_again(stored, monkeypatch):
    def weaker(rays, spectrum, strength, steps):
        return ImageNoise(rays, spectrum, strength / 9, steps)

    monkeypatch.setattr("abba._decide.image.denoising.ImageNoise", weaker)
    options = {"slab_rows": 4}
    done = abba.reconstruct_file("deep.npz", "killed-tif/out.tif", resume=True, **options)
    assert (done["resumed_slabs"], "slabs-made-again" in codes(done)) == (0, True)
    abba.reconstruct_file("deep.npz", "whole.npy", **options)
    assert abba.rre(files.read_image("killed-tif/out.tif"), np.load("whole.npy")) < 1e-4
    assert abba.rre(np.load("whole.npy")[:8], np.load("deep.npy")[:8]) > 0.005


def test_a_replay_may_store_a_part_in_another_way(first):
    again = abba.replay(first, "part.h5", region="8:40,4:30", dtype="uint16", slab_rows=2)
    values = files.read_image("part.h5") * again["scale"] + again["offset"]
    whole = np.load("first.npy")[:, 4:30, 8:40].clip(values.min(), values.max())
    assert abs(values - whole).max() < again["scale"] + 1e-3 * whole.max()


def test_a_scan_that_has_moved_is_named_and_then_found(run, first):
    os.rename("scan.npz", "moved.npz")
    arguments = "reconstruct", "--replay", "first.json", "-o", "again.npy", "-q"
    assert "scan.npz; name the place" in run(*arguments, status=1)
    run(*arguments, "moved.npz")
    np.testing.assert_array_equal(np.load("again.npy"), np.load("first.npy"))


@pytest.mark.parametrize("rows", [6, 7])
def test_another_scan_is_refused(first, rows):
    stored = dict(np.load(files.tall(Path("other.npz"), rows)))
    np.savez("other.npz", **stored | {"projections": stored["projections"][::-1]})
    with pytest.raises(ValueError, match=r"other\.npz is not the scan .* --config"):
        abba.replay(first, "again.npy", scan="other.npz")
    assert not [name for name in files.listing() if "again" in name]


def test_a_row_that_has_changed_outside_the_sample_draws_a_warning(empty_folder):
    report = abba.reconstruct_file(files.tall(Path("scan.npz"), 30), "first.npy")
    row = min(set(range(30)) - set(range(*report["record"]["scan"]["sample"]["rows"])))
    stored = dict(np.load("scan.npz"))
    stored["projections"][:, row] *= 1.1
    np.savez("scan.npz", **stored)
    with pytest.warns(UserWarning, match=f"slice {row} .* not quite the report's image"):
        assert "replay-differs" in codes(abba.replay(report, "again.npy"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_report_that_an_editor_saved_is_replayed(first, encoding):
    text = json.dumps(first, indent=4, sort_keys=True, ensure_ascii=False)
    Path("saved.json").write_text(text, encoding, newline="\r\n")
    abba.replay("saved.json", "again.npy")
    np.testing.assert_array_equal(np.load("again.npy"), np.load("first.npy"))


def test_what_came_from_python_is_asked_for(empty_folder):
    np.save("scan.npy", files.COUNTS)
    given = {"angles": files.DEGREES, "flats": files.FLAT}
    report = abba.reconstruct_file("scan.npy", "first.npy", **given)
    with pytest.raises(ValueError, match=r"only names its (angles|flats)"):
        abba.replay(report, "again.npy")
    abba.replay(report, "again.npy", **given)
    np.testing.assert_array_equal(np.load("again.npy"), np.load("first.npy"))


def test_solves_that_a_callback_ended_are_ended_there_again(empty_folder):
    scan = files.tall(Path("scan.npz"), 3)
    options = {"method": "ab", "callback": lambda state: state.iteration == 2 + state.row}
    again = abba.replay(abba.reconstruct_file(scan, "first.npy", **options), "again.npy")
    assert [each["iterations"] for each in again["slices"]] == [2, 3, 4]
    np.testing.assert_array_equal(np.load("again.npy"), np.load("first.npy"))


def test_a_lost_image_is_made_again_beside_its_report_but_only_by_force(run, first):
    image, arguments = np.load("first.npy"), ("--replay", "first.json", "-o", "first.npy", "-q")
    os.remove("first.npy")
    assert "first.json exists; pass --force" in run("reconstruct", *arguments, status=1)
    assert report_of("first") == first
    run("reconstruct", *arguments, "--force")
    np.testing.assert_array_equal(np.load("first.npy"), image)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("--replay first.json --center 20", 1, "center cannot be changed; pass the report to"),
        ("--replay none.json", 1, "there is no report none.json"),
        ("--replay scan.npz", 1, "scan.npz is no report of abba"),
        ("--replay first.json --config first.json", 2, "cannot both be given"),
        ("--replay first.json scan.npz first.npy", 2, "one image of one scan"),
        ("", 2, "Missing argument 'SCAN...'"),
    ],
)
def test_a_wrong_command_is_explained(run, first, arguments, status, message):
    assert message in run("reconstruct", *arguments.split(), "-o", "again.npy", status=status)
    assert not [name for name in files.listing() if "again" in name]


def test_a_field_of_the_wrong_type_is_named_with_its_value(first):
    with pytest.raises(ValueError, match="its 'format_version' is '1', which is no int"):
        abba.replay(first | {"format_version": "1"}, "again.npy")
