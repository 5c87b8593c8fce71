"""Loading, and long series, keep to the limit on memory."""

import json
from pathlib import Path

import numpy as np
import pytest

import abba
from abba._reconstruct.sources import long_scan, series
from problems import lopsided, peak_bytes, views

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]


def counts(geometry, rows):
    b = lopsided(geometry)[1]
    light = 5000 * np.exp(-b / b.max()).astype("f4")[:, None]
    noise = np.random.default_rng(0).standard_normal((len(b), rows, b.shape[1]), "f4")
    return (light + np.sqrt(light) * noise).astype("u2")


@pytest.mark.slow
@pytest.mark.parametrize(("count", "rows", "columns"), [(600, 16, 800), (24, 900, 900)])
def test_loading_keeps_to_the_limit_and_the_scan_remembers_it(count, rows, columns):
    np.save("a.npy", counts(abba.ParallelBeam(views(count), columns, center=411.3), rows))
    options, scans = {"arc": 180, "flats": 5000}, []
    free, limited = (
        peak_bytes(lambda m=memory: scans.append(abba.load_scan("a.npy", memory=m, **options)))
        for memory in ("4GB", "70MB")
    )
    assert limited < 70e6 < free
    assert [scan.options.get("memory") for scan in scans] == [None, 70e6]
    assert scans[1].center == pytest.approx(411.3, abs=0.3)
    assert abba.load_scan("a.npy", **scans[1].options).steps == scans[1].steps


@pytest.mark.slow
def test_a_run_resumes_with_its_own_sample_under_another_limit(run):
    np.save("a.npy", counts(abba.ParallelBeam(views(500), 500), 8))
    flags = ("reconstruct", "a.npy", "--arc", 180, "-o", "x.npy", "--method", "fbp", "--json")
    first = run(*flags, "--memory", "50MB")
    assert "to fit in --memory" in first
    assert json.loads(run(*flags, "--memory", "2GB", "--resume")) == json.loads(first)


def long_one(frames, rows):
    angles = np.arange(20 * frames) * np.pi * 0.618
    np.savez(
        "a.npz",
        projections=counts(abba.ParallelBeam(angles, 32, angle_unit="rad"), rows),
        angles=angles,
    )
    return abba.load_scan("a.npz", flats=5000, center=15.5, angle_unit="rad")


def test_a_long_series_needs_no_more_than_a_short_one():
    def needed(frames):
        with pytest.raises(MemoryError) as refusal:
            abba.reconstruct(long_one(frames, 2), frame_views=20, prior="tv", memory=1)
        return str(refusal.value)

    assert needed(400) == needed(40)


@pytest.mark.parametrize("weights", [None, "counts"])
def test_a_series_is_the_same_through_its_scratch_file(monkeypatch, weights):
    scan, options = long_one(6, 3), {"frame_views": 20, "prior": "tv", "maxiter": 3, "slab_rows": 2}
    held = abba.reconstruct(scan, weights=weights, **options).x
    monkeypatch.setattr(series, "_HELD", 0)
    monkeypatch.setattr(long_scan, "_AT_ONCE", 1)
    monkeypatch.setattr(long_scan, "in_memory", lambda _: pytest.fail)
    np.testing.assert_array_equal(
        abba.reconstruct(scan, weights=weights, scratch=".", **options).x, held
    )
    assert [path.name for path in Path().iterdir()] == ["a.npz"]
