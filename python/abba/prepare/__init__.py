"""From raw projections to a sinogram. `abba.load_scan` applies those steps that a scan needs.

Each takes (views, columns) or (views, rows, columns) and returns a new array.
"""

from abba._corrections.attenuation import to_attenuation
from abba._corrections.binning import bin_pixels
from abba._corrections.flat_field import flat_field, interpolated_flat_field
from abba._corrections.hardening import correct_hardening
from abba._corrections.hits import remove_hits
from abba._corrections.phase import retrieve_phase
from abba._corrections.repair import repair
from abba._corrections.rings import remove_rings
from abba._corrections.roll import straighten
from abba._corrections.stripes import remove_stripes
from abba._diagnose.beam.margins import is_intensity, open_beam_level
from abba._diagnose.geometry.center import find_center
from abba._pickling import pickle_by_public_names as _pickle_by_public_names
from abba.prepare._measuring import drop_bad_views, fit_hardening, level_beam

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
    "retrieve_phase",
    "straighten",
    "to_attenuation",
]

_pickle_by_public_names(__name__)
