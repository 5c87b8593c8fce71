"""What a release computed and stored still holds. released/make.py recorded it."""

import json
import os
import pickle
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import abba
from abba._cli import main
from released.make import GEOMETRIES, INTERRUPTED, REPORTS
from released.stored import ROUNDING, restored
from scan_files import read_image
from systems import not_on_windows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True, params=["0.1.0", "0.2.0", "0.3.0"])
def _stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(restored(request.param, tmp_path))
    yield
    pyplot.close("all")


@pytest.mark.slow
def test_the_examples_run(monkeypatch):
    for path in sorted(Path("examples").glob("*.py")):
        monkeypatch.setattr(sys, "argv", [str(path), "2"])  # training steps
        names = runpy.run_path(str(path))
        assert np.max(names["result"].relative_residual) < 0.15, path


def test_explicit_options_give_the_same_images():
    arrays = np.load("solves.npz")
    for number, case in enumerate(json.loads(Path("solves.json").read_text())):
        data, geometry = arrays[case["geometry"]], GEOMETRIES[case["geometry"]]
        result = abba.reconstruct(data, geometry, **case["options"])
        assert result.iterations == case["iterations"], case
        assert abba.rre(result.x, arrays[str(number)]) < 1e-5, case
    for name, geometry in GEOMETRIES.items():
        assert abba.rre(abba.fbp(arrays[name], geometry, "hann"), arrays[f"{name} fbp"]) < 1e-5


@pytest.mark.parametrize("output", REPORTS)
def test_a_report_repeats_its_run(output):
    assert_report_repeats(output)


def assert_report_repeats(output):
    report = json.loads(Path(output).with_suffix(".json").read_text())
    assert report["format_version"] == 1
    scan = abba.load_scan(report["input"], **report["scan_options"])
    again = abba.reconstruct_file(scan, "again.npy", **report["settings"])
    assert abba.rre(np.load("again.npy"), read_image(output)) < ROUNDING
    assert set(report) <= set(again)
    assert report["settings"].items() <= again["settings"].items()
    assert abba.rre(abba.reconstruct(scan, **report["settings"]).x, read_image(output)) < ROUNDING


@pytest.mark.parametrize("output", REPORTS)
def test_resume_leaves_a_finished_run_alone(output):
    assert_resume_leaves_alone(output, REPORTS[output])


def assert_resume_leaves_alone(output, arguments):
    before = Path(output).stat().st_mtime_ns
    assert main(["reconstruct", "-o", output, "--resume", *arguments.split()]) == 0
    assert Path(output).stat().st_mtime_ns == before


@pytest.mark.parametrize("name", INTERRUPTED)
def test_resume_completes_an_interrupted_run_by_its_own_method(name):
    _, output, options = INTERRUPTED[name]
    assert len(resumed(name, output, options, "tall.npz")["slices"]) == 8


def resumed(name, output, options, scan):
    """The report, once the slabs that the release finished are kept and the rest added."""
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    header, *slabs = map(json.loads, Path(name, f"{output}.journal").read_text().splitlines())
    assert main(["reconstruct", scan, "-o", f"{name}/{output}", "--resume", *flags]) == 0
    report = json.loads(Path(name, "out.json").read_text())
    assert report["resumed_slabs"] == len(slabs)
    assert report["settings"]["method"] == header["identity"]["method"]
    image, expected = read_image(Path(name, output)), np.load(f"{name}.npy")
    kept = len(slabs) * options["slab_rows"]
    np.testing.assert_array_equal(image[:kept], expected[:kept])
    assert abba.rre(image[kept:], expected[kept:]) < ROUNDING
    assert sorted(os.listdir(name)) == sorted([output, "out.json", "out.png"])
    return report


@not_on_windows("the scans hold Linux's paths, which Python cannot unpickle there")
def test_pickles_load_and_work():
    objects = pickle.loads(Path("objects.pickle").read_bytes())
    assert objects["geometries"].items() >= GEOMETRIES.items()
    assert objects["geometries"]["vectors"].replace(image_shape=8).image_shape == (8, 8)
    assert objects["solvers"] == [abba.ab_gmres, abba.reference.lsqr]
    for (A, B), product in zip(objects["operators"], objects["products"], strict=True):
        assert abba.rre(B @ (A @ np.ones(A.input_shape)), product) < 1e-6

    result, stack = objects["result"], objects["stack"]
    assert result.history.error[-1] == pytest.approx(abba.rre(result.x, abba.shepp_logan((20, 18))))
    assert (result.iterations, list(stack.iterations)) == (6, [5, 5])
    assert all(item.plot().axes and "iterations" in repr(item) for item in (result, stack))
    b = np.load("solves.npz")["parallel"]
    again = abba.reconstruct(np.stack([b, 2 * b], axis=1), GEOMETRIES["parallel"], **stack.settings)
    assert abba.rre(again.x, stack.x) < ROUNDING

    for number, (scan, sinogram) in enumerate(
        zip(*map(objects.get, ("scans", "sinograms")), strict=True)
    ):
        np.testing.assert_allclose(scan.sinogram, sinogram, atol=1e-5)
        report = abba.reconstruct_file(scan, f"{number}.npy", maxiter=3)
        assert report["center"] == scan.center
        expected = abba.reconstruct(sinogram, scan.geometry, maxiter=3).x
        assert abba.rre(np.load(f"{number}.npy"), expected) < 1e-4
