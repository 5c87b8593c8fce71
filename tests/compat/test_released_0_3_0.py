"""What came with 0.3.0 still holds. released/make_0_3_0.py recorded it."""

import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import abba
from abba._cli import main
from released.make_0_3_0 import BATCH, INTERRUPTED, REPORTS
from released.stored import ROUNDING, restored
from scan_files import read_image
from systems import not_on_windows
from test_released import assert_resume_leaves_alone

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def _stored(tmp_path, monkeypatch):
    monkeypatch.chdir(restored("0.3.0", tmp_path))


def report_of(output):
    return json.loads(Path(output.split(".")[0] + ".json").read_text())


def values_of(output, report):
    return read_image(output) * report["scale"] + report["offset"]


@pytest.mark.parametrize("output", REPORTS)
def test_config_repeats_a_report(output):
    report, config = report_of(output), output.split(".")[0] + ".json"
    assert main(["reconstruct", report["input"], "--config", config, "-o", "again.npy"]) == 0
    assert abba.rre(values_of("again.npy", report), values_of(output, report)) < ROUNDING


def test_a_settings_file_gives_the_same_image():
    assert main(["reconstruct", *REPORTS["configured.ome.zarr"].split(), "-o", "again.npy"]) == 0
    assert abba.rre(np.load("again.npy"), read_image("configured.ome.zarr")) < ROUNDING


def test_a_shifts_file_gives_the_shifts_that_were_found():
    scan = abba.load_scan("jitter.npz", shifts="aligned.shifts.txt")
    np.testing.assert_array_equal(scan.shifts, report_of("aligned.npy")["shifts"])


# A run knows its file of shifts by the whole path, which was another one at the time.
@pytest.mark.parametrize("output", [name for name in REPORTS if "--shifts" not in REPORTS[name]])
def test_resume_leaves_a_finished_run_alone(output):
    assert_resume_leaves_alone(output, REPORTS[output])


def resumed(name):
    """The report and the image's values, once this unfinished run is completed."""
    _, output, twin, flags = INTERRUPTED[name]
    arguments = f"reconstruct {REPORTS[twin]} {flags} -o {name}/{output} --resume"
    assert main(arguments.split()) == 0
    report = report_of(f"{name}/out")
    assert not [file for file in os.listdir(name) if "unfinished" in file or "journal" in file]
    return report, values_of(f"{name}/{output}", report)


@pytest.mark.parametrize("name", INTERRUPTED)
def test_resume_completes_an_interrupted_run(name):
    report, image = resumed(name)
    expected = np.load(INTERRUPTED[name][2])
    assert report["resumed_slabs"] == 2
    if report["dtype"] == "float32":
        kept = 2 * report["settings"]["slab_rows"]
        np.testing.assert_array_equal(image[:kept], expected[:kept])
        assert abba.rre(image[kept:], expected[kept:]) < ROUNDING
    else:
        highest = report["offset"] + report["scale"] * np.iinfo(report["dtype"]).max
        expected = expected.clip(report["offset"], highest)
        assert abs(image - expected).max() < report["scale"] + ROUNDING * expected.max()


def test_a_batch_goes_on_where_it_was_killed(capsys):
    done = Path("batch/awkward.npy").stat().st_mtime_ns
    assert main(["reconstruct", *BATCH.split(), "-o", "batch", "--json"]) == 0
    skipped, taken_up, new = json.loads(capsys.readouterr().out)
    assert (skipped["status"], Path("batch/awkward.npy").stat().st_mtime_ns) == ("skipped", done)
    assert (taken_up["report"]["resumed_slabs"], new["status"]) == (2, "reconstructed")
    assert abba.rre(np.load("batch/deep.npy"), np.load("deep.npy")) < ROUNDING


@not_on_windows("the scans hold Linux's paths, which Python cannot unpickle there")
def test_pickled_scans_keep_their_corrections():
    objects = pickle.loads(Path("special-objects.pickle").read_bytes())
    for scan, sinogram in zip(objects["scans"], objects["sinograms"], strict=True):
        np.testing.assert_allclose(scan.sinogram, sinogram, atol=1e-5)
    again, result = abba.reconstruct(objects["scans"][0]), objects["result"]
    assert abba.rre(again.x, result.x) < ROUNDING
    assert again.noise == pytest.approx(result.noise, rel=0.05)


def test_check_states_the_facts_that_it_stated(capsys):
    assert main(["check", "deep.npz", "--json", "-o", "again.png"]) == 0
    facts, stated = json.loads(capsys.readouterr().out), json.loads(Path("check.json").read_text())
    assert facts.keys() >= stated.keys()
    for name in ("row", "shown", "shape", "method"):
        assert facts[name] == stated[name]
    assert [found["code"] for found in facts["findings"]] == [f["code"] for f in stated["findings"]]
