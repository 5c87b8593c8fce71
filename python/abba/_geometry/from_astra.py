"""Reading ASTRA's geometry dicts. `Geometry.to_astra` is the way back."""

from __future__ import annotations

from typing import Any

import numpy as np

from abba import _checks
from abba._geometry.base import Geometry
from abba._geometry.circular import ConeBeam, FanBeam, ParallelBeam

_KINDS = {"parallel": 2, "fanflat": 2, "parallel3d": 3, "cone": 3}


def from_astra(proj_geom: dict[str, Any], vol_geom: dict[str, Any]) -> Geometry:
    """The geometry that ASTRA's two dicts describe. ASTRA itself is not needed.

    Parameters
    ----------
    proj_geom : dict
        Of type parallel, fanflat, parallel3d or cone, or the ``_vec`` form of one of them.
    vol_geom : dict
        Its window may be off-centre and its pixels need not be square.

    Notes
    -----
    ASTRA stores 3D projections as (rows, angles, columns) and abba as (angles, rows, columns).

    Examples
    --------
    >>> import abba
    >>> geometry = abba.ParallelBeam([0.0, 1.0], detectors=8)
    >>> abba.from_astra(*geometry.to_astra()) == geometry
    True
    """
    if not isinstance(proj_geom, dict) or "type" not in proj_geom:
        raise ValueError("proj_geom is not an ASTRA projection geometry; pass it before vol_geom")
    kind = proj_geom["type"]
    _checks.choice("proj_geom['type']", kind, [*_KINDS, *(f"{name}_vec" for name in _KINDS)])
    try:
        return _convert(kind, proj_geom, vol_geom)
    except KeyError as missing:
        raise ValueError(f"an ASTRA {kind} geometry needs the field {missing}") from None


def _convert(kind: str, scan: dict[str, Any], volume: dict[str, Any]) -> Geometry:
    ndim = _KINDS[kind.removesuffix("_vec")]
    if ndim == 2 and "GridSliceCount" in volume:
        raise ValueError(f"vol_geom is 3D but proj_geom is {kind}, which is 2D")
    shape = tuple(int(volume[f"Grid{name}Count"]) for name in ("Slice", "Row", "Col")[-ndim:])
    window = volume.get("option", volume.get("options", {}))
    low, high = (
        np.array(
            [
                window.get(f"Window{end}{axis}", sign * size / 2)
                for axis, size in zip("ZYX"[-ndim:], shape, strict=True)
            ]
        )
        for end, sign in (("Min", -1), ("Max", 1))
    )
    grid: dict[str, Any] = {"image_shape": shape, "pixel_size": tuple((high - low) / shape)}
    if np.allclose(grid["pixel_size"], grid["pixel_size"][0], rtol=1e-12, atol=0):
        grid["pixel_size"] = grid["pixel_size"][0]
    if ndim == 2:
        grid["detectors"] = int(scan["DetectorCount"])
    else:
        grid["detectors"] = (int(scan["DetectorRowCount"]), int(scan["DetectorColCount"]))

    if kind.endswith("_vec"):
        vectors = scan["Vectors"]
    elif kind == "parallel3d":
        flat = ParallelBeam(scan["ProjectionAngles"], 1, detector_spacing=scan["DetectorSpacingX"])
        parts = np.zeros((len(flat.vectors), 4, 3))
        parts[:, :3, :2] = flat.vectors.reshape(-1, 3, 2)
        parts[:, 3, 2] = scan["DetectorSpacingY"]
        vectors = parts.reshape(-1, 12)
    else:
        circle = _circular(kind, scan, grid)
        if not (low + high).any():
            return circle
        vectors = circle.vectors
    divergent = not kind.startswith("parallel")
    return Geometry(vectors, divergent=divergent, image_center=tuple((low + high) / 2), **grid)


def _circular(kind: str, scan: dict[str, Any], grid: dict[str, Any]) -> Geometry:
    angles = scan["ProjectionAngles"]
    if kind == "parallel":
        return ParallelBeam(angles, detector_spacing=scan["DetectorWidth"], **grid)
    distances = {
        "source_origin": scan["DistanceOriginSource"],
        "origin_detector": scan["DistanceOriginDetector"],
    }
    if kind == "fanflat":
        return FanBeam(angles, detector_spacing=scan["DetectorWidth"], **grid, **distances)
    spacing = (scan["DetectorSpacingY"], scan["DetectorSpacingX"])
    return ConeBeam(angles, detector_spacing=spacing, **grid, **distances)
