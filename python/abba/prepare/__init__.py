"""From raw projections to a sinogram. `abba.load_scan` applies these steps in this order.

Each takes (views, columns) or (views, rows, columns) and returns a new array.
"""

from abba.prepare._center import find_center
from abba.prepare._corrections import (
    bin_pixels,
    flat_field,
    remove_rings,
    repair,
    to_attenuation,
)
from abba.prepare._levels import is_intensity, open_beam_level

__all__ = [
    "bin_pixels",
    "find_center",
    "flat_field",
    "is_intensity",
    "open_beam_level",
    "remove_rings",
    "repair",
    "to_attenuation",
]
