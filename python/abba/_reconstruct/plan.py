"""All choices of a reconstruction, made before it starts. division.py counts the bytes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from abba._device import cuda
from abba._operators.foreign import OperatorLike
from abba._reconstruct.division import Budget, Division, costs_of, divide
from abba._reconstruct.grid import Grid, choose_grid
from abba._reconstruct.settings import Settings
from abba._reconstruct.source import Source


@dataclass(frozen=True)
class Plan:
    settings: Settings  # with all choices made, but for those of the division
    grid: Grid
    division: Division
    penalty: OperatorLike | None

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of `reconstruct` that give the same image again."""
        keywords = self.settings.keywords() | {"restart": self.division.restart}
        del keywords["slab_rows"]
        return keywords


def make_plan(
    source: Source,
    settings: Settings,
    budget: Budget,
    penalty: OperatorLike | None,
    tracks_error: bool,
) -> Plan:
    if penalty is not None and settings.pad == "auto":  # it is made for the image as it is
        settings = replace(settings, pad=0)
    settings = choose(source, settings, budget.remote)
    grid = choose_grid(source, settings.pad)
    costs = costs_of(source, grid, settings, penalty, tracks_error)
    return Plan(settings, grid, divide(source, settings, costs, budget), penalty)


def choose(source: Source, settings: Settings, remote: bool) -> Settings:
    """A choice in place of each "auto" that is not a rule of the solver."""
    method = _choose_method(settings)
    return replace(
        settings,
        method=method,
        back=_choose_back(settings, method),
        device=_choose_device(settings.device or "cpu", remote),
        pad=choose_grid(source, settings.pad).pad,
    )


def _choose_method(settings: Settings) -> str:
    # AB and BA give equally good images, and BA's basis comes on top of the one that AB needs.
    return "ab" if settings.method == "auto" else settings.method


def _choose_back(settings: Settings, method: str) -> str:
    if settings.back != "auto":
        return settings.back
    return "transpose" if method in ("lsqr", "lsmr") and settings.on_cpu else "pixel"


def _choose_device(device: str, remote: bool) -> str:
    return device if device == "cpu" or remote else f"cuda:{cuda.usable_index(device)}"
