"""The geometries of a scanner that turns about one axis."""

from __future__ import annotations

import math
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array, Shape
from abba._geometry.angles import as_radians
from abba._geometry.base import MOST_PER_AXIS, Geometry, collapse, numbers, sizes

Kind = TypeVar("Kind", bound="Circular")


class Circular(Geometry):
    """What the circular geometries share. At angle 0, rays run along y and columns along x."""

    angles: Array
    detector_spacing: float | tuple[float, ...]
    center: float
    _ndim: ClassVar[int] = 2
    _divergent: ClassVar[bool] = True

    @classmethod
    def from_vectors(
        cls,
        vectors: ArrayLike,
        detectors: int | tuple[int, int],
        image_shape: int | Shape,
        pixel_size: float | tuple[float, ...] = 1.0,
    ) -> Geometry:
        """The same kind of beam on any path: helical, tilted or offset. See `Geometry`."""
        if cls._divergent and np.shape(vectors)[1:] != (6 * (cls._ndim - 1),):
            raise ValueError(
                f"vectors has shape {np.shape(vectors)} but {cls.__name__} needs "
                f"(views, {6 * (cls._ndim - 1)})"
            )
        return Geometry(
            vectors,
            divergent=cls._divergent,
            detectors=detectors,
            image_shape=image_shape,
            pixel_size=pixel_size,
        )

    @property
    def magnification(self) -> float:
        """How much larger the rotation axis appears on the detector."""
        return _magnification(self._given)

    def _build(
        self,
        angles: ArrayLike,
        angle_unit: str | None,
        detectors: int | tuple[int, int],
        image_shape: int | Shape | None,
        detector_spacing: float | tuple[float, float],
        pixel_size: float | tuple[float, ...] | None,
        center: float | None,
        **cone: Any,
    ) -> None:
        angles = as_radians(angles, angle_unit)
        panel = sizes("detectors", detectors, self._ndim - 1)
        spacing = numbers("detector_spacing", detector_spacing, self._ndim - 1, above=0)
        center = (panel[-1] - 1) / 2 if center is None else _checks.number("center", center)
        if self._divergent:
            source = cone["source_origin"] = _checks.number(
                "source_origin", cone["source_origin"], above=0
            )
            cone["origin_detector"] = _checks.number(
                "origin_detector", cone["origin_detector"], above=-source
            )
        at_axis = [step / _magnification(cone) for step in spacing]
        pixel = numbers(
            "pixel_size", at_axis[-1] if pixel_size is None else pixel_size, self._ndim, above=0
        )
        if image_shape is None:
            extents = [n * step for n, step in zip(panel, at_axis, strict=True)]
            image_shape = tuple(
                math.ceil(min(max(extent / step - 1e-6, 1), MOST_PER_AXIS + 1))
                for extent, step in zip([*extents, extents[-1]], pixel, strict=True)
            )

        outward = np.stack([np.sin(angles), -np.cos(angles), 0 * angles], axis=1)
        column = spacing[-1] * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
        row = np.zeros_like(column) + np.array([0, 0, spacing[0]])
        with np.errstate(all="ignore"):
            middle = ((panel[-1] - 1) / 2 - center) * column - cone.get(
                "origin_detector", 0
            ) * outward
            if self._ndim == 3:
                given = cone["center_row"]
                cone["center_row"] = (
                    (panel[0] - 1) / 2 if given is None else _checks.number("center_row", given)
                )
                middle += ((panel[0] - 1) / 2 - cone["center_row"]) * row
        parts = [cone.get("source_origin", 1) * outward, middle, column, row][: self._ndim + 1]
        Geometry.__init__(
            self,
            np.hstack([part[:, : self._ndim] for part in parts]),
            divergent=self._divergent,
            detectors=detectors,
            image_shape=image_shape,
            pixel_size=pixel,
        )
        self._define(
            angles=angles,
            detectors=self.detectors,
            image_shape=self.image_shape,
            detector_spacing=collapse(spacing),
            pixel_size=self.pixel_size,
            center=center,
            **cone,
        )

    def replace(self: Kind, **changes: object) -> Kind:
        """A copy with some of the constructor's arguments changed, and all others as they are."""
        return super().replace(**{"angle_unit": None if "angles" in changes else "rad", **changes})

    def _astra_circle(self) -> dict[str, Any] | None:
        axis = [self._given.get("center_row"), self.center][3 - self._ndim :]
        if axis != [(size - 1) / 2 for size in self.sinogram_shape[1:]]:
            return None
        names = ["DetectorWidth"] if self._ndim == 2 else ["DetectorSpacingY", "DetectorSpacingX"]
        spacing = numbers("detector_spacing", self.detector_spacing, self._ndim - 1)
        fields = {"ProjectionAngles": self.angles.copy(), **dict(zip(names, spacing, strict=True))}
        if self._divergent:
            fields["DistanceOriginSource"] = self._given["source_origin"]
            fields["DistanceOriginDetector"] = self._given["origin_detector"]
        return fields


