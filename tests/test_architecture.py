"""The package has the shape that docs/architecture.md describes."""

import ast
import graphlib
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import abba
import scan_files
from released.stored import ROUNDING, restored

ROOT = Path(abba.__file__).parent
# Each may import only those before it.
LAYERS = """
    _version _core _cuda _checks _options _findings _pickling _lazy _spare _monitor _system _memory
    _runtime _blocks _device _statistics _display _notebook _formats _output _geometry _samples
    _operators _phantoms _metrics _pictures _solvers _denoise reference _per_row _corrections _scans
    _reconstruct _diagnose prepare _decide _compat _api _selftest frontend __init__ _viewer _cli
""".split()  # noqa: SIM905
# Those of _reconstruct, likewise.
PARTS = ["coverage", "sources", "planning", "methods", "denoising", "running", "sinks"]


def modules():
    """Each module's name, with the modules of abba that it imports, in functions too."""
    paths = {}
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT.parent).with_suffix("").parts
        paths[".".join(parts).removesuffix(".__init__")] = path
    for name, path in paths.items():
        used = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "abba":
                for alias in node.names:
                    whole = f"{node.module}.{alias.name}"
                    used.add(whole if whole in paths or node.module == "abba" else node.module)
        yield name, used


IMPORTS = dict(modules())


@pytest.mark.parametrize(("package", "order"), [("abba.", LAYERS), ("abba._reconstruct.", PARTS)])
def test_imports_run_one_way(package, order):
    def place(module):
        part = module.removeprefix(package).split(".")[0]
        if part not in order and part in ("__version__", *abba.__all__):
            part = "__init__"  # which gathers the public names
        return order.index(part) if part in order else len(order)  # what joins them comes last

    assert {path.stem for path in ROOT.iterdir() if path.suffix in ("", ".py")} <= {
        *LAYERS,
        *("__main__", "__pycache__"),
    }
    for name, used in IMPORTS.items():
        for other in used:
            if name.startswith(package) and other.startswith(package):
                assert place(other) <= place(name), f"{name} imports {other}"


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) > 100


def test_a_solver_asks_a_geometry_for_shapes_alone():
    solvers = {name for name in IMPORTS if name.startswith(("abba._solvers", "abba.reference"))}
    knowing = {n for n in solvers if any(o.startswith("abba._geometry") for o in IMPORTS[n])}
    assert knowing == {"abba._solvers.layout"}
    assert not [name for name in solvers if any("._formats" in other for other in IMPORTS[name])]


def test_outputs_know_no_scan_plan_or_solver():
    used = {o.split(".")[1] for n in IMPORTS if n.startswith("abba._output") for o in IMPORTS[n]}
    assert used == {"_blocks", "_checks", "_monitor", "_output", "_system"}


@pytest.mark.parametrize("front_end", ["_cli", "_viewer"])
def test_the_front_ends_use_public_names_alone(front_end):
    public = {"abba": abba.__all__, "abba.frontend": abba.frontend.__all__}
    for path in (ROOT / front_end).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not [each for each in node.names if each.name.startswith("abba.")], path
            elif isinstance(node, ast.ImportFrom) and re.match(
                r"abba(?!\._(cli|viewer))", node.module
            ):
                assert {each.name for each in node.names} <= {*public.get(node.module, ())}, path
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                assert ast.unparse(node.value) == "self", f"{path} reads {node.attr}"


def test_no_benchmark_imports_from_the_tests():
    tests = Path(__file__).parent
    names = {"tests"} | {path.stem for path in tests.glob("*.py")}
    for path in (tests.parent / "benchmarks").rglob("*.py"):
        imported = re.findall(r"(?m)^ *(?:from|import) (\w+)", path.read_text("utf-8"))
        assert imported or path.name == "__init__.py"
        assert not names.intersection(imported), path


def test_what_the_benchmarks_import_from_abba_exists():
    imports = [
        (path, node)
        for path in (Path(__file__).parent.parent / "benchmarks").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "abba"
    ]
    assert imports
    for path, node in imports:
        module = importlib.import_module(node.module)
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            assert whole in IMPORTS or hasattr(module, alias.name), f"{path} imports {whole}"


