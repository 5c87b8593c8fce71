"""A quick look at a scan of any size: a few small slices, and what the full run would cost."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from numpy.typing import NDArray

import abba
from abba import frontend

_SLICES_SOLVED = 23  # for one denoised slice: its halo, and the sample of the noise
_LONGEST = 60  # seconds; a look is no longer quick if that slice takes more
_HALO = 1 << 29  # bytes, of the rows on one side of it that its corrections may need
_AROUND = (-3, -1, 1, 3)  # the other centres, in pixels of a quick image
# λ and the noise are in the units of the full scan, and a quick image has no use for a GPU.
_OF_A_QUICK_IMAGE = ("method", "nonneg", "maxiter")
_QUALITY = ("noise", "resolution", "fbp_noise", "fbp_resolution", "dimmed_below")


@dataclass(frozen=True)
class Checkup:
    """All that the page of `abba check` shows."""

    facts: dict[str, Any]
    projection: frontend.StoredView
    section: frontend.Section
    corrected: frontend.Section  # where the corrections show, and of which the next two are slices
    before: NDArray[Any]
    after: NDArray[Any]
    centers: dict[float, NDArray[Any]]  # the slices of `section`, by their centres
    denoised: abba.Preview | None
    phase: frontend.PhaseTrials | None


def check(scan: abba.Scan, memory: str | None = None, **settings: Any) -> Checkup:
    """Look at the scan as a run with these settings would treat it."""
    planned = frontend.forecast(scan, memory=memory, **settings)
    section = frontend.section(scan)

    quick = {name: settings[name] for name in _OF_A_QUICK_IMAGE if name in settings}
    quick |= {name: planned.settings[name] for name in ("prior", "bounds")}
    if isinstance(disc := planned.settings["support"], str):  # a mask fits only the full grid
        quick["support"] = disc
    quick["denoise"] = None  # it would hide what the corrections and the centre do
    after = section.quick_image(**quick)
    if after.regparam:  # or the other slices would differ from this one in their smoothing too
        quick["regparam"] = after.regparam
    centers = {round(section.center, 2): after.x}
    for center in (section.center + steps * section.coarseness for steps in _AROUND):
        centers[round(center, 2)] = section.quick_image(center=center, **quick).x
    telling, corrected = section, after.x
    if section.telling_row != section.row:
        telling = frontend.section(scan, section.telling_row)
        corrected = telling.quick_image(**quick).x
    uncorrected = telling.quick_image(corrected=False, **quick).x

    seconds = round(planned.seconds(after.iterations) + section.seconds, 1)
    share = min(_SLICES_SOLVED / planned.slices, 1)
    is_quick = share * seconds < _LONGEST and planned.halo_bytes < _HALO
    denoised = None
    if planned.settings["denoise"] is not None and is_quick:
        denoised = abba.preview(scan, planned.slices // 2, memory=memory, **settings)
    trials = frontend.phase_trials(scan)

    deviation = scan.center_uncertainty
    facts = {
        "input": str(scan.path),
        "row": section.row,
        "shown": section.name,
        "center": scan.center,
        "center_uncertainty": deviation if deviation and math.isfinite(deviation) else None,
        "steps": scan.steps,
        "findings": _corrections(scan),
        "warnings": list(planned.warnings),
        "warning_findings": [*map(asdict, planned.findings)],
        "shape": list(planned.shape),
        "method": planned.settings["method"],
        "seconds": seconds,
        "memory": planned.memory,
        **{name: getattr(denoised, name, None) for name in _QUALITY},
        "trials": [asdict(each) for each in denoised.trials] if denoised else [],
        "suggested_delta_beta": trials and trials.suggested,
    }
    # A quick image has y falling with its rows, as a stack's slices have, and a volume's have not.
    is_flipped = scan.geometry.ndim == 3 or planned.settings["right_handed"]
    as_in_the_run = slice(None, None, -1 if is_flipped else 1)
    if trials:
        trials = replace(trials, slices={k: x[as_in_the_run] for k, x in trials.slices.items()})
    return Checkup(
        facts,
        frontend.stored_view(scan),
        section,
        telling,
        uncorrected[as_in_the_run],
        corrected[as_in_the_run],
        {center: centers[center][as_in_the_run] for center in sorted(centers)},
        denoised,
        trials,
    )


def _corrections(scan: abba.Scan) -> list[dict[str, Any]]:
    """The corrections that are made and can be turned off, each with the flag that does so."""
    return [
        {"step": name, "found": scan.steps[name], "flag": found.remedy, **asdict(found)}
        for name, found in scan.corrections.items()
        if found.remedy
    ]
