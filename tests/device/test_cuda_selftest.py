"""`abba check-gpu` under emulation: it passes, and it fails whichever kernel is spoiled."""

import json
import re
import sys
from functools import cache

import pytest

from abba._cli import main
from abba._operators import unit_voxels
from abba._selftest import benchmark, features, sizes, solvers, suite
from abba._selftest.verdicts import judged
from emulation import arrays, gpu_astra

NOTHING, A_THOUSANDTH, A_HUNDREDTH = 0, 1 << 13, 1 << 17  # faults, as the emulation takes them

# Each pattern finds kernels by their C++ names, for both float32 and float64.
NEVER_LAUNCHED = (
    r"hook_|GrowingSvd::(Extension|Rotation)\}"  # only the tests launch these
    r"|::straighten\(|LeaningBasis<.*>::combine\("  # and only the CPU these
)
WITHOUT_EFFECT = (
    r"::outcome\("  # it only repeats the test for NaN
    r"|fill<.*(Sums|Record)>"  # all that is read of these is written again first
)
NOT_BY_DEGREES = (
    r"fill<|::leave_out\(|PriorLoop<.*>::finish\("  # they write zeros alone
    r"|ViewSpectra<|Iterate<.*>::measure\(\)|Fista<.*>::measure\(\)"  # they decide when to stop
    r"|Laplacian<.*>::connect\("  # two of these only mark pixels
)


@pytest.fixture
def gpu(emulator, monkeypatch):
    return gpu_astra.install(monkeypatch, emulator)


@pytest.fixture
def small_benchmark(monkeypatch):
    shapes = {"STACK": (30, 4, 24), "CONE": (36, 12, 16), "FEW_VIEWS": (12, 4, 24), "FAN": (20, 24)}
    for name, shape in shapes.items():
        monkeypatch.setattr(benchmark, name, shape)
    monkeypatch.setattr("abba._selftest.speed._SIZES", (16,))


@cache
def checks_by_kernel():
    """For each kernel's number, the checks that launch it. None of them needs ASTRA."""
    found = {number: [] for number in range(len(arrays.runtime.kernels()))}
    for check in (*suite.of_kernels(sizes.small(), 0), *solvers.checks(0)):
        before = arrays.runtime.kernels()
        assert judged(check).verdict == "ok"
        for number, (old, new) in enumerate(zip(before, arrays.runtime.kernels(), strict=True)):
            found[number] += [check] * (new != old)
    return found


def is_noticed(emulator, number, fault):
    checks = checks_by_kernel()[number]
    emulator.faulty_kernel, emulator.fault = number, fault
    noticed = any(judged(check).verdict == "FAILED" for check in checks)
    emulator.faulty_kernel = -1
    return noticed


def kernels_but(*patterns):
    names = enumerate(name for name, _ in arrays.runtime.kernels())
    return {number: name for number, name in names if not re.search("|".join(patterns), name)}


def test_every_kernel_is_launched_by_a_check(emulator):
    kernels = kernels_but(NEVER_LAUNCHED)
    assert len(kernels) > 180
    assert [name for number, name in kernels.items() if not checks_by_kernel()[number]] == []


def test_a_kernel_that_does_nothing_fails_a_check(emulator):
    kernels = kernels_but(NEVER_LAUNCHED, WITHOUT_EFFECT).items()
    assert [name for number, name in kernels if not is_noticed(emulator, number, NOTHING)] == []


def test_a_kernel_that_is_slightly_wrong_fails_a_check(emulator):
    missed = []
    for number, name in kernels_but(NEVER_LAUNCHED, WITHOUT_EFFECT, NOT_BY_DEGREES).items():
        is_a_solvers = "Backend<" in name  # whose later steps mend a part of the fault
        faults = (A_THOUSANDTH, A_HUNDREDTH) if is_a_solvers else (A_THOUSANDTH,)
        missed += [name] * (not any(is_noticed(emulator, number, fault) for fault in faults))
    assert missed == []


