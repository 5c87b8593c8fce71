"""Each threshold of `_diagnose` has a name, a reason, and a scan on each side that depends on it.

`python tests/test_thresholds.py NAME` searches for such scans, and prints the line for the table.
"""

import ast
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest

import cases
import defects
import probes
import thresholds

TABLE = Path(__file__).with_name("thresholds.txt").read_text(encoding="utf-8").splitlines()
ROWS = [line.split() for line in TABLE if not line.startswith("#")]
SIDES = [
    (name, witness.split(":")[0], float(witness.split(":")[1]) ** power)
    for name, *witnesses in ROWS
    for witness, power in zip(witnesses, (-1, 1), strict=True)
    if witness != "-"
]
case = cache(cases.case)


def verdict(name, threshold, factor=1):
    if "-" not in name:
        with thresholds.scaled(threshold, factor):
            return cases.Verdict(probes.false_statements(name), 0.0)
    with tempfile.TemporaryDirectory() as folder, thresholds.scaled(threshold, factor):
        return cases.judge(case(name), Path(folder), thresholds.needs_image(threshold))


def test_each_is_in_the_table_and_has_a_reason():
    assert [row[0] for row in ROWS] == list(thresholds.named())
    assert [name for name, line in thresholds.named().items() if "  # " not in line] == []


def test_no_comparison_has_an_unnamed_fraction():
    unnamed = [
        (module, number.lineno)
        for module, text in thresholds.sources()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Compare)
        for number in ast.walk(node)
        if isinstance(number, ast.Constant) and isinstance(number.value, float)
        if number.value > 1e-5 and number.value not in (0.5, 1)  # rounding, half a pixel, the whole
    ]
    assert unnamed == []


@pytest.mark.parametrize("probe", [probe.__name__ for probe in probes.PROBES])
def test_the_statements_of_a_probe_hold(probe):
    assert not probes.false_statements(probe)


@pytest.mark.slow
@pytest.mark.parametrize(("threshold", "name", "factor"), SIDES)
def test_a_scan_is_treated_rightly_and_would_not_be_at_another_value(threshold, name, factor):
    right = verdict(name, threshold)
    assert not right.faults
    assert verdict(name, threshold, factor).is_worse_than(right)


def search(threshold, power):
    for seed in range(6):
        names = [f"{kind.__name__}-{seed}" for kind in (*defects.DEFECTS, *cases.KINDS)]
        names += [probe.__name__ for probe in probes.PROBES] * (seed == 0)
        for name in names + [f"clean-{40 * seed + more}" for more in range(40)]:
            right = verdict(name, threshold)
            for factor in () if right.faults else (3, 10, 30):
                if verdict(name, threshold, factor**power).is_worse_than(right):
                    return f"{name}:{factor}"
    return "-"


if __name__ == "__main__":
    print(sys.argv[1], search(sys.argv[1], -1), search(sys.argv[1], 1))
