"""All choices of a reconstruction, made before it starts. division.py counts the bytes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abba._device import cuda
from abba._geometry import Geometry
from abba._geometry.heights import corner_radius
from abba._operators import fastest_engine
from abba._operators.foreign import OperatorLike
from abba._operators.sampling import Sampling, is_circular
from abba._reconstruct.cone import Cutter
from abba._reconstruct.division import Budget, Division, costs_of, divide, divide_volume
from abba._reconstruct.grid import Field, Grid, choose_field, choose_grid
from abba._reconstruct.settings import Settings
from abba._reconstruct.source import Source
from abba._solvers.options import SolverOptions


@dataclass(frozen=True)
class Plan:
    settings: Settings  # with all choices made, but for those of the division
    grid: Grid
    division: Division
    penalty: OperatorLike | None
    field: Field | None
    regparam: float | None = None  # of a volume, where it is settled beforehand
    deviation: float | None = None  # of the noise in a datum, likewise

    def of_slab(self, slab: range) -> Plan:
        cutter = self.division.cutter
        return replace(self, grid=cutter.grid_of(cutter.cut(slab))) if cutter else self

    @property
    def solver_options(self) -> SolverOptions:
        options = self.settings.for_solver(self.division.restart)
        return options if self.regparam is None else replace(options, regparam=self.regparam)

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
    has_start: bool = False,
) -> Plan:
    if penalty is not None:
        if settings.method in ("fa", "fbp"):
            raise ValueError(f"method={settings.method!r} takes no L; use method='ab'")
        method = "ab" if settings.method == "auto" else settings.method
        # It is made for the image as it is.
        settings = replace(
            settings, method=method, pad=0 if settings.pad == "auto" else settings.pad
        )
    settings = choose(source, settings, budget.remote)
    grid = choose_grid(source, settings.pad, settings.method)
    costs = costs_of(source, grid, settings, penalty, tracks_error)
    field = choose_field(source, grid) if settings.method == "fa" else None
    whole = penalty is not None or tracks_error or has_start  # these are about the whole volume
    if grid.geometry.ndim == 3 and not whole and is_circular(grid.geometry):
        radius = corner_radius(grid.geometry)
        if field is not None and not field.beyond_view:
            radius = min(radius, 1.05 * Sampling(grid.geometry).far)
        cutter = Cutter(grid, radius, iterative=settings.method != "fbp")
        division = divide_volume(source, settings, costs, budget, cutter)
    else:
        division = divide(source, settings, costs, budget)
    return Plan(settings, grid, division, penalty, field)


def choose(source: Source, settings: Settings, remote: bool) -> Settings:
    """A choice in place of each "auto" that is not a rule of the solver."""
    method = _choose_method(settings, source.geometry)
    return replace(
        settings,
        method=method,
        back=_choose_back(settings, method),
        device=_choose_device(settings.device or "cpu", remote),
        engine=_choose_engine(settings, method, source.geometry),
        pad=choose_grid(source, settings.pad, method).pad,
    )


def _choose_method(settings: Settings, geometry: Geometry) -> str:
    if settings.method == "fbp" and (
        settings.has_prior or settings.back not in ("auto", "filtered")
    ):
        raise ValueError("method='fbp' takes no prior, nonneg or other back projector")
    if settings.method not in ("auto", "fa"):
        return settings.method
    obstacle = _obstacle(settings, geometry)
    if settings.method == "fa":
        if obstacle:
            raise ValueError(f"method='fa' cannot be used with {obstacle}; use method='auto'")
        return "fa"
    # With AB-GMRES these three change the image in ways that FA-GMRES does not share.
    padded = settings.pad != "auto" and np.any(settings.pad)
    return "ab" if obstacle or padded or settings.restart or settings.back != "auto" else "fa"


def _obstacle(settings: Settings, geometry: Geometry) -> str | None:
    """What only the paper's methods can do."""
    for name, fits in (
        ("regparam", settings.regparam == "auto" or isinstance(settings.regparam, float)),
        ("stop", settings.stop in ("auto", None)),
        ("back", settings.back in ("auto", "filtered")),
        ("prior", settings.prior is None),
        ("nonneg", not settings.nonneg),
    ):
        if not fits:
            return f"{name}={getattr(settings, name)!r}"
    return None if is_circular(geometry) else "a scan that is tiny or does not circle the z axis"


def _choose_engine(settings: Settings, method: str, geometry: Geometry) -> str:
    if settings.engine != "auto":
        return settings.engine
    # The paper's methods fit the finest detail, where the engines differ.
    return fastest_engine(geometry) if method in ("fa", "fbp") and settings.on_cpu else "native"


def _choose_back(settings: Settings, method: str) -> str:
    if settings.back != "auto":
        return settings.back
    if method in ("fa", "fbp"):
        return "filtered"
    return "transpose" if method in ("lsqr", "lsmr") and settings.on_cpu else "pixel"


def _choose_device(device: str, remote: bool) -> str:
    return device if device == "cpu" or remote else f"cuda:{cuda.usable_index(device)}"
