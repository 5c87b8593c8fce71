"""Findings are the warnings as data, and they name what an option did or failed to do."""

import copy
import dataclasses
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import abba
import scan_files
from abba._findings import KINDS, logged
from problems import make_problem, views

FAN = abba.FanBeam(views(40, 360), 24, 20, source_origin=80.0)
LARGER = abba.FanBeam(views(120, 360), 48, 40, source_origin=160.0)  # its noise can be measured


@pytest.fixture(autouse=True)
def _nothing_logged_yet():
    logged.clear()


@pytest.fixture(scope="module")
def fan():
    return make_problem(FAN)


def codes(result):
    return [finding.code for finding in result.findings]


def test_the_manual_lists_every_code():
    page = (Path(__file__).parents[2] / "docs/findings.md").read_text("utf-8")
    tables = page.partition("\n## ")[2]  # the one above lists the severities
    assert sorted(re.findall(r"(?m)^\| `([a-z-]+)` \|", tables)) == sorted(KINDS)


def test_a_clean_default_run_has_none():
    assert abba.reconstruct(make_problem(LARGER).b, LARGER).findings == ()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_scan_a_result_and_a_report_hold_the_same_data(run):
    counts = scan_files.COUNTS.astype("f4")
    counts[20], counts[7, 2, 30] = 101, np.nan
    np.savez("a.npz", projections=counts, flats=scan_files.FLAT, darks=scan_files.DARK)
    scan = abba.load_scan("a.npz", arc=180, center=24)
    result = abba.reconstruct(scan)
    assert codes(scan) == ["bad-views", "wrong-center"]
    assert codes(result)[:2] == codes(scan) and codes(result)[-1] == "values-repaired"
    assert result.warnings == tuple(finding.message for finding in result.findings)
    views_left_out, center = result.findings[:2]
    assert views_left_out.values["no_beam"] == [20]
    assert center.values == {"given": 24, "found": pytest.approx(29.2, abs=0.2)}
    assert center.remedy == f"pass --center {center.values['found']:.1f}"

    report = abba.reconstruct_file(scan, "a.npy")
    assert report == json.loads(Path("a.json").read_text())
    assert tuple(abba.Finding(**fields) for fields in report["findings"]) == result.findings
    assert report["corrections"]["views"] == dataclasses.asdict(scan.corrections["views"])
    assert report["corrections"]["views"]["remedy"] == "--skip-views none"
    for again in (pickle.loads(pickle.dumps(result)), copy.copy(result), copy.deepcopy(result)):
        assert again.findings == result.findings
    assert b"abba._" not in pickle.dumps(result)


def test_a_solvers_finding_has_its_numbers(fan):
    with pytest.warns(RuntimeWarning, match="1.06 times"):
        result = abba.lsqr(fan.A, lambda b: 1.06 * (fan.A.T @ b), fan.b, maxiter=20)
    assert (codes(result), result.findings[0].severity) == (["back-projector-scaled"], "serious")
    assert result.findings[0].values == {"scale": pytest.approx(1.06)}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_resumed_run_keeps_the_findings_of_its_first_slabs(run):
    def fail(state):
        if state.row == 2:
            raise RuntimeError

    scan, options = scan_files.tall("tall.npz", 4), {"method": "ab", "maxiter": 2, "slab_rows": 2}
    with pytest.raises(RuntimeError):
        abba.reconstruct_file(scan, "a.npy", callback=fail, **options)
    resumed = abba.reconstruct_file(scan, "a.npy", resume=True, **options)
    assert (resumed["resumed_slabs"], resumed["findings"][-1]["code"]) == (1, "not-converged")
    assert resumed["findings"] == abba.reconstruct_file(scan, "b.npy", **options)["findings"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("options", "because"),
    [
        ({"restart": 12}, "restart=12"),
        ({"back": "filtered"}, "back='filtered'"),
        ({"back": "pixel", "prior": "tv"}, "back='pixel'"),
        ({"regparam": "gcv", "stop": "ncp"}, "regparam='gcv' and stop='ncp'"),
        ({"L": abba.gradient((20, 20))}, "L"),
    ],
    ids=str,
)
def test_an_option_that_switches_the_method_is_named_once(fan, caplog, options, because):
    for _ in range(2):
        result = abba.reconstruct(fan.b, FAN, **options)
    usual = "FISTA" if "prior" in options else "FA-GMRES"
    assert result.findings[0].code == "method-switched"
    assert f"AB-GMRES, and not the faster {usual}, because of {because};" in result.warnings[0]
    assert caplog.messages == [result.warnings[0]]
    assert "method-switched" not in codes(abba.reconstruct(fan.b, FAN, method="ab", **options))


