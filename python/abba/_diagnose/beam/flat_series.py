"""Whether the flats were taken at several times, between which the beam changed."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._statistics import coarse

_MATTERS = 0.003  # relative change; a smaller one leaves no visible ring
_CLEAR = 3.0  # times what noise and flicker within a series would give


def second_series(flats: Array) -> int | None:
    """Where a second series begins, among (frames, rows, columns) flats of unknown times."""
    logs = _logs(flats)
    if len(logs) < 2:
        return None
    steps = np.sqrt(np.mean(np.diff(logs, axis=0) ** 2, axis=(1, 2)))
    at = int(steps.argmax())
    others = np.delete(steps, at).max(initial=0)
    return (
        at + 1
        if steps[at] > _CLEAR * others and has_changed(flats[: at + 1], flats[at + 1 :])
        else None
    )


def has_changed(before: Array, after: Array) -> bool:
    first, second = (
        _logs(frames.mean(axis=0, keepdims=True), 1 << 20) for frames in (before, after)
    )
    change = coarse(second - first, 32)
    noise = np.std(np.diff(second - first)) / np.sqrt(2 * first.shape[2] / change.shape[2])
    return bool(np.sqrt(np.mean(change**2)) > max(_MATTERS, _CLEAR * noise))


def _logs(flats: Array, columns: int = 32) -> Array:
    values = np.nan_to_num(coarse(flats, columns), posinf=0)
    return np.asarray(np.log(np.maximum(values, 0.05 * max(np.median(values), 1e-30))))