@pytest.mark.parametrize("has_pilot", [False, True])
@pytest.mark.parametrize("depth", [1, 2, 4])
def test_each_form_of_the_denoisers_kernel_is_checked(emulator, monkeypatch, depth, has_pilot):
    """The emulation gives the six one number, as they have the same parameters."""
    module = sys.modules["abba._cuda"]
    make, shrink, depths = module.Shrinkage, module.shrink, []

    def noting(levels, limits, *rest):
        depths.append(limits.shape[0])
        return make(levels, limits, *rest)

    def spoiled(noisy, pilot, *rest):
        shrink(noisy, pilot, *rest)
        if (depths[-1], pilot is not None) == (depth, has_pilot):
            with arrays.device_code():
                arrays.from_dlpack(rest[-1]).view[...] *= 1.0005

    monkeypatch.setattr(module, "Shrinkage", noting)
    monkeypatch.setattr(module, "shrink", spoiled)
    checks = [each for each in suite.of_kernels(sizes.small(), 0) if "depth" in each.name]
    assert [judged(check).verdict for check in checks].count("FAILED") == 1


def test_it_passes_and_gives_all_as_json(gpu, small_benchmark, run):
    report = json.loads(run("check-gpu", "--device", "cuda:1", "--benchmark", "--json"))
    skipped = {each["name"]: each["detail"] for each in report["checks"] if each["verdict"] != "ok"}
    large = [name for name in skipped if "GPU's memory" in skipped[name]]  # of which it has 1 GB
    assert set(skipped) - set(large) == {"CuPy", "PyTorch"}
    assert {name.partition(":")[0] for name in large} == {"2048²", "cone of 512³"}
    assert "emulated" in report["device"]
    assert len(report["timings"]["seconds"]) == 4
    assert [each["verdict"] for each in report["benchmark"]] == ["ok"] * 13
    assert all(each["ratio"] > 0 and 0 < each["error"] < 1 for each in report["benchmark"])


def test_the_checks_of_full_size_pass_where_there_is_room(gpu, monkeypatch):
    stack = sizes.Size("stack", (90, 4, 130), (6, 130, 130))
    cone = sizes.Size("cone", (48, 24, 24), (24, 24, 24), is_cone=True)
    monkeypatch.setattr(sizes, "large", lambda: [stack, cone])
    verdicts = [*map(judged, suite.large_checks(0))]
    assert len(verdicts) > 60
    assert [each for each in verdicts if each.verdict != "ok"] == []


def test_it_starts_without_astra_and_says_what_it_skipped(
    emulator, small_benchmark, run, monkeypatch
):
    monkeypatch.setitem(sys.modules, "astra", None)
    output = run("check-gpu", "--quick", "--benchmark")
    assert re.search(r"\n\d\d passed, 0 failed", output)
    assert re.search(r"skipped +FBP, cone +it needs ASTRA", output)
    assert re.search(r"skipped +4 x 24² x 30: ASTRA's FBP +it needs ASTRA", output)
    assert re.search(r"ok +Fourier, fan", output)
    assert "2048²" not in output


def test_a_fault_is_named_and_the_timings_still_come(gpu, small_benchmark, monkeypatch, capsys):
    factors = unit_voxels.UnitVoxels.factors
    monkeypatch.setattr(suite, "small_checks", lambda _: [*features.checks_with_astra("cuda")][:9])
    monkeypatch.setattr(
        unit_voxels.UnitVoxels, "factors", lambda s, kind: factors(s, kind) * (1 + (kind == "fbp"))
    )
    assert main(["check-gpu", "--quick", "--benchmark"]) == 3
    output = capsys.readouterr().out
    assert re.search(r"FAILED +FBP, fan", output)
    assert re.search(r"ok +projectors, fan", output)
    assert "x CGLS" in output
    assert re.search(r"FAILED +cone .* FDK, with corrections +[\d.]+ .* image is wrong", output)
    assert re.search(r"ok +the paper's problem 3: AB-GMRES.* [\d.]+ +[\d.]+ +\d+%", output)