def test_padding_and_a_tiny_scan_are_notes(fan, caplog):
    tiny = make_problem(abba.ParallelBeam(views(20), 12))
    results = abba.reconstruct(fan.b, FAN, pad=2), abba.reconstruct(tiny.b, tiny.geometry)
    assert [r.findings[0].values["reasons"] for r in results] == [["pad"], ["geometry"]]
    assert [(codes(r), r.warnings) for r in results] == [(["method-needed"], ())] * 2
    assert len(caplog.messages) == 2


CHANGES = {
    "window": "ram-lak",
    "tau": 2.0,
    "noise_norm": 20.0,
    "tol": 0.6,
    "maxiter": 2,
    "restart": 2,
    "regparam": 400.0,
    "pad": 2,
    "x0": np.ones((20, 20)),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("option", CHANGES)
@pytest.mark.parametrize(
    "base",
    [
        {"method": "fa", "tol": 1e-4},
        {"method": "fa", "stop": None, "maxiter": 5},
        {"method": "fista", "prior": "tv"},
        {"method": "fista"},
        {"method": "fbp"},
        {"method": "ab"},
        {"method": "ba", "back": "filtered", "stop": "rns"},
        {"method": "lsqr", "regparam": None, "stop": "dp", "noise_norm": 8.0},
        {"method": "ab", "prior": "tv", "stop": None, "maxiter": 20},
    ],
    ids=str,
)
def test_an_option_is_called_ignored_exactly_when_the_image_stays_the_same(fan, base, option):
    before = abba.reconstruct(fan.b, FAN, **base)
    after = abba.reconstruct(fan.b, FAN, **base | {option: CHANGES[option]})
    ignored = [f.values["option"] for f in after.findings if f.code == "option-ignored"]
    assert "option-ignored" not in codes(before)
    assert ignored == [option] * np.array_equal(before.x, after.x)


@pytest.mark.parametrize(
    "options", [{}, {"prior": "tv"}, {"method": "fbp"}, {"restart": 5}], ids=str
)
def test_stored_settings_draw_no_hint(options):
    b = make_problem(LARGER).b
    settings = abba.reconstruct(b, LARGER, **options).settings
    assert abba.reconstruct(b, LARGER, **settings).findings == ()


def test_the_window_that_fbp_would_have_is_named_too():
    result = abba.reconstruct(make_problem(LARGER).b, LARGER, window="hann")
    assert codes(result) == ["option-ignored"]


def test_the_command_says_which_method_ran_and_why(tmp_path, monkeypatch, capfd):
    from abba._cli import main

    monkeypatch.chdir(tmp_path)
    scan_files.tall("tall.npz", 1)
    flags = "tall.npz --restart 12 --window cosine --force"
    for _ in range(2):
        assert main(["reconstruct", "-q", "-o", "a.npy", *flags.split()]) == 0
        out, err = capfd.readouterr()
        assert "AB-GMRES" in out and err.count("abba: warning:") == 2
        assert "because of restart=12" in err and "window='cosine' has no effect" in err
    report = json.loads(Path("a.json").read_text())
    assert report["steps"]["method"] == "AB-GMRES, because of restart=12"
    assert main(["check", "--json", *flags.split()]) == 0
    facts = json.loads(capfd.readouterr().out)
    assert facts["warning_findings"] == report["findings"]
