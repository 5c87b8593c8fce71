"""`--config`, and several scans in one command."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import abba
import scan_files as files
from abba._cli import batch, main
from problems import lopsided
from scan_files import read_image

RELEASED = Path(__file__).parents[1] / "released"


def scan(name, center):
    Path(name).parent.mkdir(exist_ok=True)
    b = abba.add_noise(lopsided(files.GEOMETRY.replace(center=center))[1], 0.005)
    np.savez(name, sinogram=b, angles=files.DEGREES)


def report_of(run, *arguments):
    return json.loads(run("reconstruct", *arguments, "--json", "--force", "-q"))


def test_a_report_gives_what_was_asked_and_not_what_was_measured(run):
    scan("a.npz", 29.2)
    scan("b.npz", 25.5)
    flags = "--denoise 0.5 --region 5:45,: --dtype uint16 --hardening 1,0.01 --pixel-size 2"
    first = report_of(run, "a.npz", "-o", "a.tif", *flags.split())
    report_of(run, "a.npz", "-o", "again.tif", "--config", "a.json")
    np.testing.assert_array_equal(read_image("again.tif"), read_image("a.tif"))
    second = report_of(run, "b.npz", "-o", "b.tif", "--config", "a.json")
    assert second == report_of(run, "b.npz", "-o", "b.tif", *flags.split()) | {
        "seconds": second["seconds"]
    }
    assert (first["center"], second["center"]) == pytest.approx((29.2, 25.5), abs=0.2)
    assert first["scale"] != second["scale"]
    report_of(run, "a.npz", "-o", "a.tif", "--center", 29)
    assert report_of(run, "b.npz", "-o", "b.tif", "--config", "a.json")["center"] == 29


@pytest.mark.parametrize("name", ["0.1.0/defaults", "0.2.0/defaults"])
def test_an_earlier_releases_report_gives_its_image(run, name):
    report = json.loads((RELEASED / f"{name}.json").read_text())
    source = RELEASED / name.partition("/")[0] / Path(report["input"]).name
    run("reconstruct", source, "-o", "x.tif", "--config", RELEASED / f"{name}.json")
    assert abba.rre(read_image("x.tif"), read_image(RELEASED / f"{name}.tif")) < 2e-3


TOML = """# For the Größe series
output = "out.npy"
angles = "my angles.txt"
no-correct = true
Pixel_Size = 0.5
rows = 2
dtype = "uint8"
range = [0, 0.1]

[solve]
method = "fbp"
"--window" = "cosine"
memory = "1GB"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_toml_has_the_flags_names_and_paths_from_its_own_folder(run, encoding):
    np.save("a.npy", files.ATTENUATION)
    Path("series").mkdir()
    np.savetxt("series/my angles.txt", files.DEGREES)
    Path("series/c.toml").write_text(TOML, encoding, newline="\r\n")
    report = report_of(run, "a.npy", "--config", "series/c.toml")
    flags = "--no-correct --pixel-size 0.5 --rows 2 --dtype uint8 --range 0:0.1 --method fbp"
    typed = report_of(
        run,
        "a.npy",
        "-o",
        "x.npy",
        "--angles",
        "series/my angles.txt",
        "--window",
        "cosine",
        *flags.split(),
    )
    assert report["fingerprint"] == typed["fingerprint"]
    np.testing.assert_array_equal(np.load("series/out.npy"), np.load("x.npy"))


def test_flags_override_the_file_and_other_commands_take_it_too(run):
    np.save("a.npy", files.ATTENUATION)
    np.savetxt("my angles.txt", files.DEGREES)
    Path("c.toml").write_text(TOML, "utf-8")
    flags = "-o x.tif --arc 180 --correct --rows 1:3 --dtype float32 --window hann --config c.toml"
    report = report_of(run, "a.npy", *flags.split())
    assert report["scan_options"] == {"arc": 180, "rows": "1:3", "pixel_size": 0.5}
    assert (report["dtype"], report["settings"]["window"]) == ("float32", "hann")
    assert "1 of 5 rows" in run("info", "a.npy", "--config", "c.toml")
    assert "abba-check.png" in run("check", "a.npy", "--config", "c.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("centre = 3", "did you mean center?"),
        ("method = fbp", "line 1"),
        ('bin = "many"', "bin in c.toml"),
        ("", "it is empty"),
        ("bin = 0", "bin is 0"),
        ("pixel-size = 1\npixel_size = 2", "--pixel-size twice"),
        ('flats = "C:\\scans\\flat.tif"', "single quotes"),
        ('{"name": "other"}', "neither a report"),
        (
            '{"settings": {}, "asked": [], "decisions": 2, '
            '"scan_options": {"flats": "<array of shape (2, 3)>"}}',
            "--flats",
        ),
    ],
)
def test_a_wrong_config_names_the_cause(run, text, cause):
    Path("c.toml").write_text(text)
    assert cause in run("reconstruct", "a.npz", "-o", "x.tif", "--config", "c.toml", status=1)


@pytest.fixture
def many(run, capfd):
    """Gives the exit status, and each scan's outcome."""

    def outcomes(*arguments):
        status = main(["reconstruct", *arguments, "-q", "--json"])
        return status, json.loads(capfd.readouterr().out)

    return outcomes


