"""The figures that abba draws with Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._display import display_range
from abba._pictures.drawing import grey_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class History(Protocol):
    @property
    def regparam(self) -> Array: ...
    @property
    def error(self) -> Array | None: ...


def show_image(
    axes: Axes,
    image: Array,
    title: str,
    *,
    label: str = "",
    limits: tuple[float, float] | None = None,
) -> None:
    low, high = grey_scale(image, limits)
    shown = axes.imshow(image, cmap="gray", vmin=low, vmax=high)
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0.1, 0.04, 0.8))).set_label(label)


def show_history(axes: Axes, histories: Sequence[History], name: str, title: str) -> None:
    from matplotlib.ticker import MaxNLocator

    curves = [getattr(history, name) for history in histories[:: len(histories) // 32 + 1]]
    for values in curves:
        shown = np.where(values > 0, values, np.nan)
        axes.plot(
            np.arange(1, len(values) + 1),
            shown,
            ".-",
            color="C0",
            markersize=3,
            alpha=len(curves) ** -0.4,
        )
    if any((values > 0).any() for values in curves):
        axes.set_yscale("log")
    axes.set_xlim(0, max(*map(len, curves), 1) + 1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    axes.set_xlabel("iteration")
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.3)


def plot_result(x: object, histories: Sequence[History], title: str) -> Figure:
    from matplotlib import pyplot

    panels = {"residual_norm": "residual ‖b − A x‖"}
    if any(history.regparam.any() for history in histories):
        panels["regparam"] = "regularization parameter"
    if histories[0].error is not None:
        panels["error"] = "relative error"
    figure, axes = pyplot.subplots(
        1, 1 + len(panels), figsize=(4.2 + 3.4 * len(panels), 3.8), layout="constrained"
    )
    image = np.asarray(cuda.to_host(x))
    if image.ndim == 1:
        axes[0].plot(image)
        axes[0].set_title("x", fontsize=10)
    elif image.ndim == 2:
        show_image(axes[0], image, "image")
    else:
        planes = image.reshape(-1, *image.shape[-2:])
        show_image(axes[0], planes[len(planes) // 2], f"slice {len(planes) // 2}")
    for panel, (name, label) in zip(axes[1:], panels.items(), strict=True):
        show_history(panel, histories, name, label)
    figure.suptitle(title, fontsize=10)
    return figure


def beside_fbp(
    fbp: Array, image: Array, removed: Array, quality: Mapping[str, Any]
) -> tuple[dict[str, Array], list[tuple[float, float]]]:
    """Three titled panels of a denoised slice, and their grey scales. The first two share one."""
    low, high = quality.get("display_range") or display_range(image)

    def figures(prefix: str) -> str:
        noise, resolution = (quality[prefix + name] for name in ("noise", "resolution"))
        return f"noise {noise:.2g}, resolution {resolution:.1f} pixels"

    # An iteration has no image before the denoising, so what is removed is counted from FBP's.
    is_iterated = str(quality["settings"].get("candidate")).startswith("iteration")
    panels = {
        f"FBP (Hann): {figures('fbp_')}": fbp,
        f"abba: {figures('')}": image,
        "FBP less abba" if is_iterated else "what the denoiser removed": removed,
    }
    most = float(np.percentile(abs(removed), 99.9))
    return panels, [(low, high), (low, high), (-most, most)]
