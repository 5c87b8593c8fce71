"""The steps from a detector's readings to attenuation, one to a file.

`contract.py` says what a step offers. The functions for arrays are public through `abba.prepare`.
"""

from abba._corrections.align import Align
from abba._corrections.attenuation import TakeLog
from abba._corrections.beam import LevelBeam
from abba._corrections.contract import Correction
from abba._corrections.curved import Flatten
from abba._corrections.flat_field import FlatField
from abba._corrections.gaps import FillRows, MarkGaps
from abba._corrections.hardening import UndoHardening
from abba._corrections.hits import RemoveHits
from abba._corrections.metal import UndoMetal
from abba._corrections.phase import RetrievePhase
from abba._corrections.repair import Repair
from abba._corrections.rings import RemoveRings
from abba._corrections.roll import Straighten
from abba._corrections.scatter import RemoveScatter
from abba._corrections.shifts import UndoShifts
from abba._corrections.stripes import RemoveStripes
from abba._corrections.views import SkipViews

# In the order in which they are applied.
STEPS: tuple[type[Correction], ...] = (
    MarkGaps,
    FlatField,
    SkipViews,
    TakeLog,
    Repair,
    FillRows,
    LevelBeam,
    RemoveHits,
    RemoveStripes,
    UndoShifts,
    Align,
    Straighten,
    RemoveRings,
    RetrievePhase,
    RemoveScatter,
    UndoHardening,
    UndoMetal,
    Flatten,
)
