"""The small widgets that the panel's parts share. All show their text as it is, never as HTML."""

from __future__ import annotations

from collections.abc import Callable

from magicgui.widgets import Container, Label, LineEdit, PushButton, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMessageBox, QSizePolicy


def button(text: str, action: Callable[[], object]) -> PushButton:
    widget = PushButton(text=text)
    widget.changed.connect(lambda _: action())
    return widget


def field(label: str, placeholder: str, tooltip: str) -> LineEdit:
    widget = LineEdit(label=label, tooltip=tooltip)
    widget.native.setPlaceholderText(placeholder)
    return widget


def plain_label() -> Label:
    """A label that wraps its text, and does not widen the panel for a long path."""
    widget = Label()
    widget.native.setTextFormat(Qt.TextFormat.PlainText)
    widget.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    widget.native.setWordWrap(True)
    widget.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


def group(*widgets: Widget, label: str = "") -> Container[Widget]:
    """These widgets side by side."""
    container = Container(widgets=widgets, layout="horizontal", labels=False, label=label)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
    return container


def ask(parent: Widget, question: str, answers: list[str]) -> str | None:
    """The answer that the user picks in a dialog, or None for its Cancel, which is the default."""
    box = QMessageBox(QMessageBox.Icon.Question, "abba", question, parent=parent.native)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = {box.addButton(text, QMessageBox.ButtonRole.AcceptRole): text for text in answers}
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.exec()
    return buttons.get(box.clickedButton())