def statuses(outcomes):
    return [outcome["status"] for outcome in outcomes]


def test_a_batch_goes_past_a_failure_and_skips_what_is_done(many, capfd):
    scan("a.npz", 29.2)
    scan("c.npz", 25.5)
    Path("b.npz").write_bytes(Path("a.npz").read_bytes()[:500])
    arguments = ("a.npz", "b.npz", "c.npz", "./a.npz", "-o", "out")
    status, outcomes = many(*arguments)
    assert (status, statuses(outcomes)) == (1, ["reconstructed", "failed", "reconstructed"])
    assert "b.npz" in outcomes[1]["error"]
    assert [outcomes[k]["report"]["center"] for k in (0, 2)] == pytest.approx([29.2, 25.5], abs=0.2)
    before = Path("out/a.tif").stat()
    scan("b.npz", 27)
    assert main(["reconstruct", *arguments, "-q"]) == 0
    assert capfd.readouterr().out.splitlines()[-1] == "3 scans: 2 skipped, 1 reconstructed"
    assert Path("out/a.tif").stat().st_mtime_ns == before.st_mtime_ns
    status, outcomes = many(*arguments, "--method", "fbp")
    assert (status, statuses(outcomes)) == (1, ["failed"] * 3)
    assert "--force" in outcomes[0]["error"]
    assert statuses(many(*arguments, "--method", "fbp", "--force")[1]) == ["reconstructed"] * 3


def test_ctrl_c_ends_a_batch_with_its_summary(many, monkeypatch):
    for name in "abc":
        scan(f"{name}.npz", 29.2)

    def run(path, image, **options):
        if path == "b.npz":
            raise KeyboardInterrupt
        return abba.reconstruct_file(path, image, **options)

    monkeypatch.setattr(sys.modules["abba._cli.reconstruct"], "reconstruct_file", run)
    status, outcomes = many("a.npz", "b.npz", "c.npz", "-o", "out/")
    assert (status, statuses(outcomes)) == (130, ["reconstructed", "interrupted", "not begun"])


def test_scans_of_one_name_get_images_of_their_own(tmp_path):
    (tmp_path / "v1.2").mkdir()
    scans = ["mon/scan.h5", "tue/Scan.h5", "tue/x.h5", "tue/x.npz", "v1.2"]
    outputs = batch.outputs_for([str(tmp_path / name) for name in scans], "out", "h5")
    names = ["mon_scan", "tue_Scan", "x_h5", "x_npz", "v1.2"]
    assert [*outputs.values()] == [str(Path("out", f"{name}.h5")) for name in names]


def test_with_a_format_even_one_scan_goes_into_the_folder(many):
    files.folder(Path("tiffs"))
    assert many("tiffs/", "-o", "out", "--format", "slices")[0] == 0
    assert read_image("out/tiffs").shape == (5, 56, 56)


def test_a_batch_never_writes_over_one_of_its_scans(many, run):
    shutil.copy(files.exchange(Path("a.h5")), "b.h5")
    before = Path("a.h5").read_bytes()
    status, outcomes = many("a.h5", "b.h5", "-o", ".", "--format", "h5", "--force")
    assert (status, statuses(outcomes), Path("a.h5").read_bytes()) == (1, ["failed"] * 2, before)
    assert "must be a folder" in run("reconstruct", "a.h5", "b.h5", "-o", "x.tif", status=1)
    assert "--dtype" in run("reconstruct", "a.h5", "b.h5", "-o", "x", "--range", "0:1", status=1)
    assert not Path("x").exists()


@pytest.mark.parametrize(
    "text",
    [
        *('{"settings": []}', '{"settings": {}, "asked": 3}', "a=" + "[" * 5000),
        *("rows = [3, 9]", "rows = true", "threads = [2]", "angles = [[1], [2, 3]]"),
    ],
    ids=lambda text: text[:12],
)
def test_an_odd_settings_file_is_named(run, text):
    Path("odd.cfg").write_text(text)
    assert "odd.cfg" in run("reconstruct", "a.npz", "-o", "x.tif", "--config", "odd.cfg", status=1)


def test_the_shifts_of_a_settings_file_lie_beside_it(run):
    np.save("a.npy", np.random.default_rng(0).random((20, 16)))
    Path("cfg").mkdir()
    Path("cfg/c.toml").write_text('shifts = "s.txt"\narc = 180\nmethod = "fbp"\n')
    for path, shift in (("cfg/s.txt", 0.5), ("s.txt", 0)):
        np.savetxt(path, np.full((20, 1), shift))
    report = report_of(run, "a.npy", "-o", "x.tif", "--config", "cfg/c.toml")
    assert report["shifts"] == [[0.5, 0]] * 20


def test_settings_that_are_pasted_from_a_page_are_read(run):
    np.save("a.npy", np.random.default_rng(0).random((20, 16)))
    Path("c.toml").write_text('```toml\narc\xa0=\xa0180\nmethod = "FBP"\n```\n', "utf-8")
    report = report_of(run, "a.npy", "-o", "x.tif", "--config", "c.toml")
    assert (report["settings"]["method"], report["scan_options"]["arc"]) == ("fbp", 180)
