"""The widgets for the settings. Each stands for a flag, and is read as that flag would be."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, Label

import abba
from abba import frontend
from abba._viewer.request import OPTIONS
from abba._viewer.widgets import field, group


class Found:
    """A number that abba finds, unless the user changes it."""

    def __init__(
        self, name: str, label: str, most: float, step: float, on_change: Callable[[], None]
    ):
        self.name, self._on_change = name, on_change
        self.number = FloatSpinBox(min=-most, max=most, step=step, tooltip=OPTIONS[name].help)
        self.number.native.setDecimals(3)
        self.number.native.setKeyboardTracking(False)  # half of a typed number is no request
        self.auto = CheckBox(text="auto", value=True)
        self.widget = group(self.number, self.auto, label=label)
        self._given = 0.0  # with all of its digits, which the box would round
        self.number.changed.connect(self._edited)
        self.auto.changed.connect(lambda _: on_change())

    def read(self) -> dict[str, Any]:
        return {} if self.auto.value else {self.name: self._given}

    def write(self, options: dict[str, Any]) -> None:
        value = options.pop(self.name, None)
        self.auto.value = not isinstance(value, int | float)
        self._show(0.0 if self.auto.value else value)

    def show_found(self, value: float) -> None:
        if self.auto.value:
            self._show(value)

    def _show(self, value: float) -> None:
        self._given = float(value)
        with self.number.changed.blocked():
            self.number.value = value

    def _edited(self, value: float) -> None:
        self._given = value
        with self.auto.changed.blocked():
            self.auto.value = False
        self._on_change()


class Choice:
    """A correction that is left to abba, forced or turned off, beside what abba did about it."""

    def __init__(
        self, name: str, step: str, values: dict[str, Any], on_change: Callable[[], None]
    ) -> None:
        self.name, self._step, self._values = name, step, {"auto": "auto"} | values
        self.choice = ComboBox(choices=[*self._values], tooltip=OPTIONS[name].help)
        self.outcome = Label()
        self.outcome.min_width = 100
        self.widget = group(self.choice, self.outcome, label=step.capitalize())
        self.choice.changed.connect(lambda _: on_change())

    def read(self) -> dict[str, Any]:
        return {} if self.choice.value == "auto" else {self.name: self._values[self.choice.value]}

    def write(self, options: dict[str, Any]) -> None:
        """A value that is none of the choices, such as a polynomial, stays among the options."""
        value = options.get(self.name, "auto")
        word = next((word for word, own in self._values.items() if own == value), None)
        self.choice.value = word or "auto"
        if word:
            options.pop(self.name, None)

    def show_found(self, scan: abba.Scan) -> None:
        self.outcome.value = "corrected" if self._step in scan.corrections else "not corrected"


class Typed:
    """An option whose value is typed as on the command line. An empty field leaves it to abba."""

    def __init__(
        self, name: str, label: str, placeholder: str, on_change: Callable[[], None]
    ) -> None:
        self.name = name
        self.widget = field(label, placeholder, OPTIONS[name].help)
        self.widget.native.editingFinished.connect(on_change)

    def read(self) -> dict[str, Any]:
        if not (text := self.widget.value.strip()) or text == self.widget.native.placeholderText():
            return {}
        return frontend.from_flags([OPTIONS[self.name].flag, text])

    def write(self, options: dict[str, Any]) -> None:
        own = {self.name: options.pop(self.name)} if self.name in options else {}
        self.widget.value = "".join(frontend.to_flags(own)[1:])


class Form:
    """The settings that people try by eye have widgets of their own, and a field takes the rest."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change, self._is_quiet = on_change, False
        changed, fit = self._changed, {"fit": "fit", "off": None}
        self.center = Found("center", "Centre", 1e5, 0.5, changed)
        self.roll = Found("roll", "Roll, °", 59, 0.05, changed)
        self.rings = Choice("remove_rings", "rings", {"on": True, "off": False}, changed)
        self.hardening = Choice("hardening", "hardening", fit, changed)
        self.metal = Choice("metal", "metal", fit, changed)
        self.delta_beta = Typed("delta_beta", "δ/β", "none", changed)
        self.denoise = Typed("denoise", "Denoising", "auto", changed)
        self.region = Typed("region", "Region", "X0:X1,Y0:Y1", changed)
        self.flags = field("Other flags", "such as --arc 180", "Any flags of abba reconstruct.")
        self.flags.native.editingFinished.connect(changed)
        self._inputs: tuple[Found | Choice | Typed, ...] = (
            *(self.center, self.roll, self.rings, self.hardening, self.metal),
            *(self.delta_beta, self.denoise, self.region),
        )
        self.widgets = [*(each.widget for each in self._inputs), self.flags]
        self._arrays: dict[str, Any] = {}  # options from a report or a file that no flag can hold

    def read(self) -> dict[str, Any]:
        """The keywords that it stands for. A widget overrules the same option among the flags."""
        words = shlex.shlex(self.flags.value, posix=True)
        words.whitespace_split, words.commenters, words.escape = True, "", ""  # for Windows' paths
        options = frontend.overriding(self._arrays, frontend.from_flags(list(words)))
        for each in self._inputs:
            options |= each.read()
        return options

    def write(self, options: dict[str, Any]) -> None:
        """Show these keywords, without that counting as a change."""
        rest, words, self._arrays = dict(options), [], {}
        with self._quietly():
            for each in self._inputs:
                each.write(rest)
        for name, value in rest.items():
            try:
                words += frontend.to_flags({name: value})
            except ValueError:
                self._arrays[name] = value
        self.flags.value = shlex.join(words)

    def set(self, name: str, value: float) -> None:
        """Change one of the options that have a widget, as the user would."""
        with self._quietly():
            next(each for each in self._inputs if each.name == name).write({name: value})
        self._changed()

    def show_found(self, scan: abba.Scan) -> None:
        """Fill in what abba has decided, where the user has left that to it."""
        self.center.show_found(scan.center)
        roll = scan.corrections.get("roll")
        self.roll.show_found(roll.values["degrees"] if roll else 0.0)
        for choice in (self.rings, self.hardening, self.metal):
            choice.show_found(scan)

    def _changed(self) -> None:
        if not self._is_quiet:
            self._on_change()

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        self._is_quiet = True
        try:
            yield
        finally:
            self._is_quiet = False
