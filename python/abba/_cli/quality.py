"""The figures of a denoised image, as the commands print them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def quality_lines(figures: Mapping[str, Any]) -> list[str]:
    """One line, or none if the image is not denoised."""
    if figures.get("noise") is None:
        return []
    return [
        f"noise {figures['noise']:.3g} at a resolution of {figures['resolution']:.1f} pixels; FBP "
        f"(Hann) has {figures['fbp_noise']:.3g} at {figures['fbp_resolution']:.1f}"
    ]