CORRECTION = """
    from dataclasses import dataclass

    from scipy.ndimage import uniform_filter1d

    from abba._corrections.contract import Correction
    from abba._options import CHOICE, option

    @dataclass(frozen=True)
    class New(Correction):
        name = "average"
        options = {"average_rows": option("auto", CHOICE, "Average neighbouring rows.")}
        rows: int

        @property
        def halo(self):
            return self.rows // 2

        def apply(self, block):
            block.values = uniform_filter1d(block.values, self.rows, axis=1, mode="nearest")
"""
DECISION = """
    from abba._corrections.new import New as Average
    from abba._findings import Kind

    AVERAGED = Kind("rows-averaged", "averaged over {rows} rows", "--no-average-rows", "note")

    def New(survey):
        if survey.asked("average_rows"):
            survey.say(Average.name, AVERAGED(rows=3))
            survey.correct(Average(3))
"""
METHOD = """
    from dataclasses import replace

    from abba._reconstruct.methods.fbp import Fbp, FbpSolver

    class Doubling(FbpSolver):
        def solve(self, problem):
            return super().solve(replace(problem, b=2 * problem.b))

    class New(Fbp):
        name, title = "twice", "twice FBP"

        def solver(self, plan):
            return Doubling(plan)
"""
OUTPUT = """
    from abba._output.raw import RawWriter

    class New(RawWriter):
        suffixes = (".dat",)

        @staticmethod
        def lay_out(path, layout):
            return path.write_bytes(b"sixteen bytes...")
"""


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Runs the command of a copy of abba that has a new correction, method and output."""
    copy = shutil.copytree(ROOT, tmp_path_factory.mktemp("package") / "abba")
    for table, last_entry, entry, code in (
        ("_corrections/__init__.py", "UndoHardening", "New", CORRECTION),
        ("_decide/scan/questions.py", "hardening.decide_hardening", '"average": New', DECISION),
        ("_reconstruct/methods/table.py", "Fbp()", "New()", METHOD),
        ("_output/table.py", "NpyWriter", "New", OUTPUT),
    ):
        (copy / table).with_name("new.py").write_text(textwrap.dedent(code))
        module = ".".join(["abba", *Path(table).parts[:-1], "new"])
        text = (copy / table).read_text("utf-8")
        text = text.replace(f" {last_entry},\n", f" {last_entry}, {entry},\n")
        text = re.sub("(?m)^from abba", f"from {module} import New\nfrom abba", text, count=1)
        (copy / table).write_text(text, "utf-8")

    def run(folder, arguments):
        command = [sys.executable, "-m", "abba", "reconstruct", *arguments.split()]
        subprocess.run(
            command, check=True, cwd=folder, env=os.environ | {"PYTHONPATH": copy.parent}
        )

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "output", "twin"),
    [
        ("--replay deep.json", "again.npy", "deep.npy"),
        ("deep.npz --config deep.json", "again.npy", "deep.npy"),
        ("jitter.npz --align --slab-rows 4 --resume", "killed-aligned/out.npy", "aligned.npy"),
    ],
)
def test_a_later_correction_stays_off_for_a_released_run(
    extended, tmp_path, arguments, output, twin
):
    folder = restored("0.3.0", tmp_path)
    extended(folder, f"{arguments} -o {output}")
    assert abba.rre(np.load(folder / output), np.load(folder / twin)) < ROUNDING
    extended(folder, "deep.npz -o new.npy")
    assert abba.rre(np.load(folder / "new.npy"), np.load(folder / "deep.npy")) > 0.01


@pytest.mark.slow
def test_a_correction_a_method_and_an_output_are_added_by_files_and_lines(extended, tmp_path):
    scan = scan_files.tall(tmp_path / "tall.npz", 7)
    extended(
        tmp_path, "tall.npz --average-rows --method twice --slab-rows 2 --no-correct -o out.dat"
    )
    extended(tmp_path, "--replay out.json -o again.dat")
    assert (tmp_path / "again.dat").read_bytes() == (tmp_path / "out.dat").read_bytes()

    plain = abba.fbp(abba.load_scan(scan, correct=False), window="hann")
    padded = np.pad(plain, [(1, 1), (0, 0), (0, 0)], "edge")
    expected = 2 * (padded[:-2] + plain + padded[2:]) / 3
    assert abba.rre(np.fromfile(tmp_path / "out.dat", "<f4", offset=16), expected) < 1e-5
    report = json.loads((tmp_path / "out.json").read_text())
    assert report["scan_options"]["average_rows"] is True
    assert report["corrections"]["average"]["code"] == "rows-averaged"
    assert report["steps"]["method"] == "twice FBP"
