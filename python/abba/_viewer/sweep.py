"""The widgets that ask for a slice at several values of one setting."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from magicgui.widgets import ComboBox, SpinBox

from abba._viewer.form import Form
from abba._viewer.widgets import button, field, group

_SETTINGS = {"centre": "center", "roll": "roll", "δ/β": "delta_beta", "denoising": "denoise"}
_USUAL_DELTA_BETA = 100.0


class Sweep:
    """An end that is left empty lies at a usual distance from the setting's present value."""

    def __init__(self, form: Form, start: Callable[[], None], plane: Callable[[], int]) -> None:
        self._form, self._plane = form, plane
        self.setting = ComboBox(choices=[*_SETTINGS])
        self.first = field("", "from", "The first value.")
        self.last = field("", "to", "The last value.")
        self.count = SpinBox(value=9, min=2, max=99, tooltip="The number of values.")
        self.start = button("Sweep", start)
        self.use = button("Use this value", self._use)
        self.use.enabled = False
        self.widgets = [
            group(self.setting, self.first, self.last, self.count, label="Sweep"),
            group(self.start, self.use),
        ]
        self._asked: tuple[str, list[float]] = "", []
        self.setting.changed.connect(self._empty_the_ends)

    def read(self) -> tuple[str, list[float]]:
        """The option's name and its values. Those of δ/β rise by equal factors."""
        name = _SETTINGS[self.setting.value]
        ends = zip((self.first.value, self.last.value), self._usual_ends(name), strict=True)
        try:
            first, last = (float(text) if text.strip() else usual for text, usual in ends)
        except ValueError:
            first = last = np.nan
        if not np.isfinite([first, last]).all() or (name == "delta_beta" and min(first, last) <= 0):
            raise ValueError(
                f"a sweep from {self.first.value!r} to {self.last.value!r} is not possible; give "
                "two numbers, which for δ/β must be positive"
            )
        spread = np.geomspace if name == "delta_beta" else np.linspace
        digits = 3 if name == "delta_beta" else 6  # as a caption has them
        values = [float(f"{value:.{digits}g}") for value in spread(first, last, self.count.value)]
        self._asked = name, values
        return name, values

    def _usual_ends(self, name: str) -> tuple[float, float]:
        form = self._form
        if name == "delta_beta":
            now = form.read().get(name) or _USUAL_DELTA_BETA
            return now / 4, now * 4
        if name == "denoise":
            return 0, 2
        now, reach = (form.center, 4.0) if name == "center" else (form.roll, 0.4)
        return now.number.value - reach, now.number.value + reach

    def _empty_the_ends(self) -> None:
        self.first.value = self.last.value = ""

    def _use(self) -> None:
        name, values = self._asked
        self._form.set(name, values[min(self._plane(), len(values) - 1)])
