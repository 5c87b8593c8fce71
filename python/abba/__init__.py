"""X-ray CT reconstruction with hybrid AB- and BA-GMRES.

`reconstruct` goes from a sinogram or a `load_scan` to an image. Below it are `projectors` and the
solvers `ab_gmres` and `ba_gmres`, which take any operators.
"""

from abba import _moved, prepare, reference
from abba._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, from_astra
from abba._metrics import rre, ssim
from abba._operators import projectors
from abba._operators.base import Projector
from abba._operators.penalties import gradient
from abba._phantoms import add_noise, shepp_logan, shepp_logan_sinogram
from abba._reconstruct.api import fbp, reconstruct, reconstruct_file
from abba._reconstruct.series_api import reconstruct_series
from abba._runtime import get_simd, get_threads, set_simd, set_threads
from abba._scans.load import load_scan
from abba._scans.scan import Scan
from abba._solvers.filtered import fa_gmres
from abba._solvers.fista import fista
from abba._solvers.methods import ab_gmres, ba_gmres, lsmr, lsqr
from abba._solvers.mismatch import mismatch
from abba._solvers.result import History, Result, StackResult, State
from abba._version import __version__

__all__ = [
    "ConeBeam",
    "FanBeam",
    "Geometry",
    "History",
    "ParallelBeam",
    "Projector",
    "Result",
    "Scan",
    "StackResult",
    "State",
    "__version__",
    "ab_gmres",
    "add_noise",
    "ba_gmres",
    "fa_gmres",
    "fbp",
    "fista",
    "from_astra",
    "get_simd",
    "get_threads",
    "gradient",
    "load_scan",
    "lsmr",
    "lsqr",
    "mismatch",
    "prepare",
    "projectors",
    "reconstruct",
    "reconstruct_file",
    "reconstruct_series",
    "reference",
    "rre",
    "set_simd",
    "set_threads",
    "shepp_logan",
    "shepp_logan_sinogram",
    "ssim",
]

# Pickles name a class by its module. With the public name there, private modules are free to move.
for _public in (globals()[_name] for _name in __all__):
    if callable(_public):
        _public.__module__ = __name__
_moved.keep_old_paths()