def _magnification(given: dict[str, Any]) -> float:
    return float(1 + given.get("origin_detector", 0) / given.get("source_origin", 1))


class ParallelBeam(Circular):
    """A 2D parallel-beam scan. Lengths are in any one unit, and images come out in 1/unit.

    Parameters
    ----------
    angles : array
        In radians.
    detectors : int
        Number of detector columns.
    image_shape : (y, x), optional
        By default the image is as wide as the detector.
    detector_spacing : float, default 1
    pixel_size : float, optional
        By default the detector spacing.
    center : float, optional
        The 0-based detector column under the rotation axis; by default (detectors - 1) / 2.
    angle_unit : {"rad", "deg"}, optional
        By default angles are radians, and a list that looks like degrees is refused.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> abba.ParallelBeam(np.linspace(0, np.pi, 50, endpoint=False), detectors=128)
    ParallelBeam(<50 views>, detectors=128, image_shape=(128, 128), detector_spacing=1.0,
                 pixel_size=1.0, center=63.5)
    """

    _divergent = False

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        image_shape: int | Shape | None = None,
        detector_spacing: float = 1.0,
        pixel_size: float | tuple[float, ...] | None = None,
        center: float | None = None,
        *,
        angle_unit: str | None = None,
    ) -> None:
        self._build(
            angles, angle_unit, detectors, image_shape, detector_spacing, pixel_size, center
        )


class FanBeam(Circular):
    """A 2D fan-beam scan with a flat detector.

    Parameters
    ----------
    source_origin : float
        Distance from the source to the rotation axis.
    origin_detector : float, default 0
        Distance from the axis to the detector.
    pixel_size : float, optional
        By default the detector spacing at the axis, that is, divided by the magnification.
    angles, detectors, image_shape, detector_spacing, center, angle_unit
        As for `ParallelBeam`.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    >>> abba.FanBeam(angles, detectors=64, source_origin=200.0, origin_detector=200.0).pixel_size
    0.5
    """

    source_origin: float
    origin_detector: float

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        image_shape: int | Shape | None = None,
        detector_spacing: float = 1.0,
        pixel_size: float | tuple[float, ...] | None = None,
        center: float | None = None,
        *,
        source_origin: float,
        origin_detector: float = 0.0,
        angle_unit: str | None = None,
    ) -> None:
        self._build(
            angles,
            angle_unit,
            detectors,
            image_shape,
            detector_spacing,
            pixel_size,
            center,
            source_origin=source_origin,
            origin_detector=origin_detector,
        )


class ConeBeam(Circular):
    """A circular cone-beam scan with a flat detector. `from_vectors` gives any other path.

    Parameters
    ----------
    detectors : (rows, columns)
    image_shape : (z, y, x), optional
        By default the volume is as wide and as high as the detector at the axis.
    detector_spacing : float or (between rows, between columns), default 1
    center_row : float, optional
        The 0-based detector row that is level with the source; by default (rows - 1) / 2.
    angles, pixel_size, center, source_origin, origin_detector, angle_unit
        As for `FanBeam`.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    >>> abba.ConeBeam(angles, detectors=(16, 32), source_origin=500.0).image_shape
    (16, 32, 32)
    """

    source_origin: float
    origin_detector: float
    center_row: float
    _ndim = 3

    def __init__(
        self,
        angles: ArrayLike,
        detectors: tuple[int, int],
        image_shape: int | Shape | None = None,
        detector_spacing: float | tuple[float, float] = 1.0,
        pixel_size: float | tuple[float, ...] | None = None,
        center: float | None = None,
        *,
        source_origin: float,
        origin_detector: float = 0.0,
        center_row: float | None = None,
        angle_unit: str | None = None,
    ) -> None:
        self._build(
            angles,
            angle_unit,
            detectors,
            image_shape,
            detector_spacing,
            pixel_size,
            center,
            source_origin=source_origin,
            origin_detector=origin_detector,
            center_row=center_row,
        )


def fan_of(geometry: Circular) -> float:
    """The angle between neighbouring rays at the axis."""
    if not geometry.divergent:
        return 0.0
    distance = geometry._given["source_origin"] * geometry.magnification
    return float(np.ravel(geometry.detector_spacing)[-1] / distance)
