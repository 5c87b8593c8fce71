"""The same solvers in plain NumPy, written to be read beside the paper.

They take the same arguments and return the same `Result`. They compute in float64 and are slow.

Their iterations, rules for λ, stopping rules and priors are their own. What comes before and after
an iteration is shared with the compiled solvers: the checks of arguments, the scaling of the rays'
weights, the length of a cycle, the coefficients of FA-GMRES's preconditioner, the handover from a
first stage to a prior, and the findings. The denoiser shares its constants and the measurement of
its noise sample.
"""

from abba._denoise.public import define as _define_denoiser
from abba._solvers import algorithms as _algorithms
from abba._solvers.fa_gmres import define as _define_filtered
from abba._solvers.fista import define as _define_fista
from abba._solvers.hybrid import define as _define
from abba.reference._backend import reference_backend as _backend_for
from abba.reference._denoise import passes as _passes

__all__ = ["ab_gmres", "ba_gmres", "denoise", "fa_gmres", "fista", "lsmr", "lsqr"]

ab_gmres = _define("abba.reference.ab_gmres", _algorithms.AB, _backend_for)
ba_gmres = _define("abba.reference.ba_gmres", _algorithms.BA, _backend_for)
denoise = _define_denoiser("abba.reference.denoise", _passes)
fa_gmres = _define_filtered("abba.reference.fa_gmres", _backend_for)
fista = _define_fista("abba.reference.fista", _backend_for)
lsqr = _define("abba.reference.lsqr", _algorithms.LSQR, _backend_for)
lsmr = _define("abba.reference.lsmr", _algorithms.LSMR, _backend_for)
