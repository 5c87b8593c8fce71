"""The forms that the viewer's settings take. These tests need no window."""

import importlib.util
from pathlib import Path

import pytest

import abba
import scan_files
from abba import frontend
from abba._viewer.request import OPTIONS, Request

TEXTS = {
    "angles": "a.txt",
    "flats": "flat*.tif",
    "darks": "7",
    "shifts": "s.txt",
    "rows": "-9:-2",
    "hardening": "1,0.25",
    "skip_views": "7,180:183",
    "bounds": "-1:",
    "region": ":9,3:",
}


def test_every_flag_comes_back_from_its_keyword():
    for name, option in OPTIONS.items():
        if True in option.words:
            spellings = [[option.flag], [f"--no-{option.flag[2:]}"]][: 1 + bool(option.default)]
        else:
            values = [str(word or "none") for word in option.words]
            values += ["3"] if option.number else [TEXTS.get(name, "x y")] * (not values)
            spellings = [[option.flag, value] for value in values]
        for words in spellings:
            keywords = frontend.from_flags(words)
            expected = [] if keywords[name] == option.default else words
            assert frontend.to_flags(keywords) == expected


def test_an_array_has_no_flag():
    with pytest.raises(ValueError, match="--angles cannot hold"):
        frontend.to_flags({"angles": [0, 1]})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"denoise": None, "hardening": None, "remove_hits": False, "correct": False},
        {"bounds": [0, None], "hardening": [1, 0.1], "skip_views": [3], "maxiter": 2},
        {"angles": scan_files.DEGREES.tolist(), "center": 29.123456789, "rows": "1:3"},
        {"dtype": "uint8", "value_range": (0, 0.1), "support": "disc:50", "maxiter": 2},
    ],
)
def test_saved_settings_are_read_as_they_were_meant(run, options):
    pytest.importorskip("tomli_w")

    path = scan_files.exchange(Path("a #'.h5").absolute())
    Request(path, options).save(Path("a.toml"))
    run("reconstruct", path, "--config", "a.toml", "-o", "a.npy")
    abba.reconstruct_file(path, "b.npy", **options)
    assert Path("a.npy").read_bytes() == Path("b.npy").read_bytes()


def test_without_the_extra_the_command_says_what_to_do(run, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert 'pip install ".[view]"' in run("view", "a.h5", status=1)
