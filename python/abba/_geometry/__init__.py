"""Scan geometries: small immutable values that say where every ray runs."""

from abba._geometry.base import Geometry
from abba._geometry.circular import ConeBeam, FanBeam, ParallelBeam
from abba._geometry.from_astra import from_astra

__all__ = ["ConeBeam", "FanBeam", "Geometry", "ParallelBeam", "from_astra"]
