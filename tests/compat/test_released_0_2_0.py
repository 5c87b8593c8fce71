"""What came with 0.2.0 still holds. released/make_0_2_0.py recorded it."""

import inspect
import json
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest

import abba
from abba._decide.image import method as choice
from abba._decide.image import settings as choices
from abba._reconstruct.methods.table import METHODS
from problems import measured
from released.make_0_2_0 import CALLS, FRAMES, INTERRUPTED, PROBLEMS, REPORTS, SIDE_EFFECTS
from released.stored import ROUNDING, restored
from test_released import assert_report_repeats, assert_resume_leaves_alone, resumed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True, params=["0.2.0", "0.3.0"])
def _stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(restored(request.param, tmp_path))


@pytest.fixture
def arrays(_stored):
    return np.load("calls.npz")


@pytest.fixture
def settings(_stored):
    return json.loads(Path("calls.json").read_text())


@pytest.fixture
def objects(_stored):
    return pickle.loads(Path("more-objects.pickle").read_bytes())


def roundings(data, is_denoised):
    """The data, and for a denoised image also copies that differ by float32's rounding.

    That can tip a coefficient over the denoiser's threshold. It moves 0.3.0's own image of the cone
    by 3e-5 in half of such copies.
    """
    yield data
    for seed in range(7 * is_denoised):
        yield data * (1 + 6e-8 * np.random.default_rng(seed).standard_normal(data.shape))


def test_stored_settings_give_the_same_images(arrays, settings):
    for number, (name, options) in enumerate(CALLS + SIDE_EFFECTS):
        stored, image = settings[str(number)], arrays[str(number)]
        copies = roundings(arrays[name], stored.get("denoise") is not None)
        results = (abba.reconstruct(data, PROBLEMS[name], **stored) for data in copies)
        assert any(abba.rre(result.x, image) < 1e-5 for result in results), (name, options)
    options = settings["weighted"] | {"weights": arrays["weights"]}
    weighted = abba.reconstruct(arrays["fan"], PROBLEMS["fan"], **options)
    assert abba.rre(weighted.x, arrays["weighted"]) < 1e-5


def test_options_that_chose_a_method_or_did_nothing_keep_their_images(arrays):
    for number, (name, options) in enumerate(SIDE_EFFECTS, len(CALLS)):
        result = abba.reconstruct(arrays[name], PROBLEMS[name], **options)
        assert abba.rre(result.x, arrays[str(number)]) < 1e-5, (name, options)


def test_the_filtered_solvers_give_the_same_images(arrays):
    A, F = abba.projectors(PROBLEMS["fan"], "filtered")
    assert abba.rre(abba.fa_gmres(A, F, arrays["fan"], 0.5).x, arrays["fa_gmres"]) < 1e-5
    assert abba.rre(abba.fista(A, F, arrays["fan"], 0.02, nonneg=True).x, arrays["fista"]) < 1e-5


def test_a_series_settings_give_the_same_frames(arrays, settings):
    keywords = inspect.signature(abba.reconstruct_series).parameters
    options = {name: value for name, value in settings["series"].items() if name in keywords}
    result = abba.reconstruct_series(arrays["frames"], FRAMES, **options)
    assert abba.rre(result.x, arrays["series"]) < 1e-5


def test_a_noisy_full_turn_gets_that_releases_axis():
    scan = abba.load_scan(measured("rock"), decide_as="0.2.0")
    assert (scan.center, scan.steps["roll"]) == (198.22, "none found")


@pytest.mark.parametrize("output", REPORTS)
def test_a_report_repeats_its_run(output):
    assert_report_repeats(output)


@pytest.mark.parametrize("output", REPORTS)
def test_resume_leaves_a_finished_run_alone(output):
    assert_resume_leaves_alone(output, REPORTS[output])


@pytest.mark.parametrize("name", INTERRUPTED)
def test_resume_completes_an_interrupted_run(name):
    _, output, options, scan, loading, _ = INTERRUPTED[name]
    _, *slabs = map(json.loads, Path(name, f"{output}.journal").read_text().splitlines())
    report = resumed(name, output, options | loading, scan)
    for slab in slabs[:1]:  # a report keeps the first finding of each kind
        said = slab["caution"] if "caution" in slab else [f["message"] for f in slab["findings"]]
        assert set(said) <= set(report["warnings"])
        for defect, count in slab["found"].items():
            assert report["corrected"][defect] >= count


def test_pickled_scans_keep_their_corrections(objects):
    for scan, sinogram, image in zip(
        *map(objects.get, ("scans", "sinograms", "images")), strict=True
    ):
        np.testing.assert_allclose(scan.sinogram, sinogram, atol=1e-5)
        assert abba.rre(abba.reconstruct(scan, method="fa", weights=None).x, image) < ROUNDING
    weighted = abba.reconstruct(objects["scans"][0], method="fa", weights="counts")
    assert abba.rre(weighted.x, objects["weighted"]) < ROUNDING


def test_other_pickles_load_and_work(objects, arrays):
    for path, value in objects["public"].items():
        assert value is pkgutil.resolve_name(path)
    A, B = objects["operators"]
    assert abba.rre(B @ (A @ np.ones(A.input_shape)), objects["product"]) < 1e-5
    result = objects["result"]
    again = abba.reconstruct(arrays["limited"], PROBLEMS["limited"], **result.settings)
    assert abba.rre(again.x, result.x) < 1e-5
    assert again.warnings == result.warnings != ()
    assert objects["series"].x.shape == (6, 20, 20)
    assert isinstance(objects["warning"], UserWarning)


def test_warnings_that_were_stored_as_sentences_are_findings_too(objects):
    scan, result = objects["scans"][0], objects["result"]
    for holder in (scan, result):
        assert tuple(map(str, holder.findings)) == holder.warnings != ()
    assert scan.corrections["beam"].message == scan.steps["beam"]
    report = abba.reconstruct_file("faulty.h5", "corrected.npy", resume=True)
    assert [finding["message"] for finding in report["findings"]] == report["warnings"] != []


@pytest.mark.parametrize("output", REPORTS)
def test_a_report_repeats_its_run_under_other_defaults(output, monkeypatch):
    monkeypatch.setattr(choice, "automatic_method", lambda _: METHODS["lsmr"])
    monkeypatch.setattr(choices, "fastest_engine", lambda _: "fourier")
    monkeypatch.setattr(choices, "has_opaque_rays", lambda _: False)
    monkeypatch.setattr(choices, "WINDOW", "ram-lak")
    monkeypatch.setattr(choices, "COUPLING", 0.1)
    assert_report_repeats(output)
