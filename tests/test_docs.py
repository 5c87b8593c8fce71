"""The code in the README, the docs, the docstrings and examples/ runs as written."""

import doctest
import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import abba
import scan_files
from abba._cli import abba as command_line
from abba._cli import main
from problems import lopsided, views
from systems import not_on_windows

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = {
    f"{m.__name__}.{name}": getattr(m, name)
    for m in (abba, abba.frontend, abba.prepare, abba.reference)
    for name in m.__all__
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Has the files that the pages speak of."""
    monkeypatch.chdir(tmp_path)
    scan_files.exchange(tmp_path / "scan.h5")
    scan_files.folder(tmp_path / "tiffs")
    cone = abba.ConeBeam(
        views(40, 360), (12, 32), detector_spacing=0.2, source_origin=100.0, origin_detector=50.0
    )
    np.save("cone.npy", lopsided(cone)[1])
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_a_page(request, monkeypatch, page):
    text = page.read_text("utf-8")
    for library in ("astra", "torch"):
        if f"import {library}" in text:
            pytest.importorskip(library)
    if "import cupy" in text:
        from emulation import arrays, gpu_astra

        gpu_astra.install(monkeypatch, request.getfixturevalue("emulator"))
        monkeypatch.setitem(sys.modules, "cupy", arrays)
    if page.name == "gallery.md":
        assert main(["demo", "--save-scan", "rock.h5"]) == 0
    names = {}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        for line in code.replace("\\\n", " ").splitlines():
            # test_cluster.py covers --scheduler.
            if line.startswith("abba ") and "--scheduler" not in line:
                assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page(page):
    for name, section in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if section:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert section in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("path", [path for path, value in PUBLIC.items() if callable(value)])
def test_a_docstring_has_an_example_that_is_true(path):
    test = doctest.DocTestParser().get_doctest(PUBLIC[path].__doc__, {}, path, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
@pytest.mark.slow
def test_an_example(path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path), "120"])  # training steps
    names = runpy.run_path(str(path))
    assert np.max(names["result"].relative_residual) < 0.15
    if "network" in names:
        assert names["errors"]["the network"] < 0.7 * names["errors"]["FBP"]


NOTEBOOKS = pytest.mark.parametrize(
    ("name", "pictures", "tables"), [("tour.ipynb", 3, 4), ("new_rule.ipynb", 2, 0)]
)


def count_of(kind, cells):
    return sum(kind in out.get("data", {}) for cell in cells for out in cell.get("outputs", []))


@NOTEBOOKS
@pytest.mark.slow
def test_a_notebook(name, pictures, tables):
    import nbclient
    import nbformat

    cells = nbclient.execute(nbformat.read(ROOT / "examples" / name, 4), timeout=600).cells
    assert (count_of("image/png", cells), count_of("text/html", cells)) == (pictures, tables)


@NOTEBOOKS
def test_a_notebook_is_stored_with_its_output(name, pictures, tables):
    cells = json.loads((ROOT / "examples" / name).read_text("utf-8"))["cells"]
    assert (count_of("image/png", cells), count_of("text/html", cells)) == (pictures, tables)


@not_on_windows("it allows no such file name")
def test_jupyter_shows_a_users_text_as_text(tmp_path):
    scan = abba.load_scan(scan_files.exchange(tmp_path / "<b>$a$&.h5"))
    page = scan._repr_html_()
    assert "&lt;b&gt;<span>$</span>a<span>$</span>&amp;.h5" in page
    for shown in (scan, abba.reconstruct(scan), abba.reconstruct(scan, method="fbp")):
        assert shown._repr_html_().count("<img") == 1
    assert "<img" not in abba.ab_gmres(np.eye(3), np.eye(3), np.ones(3))._repr_html_()
    assert f"{len(scan.angles)}, from 0° to" in scan.geometry._repr_html_()


def test_every_public_name_and_flag_is_in_the_manual():
    listed = re.findall(r"abba\.[\w.]*\w", (ROOT / "docs/api.md").read_text("utf-8"))
    assert [name for name in abba.__all__ if f"abba.{name}" not in listed] == []
    cli = runpy.run_path(str(ROOT / "docs/command_reference.py"))["command_reference"]()
    flags = {
        flag
        for c in command_line.commands.values()
        for p in c.params
        for flag in p.opts
        if flag[0] == "-" and flag != "-h"
    }
    assert [flag for flag in flags if not re.search(rf"(`|, ){flag}[`, ]", cli)] == []
