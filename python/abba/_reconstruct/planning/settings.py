"""The options that decide an image."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abba import _checks
from abba._checks import Shape
from abba._device import cuda
from abba._operators import BACKS, ENGINES
from abba._operators.ramp import WINDOWS
from abba._options import COUNT, SWITCH, TEXT, Accepts, option
from abba._reconstruct.planning.candidates import CANDIDATES
from abba._reconstruct.planning.mask import Mask
from abba._reconstruct.planning.region import as_text
from abba._reconstruct.planning.support import as_support
from abba._solvers.bounds import Bounds, as_bounds, limits_of
from abba._solvers.options import SolverOptions

_STRENGTH = Accepts(("auto", None), float, least=0)


def _padding(name: str, pad: Any) -> str | int | Shape:
    if isinstance(pad, str):
        _checks.choice(name, pad, ("auto",), also="a number of pixels")
        return pad
    if pad is None or pad is False:
        return 0
    if np.ndim(pad) == 0:
        return _checks.count(name, pad, least=0)
    return tuple(_checks.count(name, amount, least=0) for amount in pad)


def _strength(name: str, value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return 1.0 if value else None
    return _STRENGTH.check(name, value)


@dataclass(frozen=True)
class Settings(SolverOptions):
    """The keywords of `reconstruct`, which explains them."""

    method: str = option(
        "auto",
        TEXT,
        "auto is fa (FA-GMRES), or fista with a prior. ab and ba are hybrid AB- and "
        "BA-GMRES, and fbp is filtered back projection.",
    )  # their table checks it
    denoise: str | float | None = option(
        "auto",
        replace(_STRENGTH, convert=_strength),
        "The strength of the denoising; 1 is the automatic one, and none gives the linear image.",
    )
    candidate: str | None = option(
        "auto",
        Accepts(("auto", None, *CANDIDATES)),
        "Which of the default's images to make. auto tries some on views that it leaves out.",
        "NAME",
    )
    back: str = option("auto", Accepts(("auto", *BACKS)), "The back projector.")
    window: str = option(
        "auto",
        Accepts(("auto", *WINDOWS)),
        "The window of FBP, or of --back filtered. auto is hann.",
    )
    pad: str | int | Shape = option(
        "auto",
        Accepts(("auto",), int, convert=_padding),
        "Pixels that are added around the image during the solve, for a wide object. With "
        "fbp, 0 keeps its views from being extended.",
    )
    engine: str = option(
        "auto",
        Accepts(("auto", *ENGINES)),
        "The projectors to use. auto picks the fastest that suit the scan.",
    )
    device: str | None = option(
        None,
        Accepts(convert=lambda _, name: cuda.check_name(name, several=True)),
        "Where to solve; cuda:0,1 and cuda:all share the slabs [default: cpu].",
        "cpu|cuda|cuda:N",
    )
    slab_rows: int | None = option(
        None, COUNT, "Rows, or slices of a cone, that are solved together.", "N"
    )
    weights: str | None = option(
        "auto", Accepts(("auto", "counts", None)), "Weight each ray by its counts."
    )
    coupling: str | float | None = option(
        "auto",
        Accepts(("auto", None), float, least=0),
        "The weight of differences across time, in a series.",
    )
    frame_views: int | None = option(None, COUNT, "Cut a long scan into frames of N views.", "N")
    region: str | None = option(
        None, Accepts(convert=as_text), "Only these columns and rows of the image.", "X0:X1,Y0:Y1"
    )
    right_handed: bool = option(
        False, SWITCH, "Give a stack's slices the orientation of a cone's, which is not mirrored."
    )
    support: str | Mask | None = option(
        None,
        Accepts(convert=as_support),
        "Where the object may be: a mask that is zero elsewhere, or a disc in the scan's unit.",
        "FILE|disc:DIAMETER",
    )
    bounds: Bounds | None = option(
        None,
        Accepts(convert=as_bounds),
        "The object's least and greatest value, in the image's units. Either may be left out.",
        "LOW:HIGH",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        limits_of(self.bounds, self.nonneg)

    @property
    def is_constrained(self) -> bool:
        """Whether the user has given a support or bounds."""
        return self.support is not None or self.bounds is not None

    @property
    def has_prior(self) -> bool:
        return super().has_prior or self.is_constrained

    @property
    def on_cpu(self) -> bool:
        return self.device in (None, "cpu")

    @property
    def first_device(self) -> str:
        """The first of the chosen devices."""
        return (self.device or "cpu").partition(",")[0]

    def for_solver(self, restart: int | str | None, recycle: int | None) -> SolverOptions:
        return SolverOptions.among(self.keywords() | {"restart": restart, "recycle": recycle})


def usable_device(device: str, remote: bool) -> str:
    """The device's full name, once each of its GPUs on this machine is known to work."""
    if remote and ("," in device or device.endswith("all")):
        raise ValueError(f"device={device!r} is for this machine; give each Dask worker one GPU")
    if device == "cpu" or remote:
        return device
    usable = (cuda.usable_index(f"cuda:{index}") for index in cuda.indices_of(device))
    return "cuda:" + ",".join(map(str, usable))
