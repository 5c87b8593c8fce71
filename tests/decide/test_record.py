"""The record of a run's decisions is plain data with a fixed form.

To pin new fields, run `PYTHONPATH=tests python tests/decide/test_record.py`.
"""

import copy
import json
import types
import typing
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest

import abba
import scan_files as files
from abba._compat import decisions_0_2_0
from abba._corrections import STEPS
from abba._decide.plain import plain, restored
from abba._decide.record import Decisions
from abba._decide.scan.ledger import same

PINNED = Path(__file__).with_name("record_fields.txt")
ALL_STEPS = (*STEPS, *decisions_0_2_0.STEPS)


def fields_of(kind, path, outer=()):
    """The path of each value that a record can hold under this one."""
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        kind = typing.get_args(kind)[0]
    if not is_dataclass(kind) or kind in outer:
        yield path
        return
    hints = typing.get_type_hints(kind)
    for field in fields(kind):
        yield from fields_of(hints[field.name], f"{path}.{field.name}", (*outer, kind))


def all_fields():
    yield from fields_of(Decisions, "record")
    for step in ALL_STEPS:
        name = f"correction {step.name!r} edition {step.edition}"
        yield from {name, *fields_of(step, name)}


def test_the_fields_are_as_pinned():
    """Stored records need every line. After an addition, run this file to rewrite them."""
    assert sorted(all_fields()) == PINNED.read_text("utf-8").splitlines()


def test_no_two_corrections_share_a_name_and_an_edition():
    assert len({(step.name, step.edition) for step in ALL_STEPS}) == len(ALL_STEPS)


@pytest.mark.parametrize("seed", range(5))
def test_arrays_come_back_bit_for_bit(seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(0, 6, random.integers(1, 4)))
    values = random.standard_normal(shape) * 10.0 ** random.integers(-30, 30, shape)
    odd = np.array([np.nan, np.inf, -np.inf, -0.0])
    for array in (values, values.astype("f4"), values > 0, np.sign(values).astype("i8"), odd):
        text = json.dumps(plain(array, {}), allow_nan=False)
        back = restored(abba._checks.Array, json.loads(text), {})
        assert (back.dtype, back.shape, back.tobytes()) == (
            array.dtype,
            array.shape,
            array.tobytes(),
        )


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return abba.reconstruct_file(files.exchange(folder / "a.h5"), folder / "a.npy")


def test_a_record_is_read_back_as_it_was_decided(report):
    assert json.loads(Path(report["output"]).with_suffix(".json").read_text()) == report
    decisions = Decisions.from_json(report["record"], ALL_STEPS)
    assert decisions.as_json() == report["record"]
    assert same(decisions.scan.angles, abba.load_scan(report["input"]).angles)


def changed(report, place, value):
    report = copy.deepcopy(report)
    *path, last = place
    part = report["record"]
    for key in path:
        part = part[key]
    if value is Ellipsis:
        del part[last]
    else:
        part[last] = value
    return report


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["version"], 2, "later release of abba, as it has version 2"),
        (["image", "edition"], 2, "later release"),
        (["scan", "corrections", 0, "edition"], 9, "later release .* edition 9 of the correction"),
        (["scan", "corrections", 0, "step"], "glare", "later release .* 'glare'"),
        (["version"], ..., "damaged: it has no version"),
        (["scan", "axis"], ..., "damaged: .*axis"),
        (["scan", "axis", "center"], "middle", "damaged: middle stands where"),
        (["scan", "angles", "shape"], [7], "damaged"),
        (["scan", "tilt"], 1, "'tilt' is no field"),
    ],
)
def test_a_later_or_a_damaged_record_is_refused(report, tmp_path, place, value, message):
    with pytest.raises(ValueError, match=message):
        abba.replay(changed(report, place, value), tmp_path / "b.npy")
    assert not [*tmp_path.iterdir()]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_replay_obeys_the_record(report, tmp_path):
    center = report["center"] + 2
    abba.replay(changed(report, ["scan", "axis", "center"], center), tmp_path / "b.npy")
    moved = abba.reconstruct(abba.load_scan(report["input"], center=center)).x
    errors = [abba.rre(np.load(tmp_path / "b.npy"), x) for x in (moved, np.load(report["output"]))]
    assert errors[0] < errors[1] / 3


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(all_fields())))
