"""The same solvers in plain NumPy, written to be read beside the paper.

They take the same arguments and return the same `Result`. They share the checks of arguments with
the compiled solvers, and none of the arithmetic. They compute in float64 and are slow.
"""

from abba._solvers.filtered import define as _define_filtered
from abba._solvers.fista import define as _define_fista
from abba._solvers.methods import define as _define
from abba.reference._backend import reference_backend as _backend_for

__all__ = ["ab_gmres", "ba_gmres", "fa_gmres", "fista", "lsmr", "lsqr"]

ab_gmres = _define("abba.reference.ab_gmres", "ab", _backend_for)
ba_gmres = _define("abba.reference.ba_gmres", "ba", _backend_for)
fa_gmres = _define_filtered("abba.reference.fa_gmres", _backend_for)
fista = _define_fista("abba.reference.fista", _backend_for)
lsqr = _define("abba.reference.lsqr", "lsqr", _backend_for)
lsmr = _define("abba.reference.lsmr", "lsmr", _backend_for)
