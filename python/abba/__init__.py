"""X-ray CT reconstruction with hybrid AB- and BA-GMRES.

`reconstruct` goes from a sinogram or a `load_scan` to an image. Below it are `projectors` and the
solvers `ab_gmres` and `ba_gmres`, which take any operators.
"""

from abba import frontend, prepare, reference
from abba._api.arrays import fbp, reconstruct
from abba._api.files import reconstruct_file, replay
from abba._api.loading import Scan, load_scan
from abba._api.previewing import Preview, preview
from abba._api.series import reconstruct_series
from abba._compat.pickles import accept_old_pickles as _accept_old_pickles
from abba._denoise.public import denoise
from abba._findings import Finding
from abba._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, from_astra
from abba._metrics import rre, ssim
from abba._monitor import Cancelled, Progress
from abba._operators import projectors
from abba._operators.base import Projector
from abba._operators.penalties import gradient
from abba._phantoms import add_noise, shepp_logan, shepp_logan_sinogram
from abba._pickling import pickle_by_public_names as _pickle_by_public_names
from abba._runtime import get_simd, get_threads, set_simd, set_threads
from abba._solvers.fa_gmres import fa_gmres
from abba._solvers.fista import fista
from abba._solvers.hybrid import ab_gmres, ba_gmres, lsmr, lsqr
from abba._solvers.mismatch import mismatch
from abba._solvers.projected import ProjectedProblem
from abba._solvers.result import History, Result, StackResult, State, Trial
from abba._version import __version__

__all__ = [
    "Cancelled",
    "ConeBeam",
    "FanBeam",
    "Finding",
    "Geometry",
    "History",
    "ParallelBeam",
    "Preview",
    "Progress",
    "ProjectedProblem",
    "Projector",
    "Result",
    "Scan",
    "StackResult",
    "State",
    "Trial",
    "__version__",
    "ab_gmres",
    "add_noise",
    "ba_gmres",
    "denoise",
    "fa_gmres",
    "fbp",
    "fista",
    "from_astra",
    "frontend",
    "get_simd",
    "get_threads",
    "gradient",
    "load_scan",
    "lsmr",
    "lsqr",
    "mismatch",
    "prepare",
    "preview",
    "projectors",
    "reconstruct",
    "reconstruct_file",
    "reconstruct_series",
    "reference",
    "replay",
    "rre",
    "set_simd",
    "set_threads",
    "shepp_logan",
    "shepp_logan_sinogram",
    "ssim",
]

_pickle_by_public_names(__name__)
_accept_old_pickles(Scan)
