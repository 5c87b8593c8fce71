"""The figures of a denoised image and the trials behind it, as the commands print them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def quality_lines(figures: Mapping[str, Any]) -> list[str]:
    """The lines for a report or a check. An image that is not denoised has none."""
    if figures.get("noise") is None:
        return []
    lines = [
        f"noise {figures['noise']:.3g} at a resolution of {figures['resolution']:.1f} pixels; FBP "
        f"(Hann) has {figures['fbp_noise']:.3g} at {figures['fbp_resolution']:.1f}"
    ]
    if (width := figures.get("dimmed_below")) is not None:
        lines.append(
            f"faint grains narrower than {width:.1f} pixels keep under 70% of their contrast"
        )
    if trials := figures.get("trials"):
        misfits = (
            f"{each['candidate']} {each['misfit']:.2%}{' (chosen)' * each['chosen']}"
            for each in trials
        )
        lines.append(f"misfit of views left out: {', '.join(misfits)}")
    return lines
