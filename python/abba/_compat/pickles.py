"""Lets the pickles of earlier releases load: their modules' names, and their objects' fields."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from abba._compat.decisions_0_2_0 import RemoveUnconfirmedHits, RemoveUnconfirmedStripes
from abba._compat.sentences import as_findings
from abba._corrections.attenuation import TakeLog
from abba._corrections.beam import LevelBeam
from abba._corrections.block import Axis
from abba._corrections.contract import Correction
from abba._corrections.flat_field import FlatField
from abba._corrections.hardening import UndoHardening
from abba._corrections.hits import RemoveHits
from abba._corrections.repair import Repair
from abba._corrections.rings import RemoveRings
from abba._corrections.roll import Straighten
from abba._corrections.shifts import UndoShifts
from abba._corrections.stripes import RemoveStripes
from abba._corrections.views import SkipViews
from abba._findings import DataWarning
from abba._formats import tiff
from abba._formats.frame_files import Files
from abba._lazy import Lazy
from abba._scans.changes import FileWatch, ScanChangedError, Stamp, stamp
from abba._scans.decided import Remarks
from abba._scans.loaded import LoadedScan
from abba._scans.recipe import Recipe
from abba._solvers.result import Result, StackResult

State = dict[str, Any]  # an object's attributes, as a pickle holds them


class _Corrections(SimpleNamespace):
    """What 0.2.0 had decided for a scan. The defaults are what 0.1.0 did."""

    flat_series = hardening = ()
    keep_starved = hits = faint_hits = stripes = straighten = False
    kept = offsets = air = order = axis = shifts = saturation = None


_PREPARE = "attenuation binning flat_field hardening hits level repair rings roll views"
_MOVED_MODULES = {
    "abba._diagnose.center": "abba.prepare",
    "abba._diagnose.levels": "abba.prepare",
    "abba._scans.stored": "abba._formats.stored",
    "abba._scans.formats": "abba._formats",
    **{
        f"abba._scans.formats.{name}": f"abba._formats.{name}"
        for name in ("cil", "hdf5", "matlab", "npy", "tiff")
    },
    **{f"abba.prepare._{name}": "abba.prepare" for name in _PREPARE.split()},
}
_MOVED_CLASSES: dict[str, dict[str, type]] = {
    "abba._diagnose.remarks": {"DataWarning": DataWarning},
    "abba._scans.corrections": {"Corrections": _Corrections, "Axis": Axis},
    "abba._scans.witness": {
        "Witness": FileWatch,
        "Stamp": Stamp,
        "ScanChangedError": ScanChangedError,
    },
}


def accept_old_pickles(scan_class: type[LoadedScan]) -> None:
    """Lets earlier pickles load. The public class of scans lies above this package."""
    moved = _MOVED_CLASSES | {"abba._scans.scan": {"Scan": scan_class}}
    for old, new in _MOVED_MODULES.items():
        sys.modules[old] = importlib.import_module(new)
    for old, classes in moved.items():
        sys.modules[old] = ModuleType(old)
        sys.modules[old].__dict__.update(classes)
    vars(tiff).update(Files=Files, _Files=Files)  # where 0.2.0 and 0.1.0 had it
    _upgrade_on_loading(Result, _result)
    _upgrade_on_loading(StackResult, _result)
    _upgrade_on_loading(scan_class, lambda state: _with_defaults(scan_class, _scan(state)))
    _upgrade_on_loading(Recipe, _recipe)


def _upgrade_on_loading(kind: Any, upgraded: Callable[[State], State]) -> None:
    kind.__setstate__ = lambda instance, state: instance.__dict__.update(upgraded(state))


def _with_defaults(kind: type[LoadedScan], state: State) -> State:
    """The state, with each field that it lacks and that has a function for its default."""
    defaults = {
        each.name: each.default_factory()
        for each in fields(kind)
        if each.default_factory is not MISSING
    }
    return defaults | state


def _result(state: State) -> State:
    return {"findings": as_findings(state.get("warnings", ()))} | state


def _scan(state: State) -> State:
    if "_remarks" in state:
        return state
    state = {"center_uncertainty": None, "_side_files": {}, "_decided": None} | state
    state = state if "findings" in state else _scan_with_findings(state)
    remarks = Remarks(*map(state.pop, ("steps", "corrections", "findings")))
    return state | {"_remarks": Lazy.of(remarks), "_sample": Lazy.of(state["_sample"])}


def _scan_with_findings(state: State) -> State:
    """A scan of 0.1.0 or 0.2.0 as 0.3.0 would have had it."""
    state = {"_other_inputs": (), "_options": None, "_context": None} | state
    recipe, steps = state["_recipe"], state["steps"]
    first_row = state["_rows"][: recipe.bin_rows]
    state["_watch"] = state.pop("_witness", None) or _LateWatch(recipe, first_row)
    state["findings"] = as_findings(state.pop("warnings"))
    made = [step.name for step in recipe.corrections if isinstance(step, _ALWAYS_ACTING)]
    made = [RemoveStripes.name if name == RemoveRings.name else name for name in made]
    state["corrections"] = dict(zip(made, as_findings(map(steps.get, made)), strict=True))
    return state


# A scan has these steps only if they change it.
_ALWAYS_ACTING = (SkipViews, LevelBeam, UndoShifts, Straighten, RemoveRings, UndoHardening)


@dataclass(frozen=True)
class _LateWatch:
    """A scan of 0.1.0 has no stamps of its files, so they are watched from the start of a run."""

    recipe: Recipe
    rows: range

    def renewed(self) -> FileWatch:
        stamps = stamp(self.recipe.files)
        return FileWatch.of(stamps, self.recipe, self.rows, self.recipe.apply(self.rows)[0])


def _recipe(state: State) -> State:
    if "remove_rings" not in state:
        return state | {"corrections": tuple(map(_in_its_edition, state["corrections"]))}
    old: Any = state.get("corrections", _Corrections())
    views, _, columns = state["projections"].shape
    shifts = old.shifts
    if shifts is not None and old.kept is not None:  # they were those of the kept views alone
        shifts = np.zeros((views, 2))
        shifts[old.kept] = old.shifts
    steps: list[tuple[object, Correction]] = [
        (state["flats"] is not None, FlatField(old.flat_series)),
        (old.kept is not None, SkipViews(old.kept)),
        (state["take_log"], TakeLog(old.keep_starved)),
        (True, Repair()),
        (old.offsets is not None or old.air is not None, LevelBeam(old.offsets, old.air)),
        (old.hits, RemoveUnconfirmedHits(old.order, old.faint_hits)),
        (old.stripes, RemoveUnconfirmedStripes(old.order)),
        (shifts is not None, UndoShifts(shifts)),
        (old.straighten, Straighten(old.axis, columns)),
        (state.pop("remove_rings"), RemoveRings()),
        (old.hardening, UndoHardening(old.hardening)),
    ]
    corrections = tuple(step for used, step in steps if used)
    return state | {"corrections": corrections, "axis": old.axis, "saturation": old.saturation}


def _in_its_edition(step: Correction) -> Correction:
    """In 0.3.0, a field of the correction said whether it did as 0.2.0 had."""
    if vars(step).get("confirm", True):
        return step
    if isinstance(step, RemoveHits):
        return RemoveUnconfirmedHits(step.order, step.faint_too)
    assert isinstance(step, RemoveStripes)
    return RemoveUnconfirmedStripes(step.order)
