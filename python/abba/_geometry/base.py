"""The general geometry: one set of vectors per view, and a grid of pixels."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array, Shape
from abba._notebook import card

MOST_PER_AXIS = 2**20  # float32 still places a ray to a tenth of a pixel
Kind = TypeVar("Kind", bound="Geometry")


def sizes(name: str, value: Any, ndim: int) -> Shape:
    """`ndim` sizes, from that many or from one that serves for all."""
    values = [value] * ndim if np.ndim(value) == 0 else list(value)
    if len(values) != ndim:
        raise ValueError(f"{name} is {value!r} but must be {ndim} whole number{'s' * (ndim > 1)}")
    return tuple(_checks.count(name, v, most=MOST_PER_AXIS) for v in values)


def numbers(name: str, value: Any, ndim: int, **limits: float) -> tuple[float, ...]:
    """`ndim` numbers, from that many or from one that serves for all."""
    values = [value] * ndim if np.ndim(value) == 0 else list(value)
    if len(values) != ndim:
        raise ValueError(f"{name} is {value!r} but must be one number or {ndim}")
    return tuple(_checks.number(name, v, **limits) for v in values)


def collapse(values: tuple[float, ...]) -> float | tuple[float, ...]:
    """The one value that all entries have, or else all of them."""
    return values[0] if len(set(values)) == 1 else values


class Geometry:
    """Any 2D or 3D geometry with a flat detector, given by vectors per view.

    `ParallelBeam`, `FanBeam` and `ConeBeam` are the circular cases. Geometries are immutable;
    `replace` makes a changed copy.

    Parameters
    ----------
    vectors : array, (views, 6) or (views, 12)
        ASTRA's layout: the source (or the ray direction), the detector's middle, the step from
        one column to the next and, in 3D, from one row to the next. Each is (x, y) or (x, y, z).
    divergent : bool
        Whether the first vector is a point source rather than a direction.
    detectors : int or (rows, columns)
    image_shape : (y, x) or (z, y, x)
    pixel_size : float, or one per image axis
    image_center : float, or one per image axis
        Where the middle of the image lies, in the order of `image_shape`.

    Examples
    --------
    >>> import abba
    >>> abba.Geometry([[0, -1, 0, 0, 1, 0]], divergent=False, detectors=8, image_shape=(4, 4))
    Geometry(<1 view>, divergent=False, detectors=8, image_shape=(4, 4), pixel_size=1.0,
             image_center=0.0)
    """

    vectors: Array
    divergent: bool
    detectors: Any
    image_shape: Shape
    pixel_size: float | tuple[float, ...]
    image_center: float | tuple[float, ...]
    _given: dict[str, Any]

    def __init__(
        self,
        vectors: ArrayLike,
        *,
        divergent: bool,
        detectors: int | tuple[int, int],
        image_shape: int | Shape,
        pixel_size: float | tuple[float, ...] = 1.0,
        image_center: float | tuple[float, ...] = 0.0,
    ) -> None:
        vectors = _checks.finite("vectors", _checks.real_array("vectors", vectors, float)).copy()
        if vectors.ndim != 2 or len(vectors) == 0 or vectors.shape[1] not in (6, 12):
            raise ValueError(
                f"vectors has shape {vectors.shape} but must be (views, 6) or (views, 12)"
            )
        ndim = 2 if vectors.shape[1] == 6 else 3
        panel = sizes("detectors", detectors, ndim - 1)
        self._define(
            vectors=vectors,
            divergent=bool(divergent),
            detectors=panel if ndim == 3 else panel[0],
            image_shape=sizes("image_shape", image_shape, ndim),
            pixel_size=collapse(numbers("pixel_size", pixel_size, ndim, above=0)),
            image_center=collapse(numbers("image_center", image_center, ndim)),
        )
        self._check_rays()

    @property
    def ndim(self) -> int:
        """2 for an image, 3 for a volume."""
        return len(self.image_shape)

    @property
    def sinogram_shape(self) -> Shape:
        """(views, columns) or (views, rows, columns)."""
        return (len(self.vectors), *sizes("detectors", self.detectors, self.ndim - 1))

    def replace(self: Kind, **changes: object) -> Kind:
        """A copy with some of the constructor's arguments changed, and all others as they are."""
        return type(self)(**{**self._given, **changes})

    def to_astra(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """ASTRA's ``(proj_geom, vol_geom)``. They are plain dicts, so this needs no ASTRA."""
        pixel = numbers("pixel_size", self.pixel_size, self.ndim)
        middle = numbers("image_center", self.image_center, self.ndim)
        volume: dict[str, Any] = {"option": {}}
        for axis, name, size, step, at in zip(
            "XYZ",
            ("Col", "Row", "Slice"),
            self.image_shape[::-1],
            pixel[::-1],
            middle[::-1],
            strict=False,
        ):
            volume[f"Grid{name}Count"] = size
            volume["option"][f"WindowMin{axis}"] = at - size * step / 2
            volume["option"][f"WindowMax{axis}"] = at + size * step / 2
        kinds = {2: ("parallel", "fanflat"), 3: ("parallel3d", "cone")}[self.ndim]
        counts = ["DetectorCount"] if self.ndim == 2 else ["DetectorRowCount", "DetectorColCount"]
        scan: dict[str, Any] = dict(zip(counts, self.sinogram_shape[1:], strict=True))
        if (circle := self._astra_circle()) is not None:
            return {"type": kinds[self.divergent], **scan, **circle}, volume
        return {
            "type": kinds[self.divergent] + "_vec",
            **scan,
            "Vectors": self.vectors.copy(),
        }, volume

    def __repr__(self) -> str:
        views = len(self.vectors)
        rest = ", ".join(f"{name}={value!r}" for name, value in list(self._given.items())[1:])
        return f"{type(self).__name__}(<{views} view{'s' * (views > 1)}>, {rest})"

    def _repr_html_(self) -> str:
        (name, values), *rest = self._given.items()
        views = f"{len(values)}"
        if name == "angles":
            views += ", from {:.6g}° to {:.6g}°".format(*np.rad2deg(values[[0, -1]]))
        return card(type(self).__name__, {"views": views, **dict(rest)})

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Geometry)
            and type(other) is type(self)
            and all(
                np.array_equal(value, other._given[name]) for name, value in self._given.items()
            )
        )

    def __hash__(self) -> int:
        return hash((self.sinogram_shape, self.image_shape, self.pixel_size))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a geometry cannot be changed; use geometry.replace({name}=...)")

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._define(**state["_given"])
        self.vectors.flags.writeable = False

    def _define(self, **values: object) -> None:
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(values, _given=values)

    @property
    def _kind(self) -> Callable[..., Geometry]:
        """What makes the geometry of a part of it."""
        return Geometry

    @property
    def _middle_row(self) -> float:
        """The detector row whose rays stand for all rows in FBP's weights."""
        return ((1, *self.sinogram_shape[1:])[-2] - 1) / 2

    def _with_image(
        self,
        shape: Shape,
        center: tuple[float, ...] | None = None,
        views: Array | slice | None = None,
    ) -> Geometry:
        """The same rays, or those of some views, and the same pixels on another grid."""
        return self._kind(
            self.vectors if views is None else self.vectors[views],
            divergent=self.divergent,
            detectors=self.detectors,
            image_shape=shape,
            pixel_size=self.pixel_size,
            image_center=self.image_center if center is None else center,
        )

    def _cropped(self, rows: slice, columns: slice) -> Geometry:
        """The same rays, for these rows and columns of the image."""
        height, width = self.image_shape[-2:]
        center, step = numbers("image_center", self.image_center, self.ndim), self._spacing()
        along_y = 1 if self.ndim == 3 else -1  # a 2D image has its first row at the top
        y = center[-2] + along_y * step[1] * (rows.start + rows.stop - height) / 2
        x = center[-1] + step[0] * (columns.start + columns.stop - width) / 2
        shape = (*self.image_shape[:-2], rows.stop - rows.start, columns.stop - columns.start)
        return self._with_image(shape, (*center[:-2], y, x))

    def _astra_circle(self) -> dict[str, Any] | None:
        """The fields of ASTRA's plain geometry, if that can describe this one."""
        return None

    def _spacing(self) -> Array:
        """Voxel size along (x, y, z). A 2D image is one voxel deep."""
        steps = numbers("pixel_size", self.pixel_size, self.ndim)[::-1]
        return np.array([*steps, steps[0]][:3])

    def _rays(self) -> tuple[Array, Array]:
        """Origins and directions in space, each (views, 3, xyz).

        The middle axis holds the value at detector pixel (0, 0), its change per column and its
        change per row. A divergent ray reaches the detector at origin + direction.
        """
        parts = np.zeros((len(self.vectors), 4, 3))
        parts[:, 3, 2] = self._spacing()[2]
        parts[:, : self.ndim + 1, : self.ndim] = self.vectors.reshape(len(parts), -1, self.ndim)
        rows, columns = (1, *self.sinogram_shape[1:])[-2:]
        panel = parts[:, 1:].copy()
        panel[:, 0] -= (columns - 1) / 2 * panel[:, 1] + (rows - 1) / 2 * panel[:, 2]
        first = np.zeros_like(panel)
        first[:, 0] = parts[:, 0]
        return (first, panel - first) if self.divergent else (panel, first)

    def _voxel_rays(self) -> tuple[Array, Array]:
        """`_rays` in (x, y, z) indices of the image. As in ASTRA, 2D rows run against y."""
        origin, direction = self._rays()
        step = self._spacing() * [1, -1 if self.ndim == 2 else 1, 1]
        middle = [*numbers("image_center", self.image_center, self.ndim)[::-1], 0.0][:3]
        origin[:, 0] -= middle - (np.array([*self.image_shape[::-1], 1][:3]) - 1) / 2 * step
        if not self.divergent:
            direction *= self._spacing()[0] / np.linalg.norm(
                direction[:, :1], axis=2, keepdims=True
            )
        return origin / step, direction / step

    def _check_rays(self) -> None:
        if not all(1e-15 <= step <= 1e15 for step in self._spacing()):
            raise ValueError(
                f"pixel_size is {self.pixel_size} but must be between 1e-15 and 1e15, or float32 "
                "would overflow; use another unit of length"
            )
        with np.errstate(all="ignore"):
            origin, direction = self._voxel_rays()
            panel = direction if self.divergent else origin
            frame = np.stack([direction[:, 0], panel[:, 1], panel[:, 2]], axis=1)
            lengths = np.linalg.norm(frame, axis=2)
            usable = np.abs(np.linalg.det(frame / lengths[..., None])) > 1e-9
            in_range = max(np.abs(origin).max(), lengths.max(), 1 / lengths.min()) < 1e12
        if not (usable.all() and in_range):
            raise ValueError(
                "the geometry is degenerate: in some view the rays run along the detector, or a "
                "length is zero or over 1e12 pixels; check that all lengths are in one unit"
            )
        if self.divergent:
            normal = np.linalg.inv(frame)[:, :, 0]
            ends = [(-0.5, size - 0.5) for size in [*self.image_shape[::-1], 1][:3]]
            corners = np.array(list(itertools.product(*ends)))
            depth = normal @ corners.T - np.sum(normal * origin[:, 0], axis=1, keepdims=True)
            if (depth <= 0).any():
                raise ValueError(
                    f"in view {int((depth <= 0).any(axis=1).argmax())} the source is inside the "
                    "image or level with a part of it; increase source_origin, or reduce "
                    "image_shape or pixel_size (all lengths must be in one unit)"
                )
