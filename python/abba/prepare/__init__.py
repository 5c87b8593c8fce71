"""From raw projections to a sinogram. `abba.load_scan` applies those steps that a scan needs.

Each takes (views, columns) or (views, rows, columns) and returns a new array.
"""

from abba._diagnose.center import find_center
from abba._diagnose.levels import is_intensity, open_beam_level
from abba.prepare._attenuation import to_attenuation
from abba.prepare._binning import bin_pixels
from abba.prepare._flat_field import flat_field, interpolated_flat_field
from abba.prepare._hardening import correct_hardening, fit_hardening
from abba.prepare._hits import remove_hits
from abba.prepare._level import level_beam
from abba.prepare._repair import repair
from abba.prepare._rings import remove_rings, remove_stripes
from abba.prepare._roll import straighten
from abba.prepare._views import drop_bad_views

__all__ = [
    "bin_pixels",
    "correct_hardening",
    "drop_bad_views",
    "find_center",
    "fit_hardening",
    "flat_field",
    "interpolated_flat_field",
    "is_intensity",
    "level_beam",
    "open_beam_level",
    "remove_hits",
    "remove_rings",
    "remove_stripes",
    "repair",
    "straighten",
    "to_attenuation",
]
