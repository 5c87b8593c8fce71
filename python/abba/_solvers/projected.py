"""The small problem of a hybrid method's step, as users' rules and callbacks see it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from abba._checks import Array

_LEAST_PENALTY = 1e-6  # of the first direction's; as in cpp/solver/projected.hpp


class Snapshot(NamedTuple):
    """A back end's small matrices after k steps. cpp/solver/problem.hpp explains them."""

    hessenberg: Array
    fit: Array
    penalty: Array | None
    directions: Array | None = None
    target: Array | None = None

    @classmethod
    def of(cls, given: Snapshot | tuple[Any, ...]) -> Snapshot:
        """The snapshot that a back end has given. A compiled one gives k, and then raw bytes."""
        if isinstance(given, Snapshot):
            return given
        k, *buffers = given
        shapes = (k + 1, k + 1), (k + 1, k + 1), (k, k), (k, k), (k,)
        parts = zip(buffers, shapes, strict=True)
        arrays: list[Any] = [np.frombuffer(x).reshape(shape).T if x else None for x, shape in parts]
        return cls(*arrays)


@dataclass(frozen=True, eq=False, repr=False)
class ProjectedProblem:
    """The problem of step k of a hybrid method: minimize ‖H y − β e₁‖² + λ² ‖y‖².

    Its solution y gives the image x0 + Z y, where Z holds the k directions of the Krylov space.
    With `L`, the penalty is λ² ‖L Z y‖². A function that is given as `regparam` gets this object,
    and a callback finds it as ``state.projected``. It stays valid after the solve.

    Each method takes one λ or an array of them, and returns as many results.

    Attributes
    ----------
    hessenberg : array, (k + 1, k)
        H. After a restart k counts from 1 again, or from the directions that were recycled.
    beta : float
        The norm of the first residual. For BA-GMRES and LSMR, that is of B (b − A x0).

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> A, B = abba.projectors(geometry)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> def own_gcv(projected):
    ...     lambdas = projected.singular_values[0] * np.geomspace(1e-6, 1, 200)
    ...     return lambdas[np.argmin(projected.gcv(lambdas))]
    >>> own = abba.ab_gmres(A, B, sinogram, regparam=own_gcv, stop=None, maxiter=20)
    >>> built_in = abba.ab_gmres(A, B, sinogram, regparam="gcv", stop=None, maxiter=20)
    >>> abba.rre(own.x, built_in.x) < 0.01
    True
    """

    hessenberg: Array
    beta: float
    _fit: Array  # [ρ e₁, F], where b − A x has the coordinates ρ e₁ − F y in an orthonormal basis
    _penalty: Array | None  # R, where ‖L Z y‖ = ‖R y‖

    @property
    def singular_values(self) -> Array:
        """Those of H, the largest first. With `L` they are the generalized ones of H and L Z."""
        return self._spectrum[0]

    def solution(self, regparam: ArrayLike) -> Array:
        """y, whose k values lie along the last axis."""
        return np.asarray(self._coefficients(regparam) @ self._spectrum[2].T)

    def residual_norm(self, regparam: ArrayLike) -> Any:
        """‖H y − β e₁‖, the one side of the L-curve."""
        along = self._spectrum[1]
        return np.hypot(norm(self._damping(regparam) * along[:-1], axis=-1), along[-1])

    def solution_norm(self, regparam: ArrayLike) -> Any:
        """‖y‖, or ‖L Z y‖ with `L`. It is the other side of the L-curve."""
        return norm(self._coefficients(regparam), axis=-1)

    def misfit(self, regparam: ArrayLike) -> Any:
        """‖b − A x‖. For AB-GMRES that is `residual_norm`, but BA-GMRES minimizes another norm."""
        return norm(self._fit[:, 0] - self.solution(regparam) @ self._fit[:, 1:].T, axis=-1)

    def gcv(self, regparam: ArrayLike, weight: float = 1.0) -> Any:
        """The GCV function ‖H y − β e₁‖² / trace(I − weight · H H_λ)², where y = H_λ β e₁."""
        fitted = np.sum(1 - self._damping(regparam), axis=-1)
        return (self.residual_norm(regparam) / (len(self.hessenberg) - weight * fitted)) ** 2

    def __repr__(self) -> str:
        return f"ProjectedProblem(k={self.hessenberg.shape[1]}, beta={self.beta:.6g})"

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array]:
        """The singular values, Uᵀ β e₁, and the matrix from V's coordinates to y."""
        inverse = np.eye(self.hessenberg.shape[1])
        if self._penalty is not None:
            R = self._penalty.copy()
            np.fill_diagonal(R, np.maximum(R.diagonal(), _LEAST_PENALTY * (R[0, 0] or 1)))
            inverse = np.linalg.inv(R)
        U, sigma, Vt = np.linalg.svd(self.hessenberg @ inverse)
        sigma.flags.writeable = False
        return sigma, self.beta * U[0], inverse @ Vt.T

    def _damping(self, regparam: ArrayLike) -> Array:
        """One minus the filter factors. A singular value of zero fits nothing."""
        lambdas = np.asarray(regparam, float)[..., None]
        length = np.hypot(self.singular_values, lambdas)
        return np.asarray(np.divide(lambdas, length, np.ones_like(length), where=length > 0) ** 2)

    def _coefficients(self, regparam: ArrayLike) -> Array:
        sigma, along, _ = self._spectrum
        length = np.hypot(sigma, np.asarray(regparam, float)[..., None])
        length[length == 0] = 1
        return np.asarray(sigma / length * (along[:-1] / length))


def problem_of(snapshot: Snapshot) -> ProjectedProblem:
    """The public form of a snapshot."""
    hessenberg = np.array(snapshot.hessenberg[:, 1:])
    hessenberg.flags.writeable = False  # or a rule could change what the callback sees
    beta = float(snapshot.hessenberg[0, 0])
    return ProjectedProblem(hessenberg, beta, snapshot.fit, snapshot.penalty)
