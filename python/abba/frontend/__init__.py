"""What a program needs to put a face on abba: a command line, a window or a notebook widget.

The `abba` command and its viewer are built from this module and the names in `abba` itself, and
from nothing else.
"""

from abba._pickling import pickle_by_public_names as _pickle_by_public_names
from abba._pictures.page import Panel, save_page
from abba.frontend._flags import flags, from_flags, to_flags
from abba.frontend._forecast import Forecast, count_slices, forecast
from abba.frontend._gpu import GpuTest
from abba.frontend._installation import installation
from abba.frontend._options import (
    Option,
    check_options,
    method_titles,
    options,
    options_to_repeat,
    overriding,
)
from abba.frontend._outputs import check_output, output_formats, replacing, report_of
from abba.frontend._phase import PhaseTrials, phase_trials
from abba.frontend._pictures import beside_fbp, display_range, porous_rock, save_images
from abba.frontend._section import Section, section
from abba.frontend._stored import StoredFrames, StoredView, describe, stored_frames, stored_view
from abba.frontend._text import UnreadableError, listening, printable, read_text, readable_size

__all__ = [
    "Forecast",
    "GpuTest",
    "Option",
    "Panel",
    "PhaseTrials",
    "Section",
    "StoredFrames",
    "StoredView",
    "UnreadableError",
    "beside_fbp",
    "check_options",
    "check_output",
    "count_slices",
    "describe",
    "display_range",
    "flags",
    "forecast",
    "from_flags",
    "installation",
    "listening",
    "method_titles",
    "options",
    "options_to_repeat",
    "output_formats",
    "overriding",
    "phase_trials",
    "porous_rock",
    "printable",
    "read_text",
    "readable_size",
    "replacing",
    "report_of",
    "save_images",
    "save_page",
    "section",
    "stored_frames",
    "stored_view",
    "to_flags",
]

_pickle_by_public_names(__name__)
