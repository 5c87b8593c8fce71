"""From raw projections to a sinogram. `abba.load_scan` applies these steps in this order.

Each takes (views, columns) or (views, rows, columns) and returns a new array.
"""

from abba._diagnose.center import find_center
from abba._diagnose.levels import is_intensity, open_beam_level
from abba.prepare._attenuation import to_attenuation
from abba.prepare._binning import bin_pixels
from abba.prepare._flat_field import flat_field
from abba.prepare._repair import repair
from abba.prepare._rings import remove_rings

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
