"""Keeps napari's layers for each of the panel's views, and shows those of one at a time.

The views have different axes and units, so their layers would not make sense together.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Shapes

from abba._viewer.picture import Picture

SUPPORT = "support"


class Layers:
    """Layers that the user has added are left alone."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._view = viewer, "Slice"
        self._layers: dict[str, dict[str, Layer]] = defaultdict(dict)  # by view, and then by name
        self._pictures: dict[str, Picture] = {}  # by name: what a layer was last given
        self._was_visible: dict[str, bool] = {}  # by name, while a layer awaits its picture
        self._is_changing = False  # the panel itself is taking layers away
        viewer.canvas.overlays.scale_bar.visible = True
        viewer.dims.events.current_step.connect(self._caption)

    @property
    def plane(self) -> int:
        """The place of the slider along a stack's first axis."""
        return int(self._viewer.dims.current_step[0])

    def has(self, view: str) -> bool:
        """Whether this view has been given any picture."""
        return bool(self._layers[view])

    def show(self, view: str) -> None:
        """Put the layers of this view in the place of the last one's."""
        if view != self._view:
            self._take_away(self._view)
            self._view = view
            for layer in self._layers[view].values():
                self._viewer.add_layer(layer)
            self._fit()

    def clear(self, *views: str) -> None:
        """Drop the layers of these views, or of all."""
        for view in views or list(self._layers):
            self._take_away(view)
            for name in self._layers.pop(view):
                self._pictures.pop(name, None)  # which may hold a file open
        self._caption()

    def put(self, view: str, pictures: dict[str, Picture | None]) -> None:
        """Give a view's layers these pictures. Where there is none yet, the old one is emptied."""
        layers, is_first = self._layers[view], not self._layers[view]
        for name, picture in pictures.items():
            if picture is None:
                if name in layers:
                    self._empty(name, layers[name])
                continue
            if name in layers:
                self._update(name, layers[name], picture)
            else:
                layers[name] = self._new(name, picture, [*layers.values()])
            self._pictures[name] = picture
            if view == self._view and layers[name] not in self._viewer.layers:
                self._add_below_the_support(layers[name])
        if is_first and view == self._view:
            self._fit()
        self._caption()

    def support(self) -> Shapes | None:
        """The layer in which the user outlines the object, if there is one."""
        return self._layers["Slice"].get(SUPPORT)

    def draw_support(self) -> Shapes:
        """Select the layer of outlines, which has the pixels of the whole slice."""
        if (layer := self.support()) is None:
            first = next(iter(self._layers["Slice"]))
            placement = self._pictures[first].placement | {"translate": (0, 0)}
            layer = Shapes(name=SUPPORT, ndim=2, face_color="transparent", **placement)
            layer.current_edge_color = "orange"
            self._layers["Slice"][SUPPORT] = self._viewer.add_layer(layer)
        self._viewer.layers.selection.active = layer
        layer.mode = "add_polygon"
        return layer

    def forget_if_deleted(self, layer: Layer) -> bool:
        """Whether this is the support, and the user has deleted it. It is then forgotten."""
        is_deleted = layer == self.support() and self._view == "Slice" and not self._is_changing
        if is_deleted:
            del self._layers["Slice"][SUPPORT]
        return bool(is_deleted)

    def _take_away(self, view: str) -> None:
        self._is_changing = True
        for layer in self._layers[view].values():
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
        self._is_changing = False

    def _add_below_the_support(self, layer: Layer) -> None:
        listed, support = self._viewer.layers, self.support()
        if support is None or support not in listed:
            active = listed.selection.active
            self._viewer.add_layer(layer)
            if not layer.visible:  # its controls would hide those of the picture that is seen
                listed.selection.active = active
        else:
            listed.insert(listed.index(support), layer)
            listed.selection.active = support

    def _new(self, name: str, picture: Picture, others: list[Layer]) -> Image:
        """Layers that start with one grey scale keep one, so that they can be compared."""
        layer = Image(
            picture.values,
            name=name,
            rgb=False,
            contrast_limits=picture.limits,
            visible=picture.is_visible,
            **picture.placement,
        )
        _set_limits(layer, picture.limits)
        self._was_visible.pop(name, None)
        for other in others:
            if picture.is_visible and isinstance(other, Image) and other.visible:
                layer.contrast_limits = other.contrast_limits
                _follow(layer, other)
                _follow(other, layer)
        return layer

    def _update(self, name: str, layer: Image, picture: Picture) -> None:
        """A grey scale that the user has chosen is kept."""
        own = [each.limits for each in self._pictures.values()]
        is_automatic = any(np.allclose(layer.contrast_limits, each, atol=0) for each in own)
        layer.data = picture.values
        for attribute, value in picture.placement.items():
            setattr(layer, attribute, value)
        if is_automatic:
            _set_limits(layer, picture.limits)
        layer.visible = self._was_visible.pop(name, layer.visible)

    def _empty(self, name: str, layer: Image) -> None:
        self._was_visible.setdefault(name, layer.visible)
        layer.visible = False
        layer.data = np.zeros((2, 2), np.float32)

    def _fit(self) -> None:
        self._viewer.reset_view()
        self._caption()

    def _caption(self) -> None:
        names = [name for name in self._layers[self._view] if name in self._pictures]
        captions = self._pictures[names[0]].captions if names else ()
        text = self._viewer.canvas.overlays.text
        text.text = captions[min(self.plane, len(captions) - 1)] if captions else ""
        text.visible, text.font_size, text.color = bool(captions), 14, "orange"


def _set_limits(layer: Image, limits: tuple[float, float]) -> None:
    """The slider gets room on both sides, to show metal or the streaks in the air."""
    low, high = limits
    layer.contrast_limits = limits
    layer.contrast_limits_range = low - (high - low), high + 3 * (high - low)


def _follow(follower: Image, leader: Image) -> None:
    def follow() -> None:
        if follower.contrast_limits != leader.contrast_limits:
            follower.contrast_limits = leader.contrast_limits

    leader.events.contrast_limits.connect(follow)
