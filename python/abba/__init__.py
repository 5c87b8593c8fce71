"""X-ray CT reconstruction with hybrid AB- and BA-GMRES."""

from abba import reference
from abba._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, from_astra
from abba._metrics import rre, ssim
from abba._operators import projectors
from abba._operators.base import Projector
from abba._operators.penalties import gradient
from abba._phantoms import add_noise, shepp_logan, shepp_logan_sinogram
from abba._runtime import get_simd, get_threads, set_simd, set_threads
from abba._solvers.methods import ab_gmres, ba_gmres, lsmr, lsqr
from abba._solvers.mismatch import mismatch
from abba._solvers.result import History, Result, StackResult, State
