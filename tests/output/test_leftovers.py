"""A run removes what runs have left, and nothing that is somebody's."""

import json
from pathlib import Path

import mrcfile
import numpy as np
import pytest

import abba
from abba._output.files import scratch_beside
from scan_files import tall

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAST = ("--method", "fbp", "--center", 29.2, "--no-correct", "-q")
PLAIN = {"method": "fbp", "center": 29.2, "correct": False}


@pytest.fixture(autouse=True)
def _scan(empty_folder):
    tall(Path("s.npz"), 6)


def names():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("end", ["partial", "converting", "journal"])
@pytest.mark.parametrize("flags", [(), ("--force",), ("--resume",)])
def test_a_users_file_of_a_working_name_is_kept(run, end, flags):
    (mine := Path(f"v.tif.{end}")).write_text("mine")
    error = run("reconstruct", "s.npz", "-o", "v.tif", "--dtype", "uint8", *FAST, *flags, status=1)
    assert f"{mine.name} is in the way" in error and mine.read_text() == "mine"
    assert names() == ["s.npz", mine.name]


def test_a_users_folder_of_a_working_name_is_kept(run):
    pytest.importorskip("zarr", "3")
    (mine := Path("v.zarr.converting/0")).mkdir(parents=True)
    assert "in the way" in run("reconstruct", "s.npz", "-o", "v.zarr", "--force", *FAST, status=1)
    assert mine.is_dir()


def test_a_forced_batch_keeps_an_image_that_is_called_unfinished(run):
    tall(Path("s.unfinished.npz"), 5)
    run("reconstruct", "s.unfinished.npz", "s.npz", "-o", "r", "--format", "npy", "--force", *FAST)
    assert [len(np.load(f"r/{name}.npy")) for name in ("s.unfinished", "s")] == [5, 6]


def stopped_at(monkeypatch, owner, name, *arguments, **options):
    """Run until this function is called, and leave all as a kill would."""

    def kill(*_):
        raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(owner, name, kill)
        patch.setattr(abba._api.to_file.storage.StoredImage, "discard_copy", lambda _: None)
        abba.reconstruct_file("s.npz", *arguments, **PLAIN, **options)


def test_a_killed_runs_litter_is_removed_by_the_next(monkeypatch):
    abba.reconstruct_file("s.npz", "other.npy", **PLAIN)
    stopped_at(monkeypatch, abba._output.raw.RawWriter, "finish", "v.tif", dtype="uint16")
    scratches = [scratch_beside(Path(name)) for name in ("v.json", "other.json")]
    _, others = (each.__enter__() for each in scratches)
    assert Path("v.tif.converting").exists()
    abba.reconstruct_file("s.npz", "v.tif", force=True, **PLAIN)
    assert [name for name in names() if name[0] in ".v"] == [
        others.name,
        "v.json",
        "v.png",
        "v.tif",
    ]


@pytest.mark.parametrize("option", ["resume", "force"])
def test_a_zarr_conversion_that_lost_its_mark_blocks_nothing(monkeypatch, option):
    zarr = pytest.importorskip("zarr", "3")
    abba.reconstruct_file("s.npz", "whole.zarr", dtype="uint16", **PLAIN)
    writer = abba._output.ome_zarr.OmeZarrWriter
    stopped_at(monkeypatch, writer, "finish", "v.zarr", dtype="uint16")
    Path("v.zarr.converting/.zattrs").unlink()
    abba.reconstruct_file("s.npz", "v.zarr", dtype="uint16", **PLAIN, **{option: True})
    np.testing.assert_array_equal(*(zarr.open(f"{name}.zarr/0")[:] for name in ("v", "whole")))
    assert [name for name in names() if name[0] == "v"] == ["v.json", "v.png", "v.zarr"]


@pytest.mark.parametrize("case", ["stale", "edited", "used"])
def test_a_replaced_images_shifts_go_with_it_unless_they_are_wanted(case):
    abba.reconstruct_file("s.npz", "v.npy", align=True, **PLAIN)
    shifts = Path("v.shifts.txt")
    if case == "edited":
        shifts.write_text(shifts.read_text() + "# checked\n")
    used = {"shifts": shifts} if case == "used" else {}
    abba.reconstruct_file("s.npz", "v.npy", force=True, **PLAIN, **used)
    assert shifts.exists() == (case != "stale")


def test_an_image_in_the_way_is_said_to_be_another_scans(run):
    run("reconstruct", "s.npz", "-o", "v.npy", *FAST)
    tall(Path("t.npz"), 5)
    assert "s.npz" in run("reconstruct", "t.npz", "-o", "v.npy", "--resume", *FAST, status=1)


@pytest.mark.parametrize(
    ("first", "second"),
    [({"denoise": None}, {}), ({}, {"method": "fa"}), ({}, {"right_handed": True})],
)
def test_an_image_of_other_settings_does_not_pass_for_done(first, second):
    abba.reconstruct_file("s.npz", "v.npy", **first)
    with pytest.raises(FileExistsError):
        abba.reconstruct_file("s.npz", "v.npy", resume=True, **second)
    abba.reconstruct_file("s.npz", "v.npy", resume=True, **first)


@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_an_mrc_file_is_valid_and_has_its_voxel_size(run, dtype):
    flags = ("--pixel-size", 2, "--unit", "um", "--dtype", dtype, *FAST)
    run("reconstruct", "s.npz", "-o", "v.npy", *flags)
    run("reconstruct", "s.npz", "-o", "m.mrc", *flags)
    assert mrcfile.validate("m.mrc") and json.loads(Path("m.json").read_text())["dtype"] == dtype
    with mrcfile.open("m.mrc") as file:
        np.testing.assert_array_equal(file.data, np.load("v.npy"))
        assert file.voxel_size.tolist() == (2e4, 2e4, 2e4)
