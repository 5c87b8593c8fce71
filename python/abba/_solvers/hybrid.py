"""The public hybrid solvers. They differ in their algorithm alone, so one definition serves all."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from abba._checks import Shape
from abba._device.cuda import AnyArray
from abba._monitor import Listener
from abba._operators.foreign import OperatorLike
from abba._solvers import driver
from abba._solvers.algorithms import AB, BA, LSMR, LSQR, Algorithm
from abba._solvers.backend import Backend
from abba._solvers.device import choose_backend
from abba._solvers.options import Regparam, SolverOptions
from abba._solvers.result import Callback, Result
from abba._solvers.system import System
from abba._solvers.watcher import Watcher

_SUMMARIES = {
    AB: """Hybrid AB-GMRES: solve A B z = b, and return x = B z.

    It minimizes the true residual, and its basis is made of sinograms.""",
    BA: """Hybrid BA-GMRES: solve B A x = B b.

    Its basis is made of images, and it keeps their sinograms too.""",
    LSQR: """Plain or hybrid LSQR with reorthogonalization, using B in place of the transpose.

    A baseline: it is only sound if B is the transpose of A.""",
    LSMR: """Plain or hybrid LSMR with reorthogonalization, using B in place of the transpose.

    A baseline: it is only sound if B is the transpose of A. It then minimizes
    ‖B (A x - b)‖² + λ²‖x‖² over the Krylov space.""",
}

_DETAILS = """

    Parameters
    ----------
    A, B : operator
        The forward and the back projector: from `projectors`, or a dense or sparse matrix, a
        `LinearOperator`, anything with ``@``, or a function of a flat vector.
    b : array
        The data, shaped or flat. Its type sets the precision: float32 or float64.
    regparam : str, float, function or None, default "auto"
        How λ is chosen in each iteration: by the rule "auto", "lcurve", "gcv", "wgcv" (weighted
        GCV), "dp" or "optimal" (the least error, which needs `x_true`), or by a function that gets
        the `ProjectedProblem` and returns λ. A number is λ itself, and None does not regularize.
        With `prior` or `nonneg`, a number is the weight of the prior.
    stop : {"auto", "dp", "ncp", "rns"} or None, default "auto"
        None runs `maxiter` iterations. If either this or `regparam` is "auto", a second run on
        pure noise doubles the number of projections.
    maxiter : int, default 100
        Steps in all, whatever `restart` is.
    restart : int or "auto", optional
        Restart after this many steps, which bounds the memory. "auto" keeps a basis of up to 64 MB
        whole. Beyond that it picks a period and `recycle`, and shortens both as progress slows.
    x0 : array, optional
        The starting image; by default zero. The penalty acts on x - x0, so x0 changes the answer.
    noise_norm : float, optional
        ‖e‖, the norm of the noise in `b`, which "dp" needs. A prior's weight uses it if given.
    tau : float, default 1.02
        "dp" aims for a residual of ``tau * noise_norm``.
    tol : float, default 0.01
        The relative change at which "rns" and "auto" stop.
    x_true : array, optional
        If given, the history records the error.
    callback : function of `State`, optional
        Called after each iteration. Returning True stops the run.
    progress : bool or function, default False
        True shows a bar on stderr. A function is called with a `Progress` after each iteration.
    device : {"cpu", "cuda", "cuda:N"}, optional
        By default where `b` is, or else where the operators are.
    L : operator, optional
        Penalize λ²‖L x‖² instead of the norm of the Krylov coefficients. See `gradient`.
    prior : {"tv"}, optional
        Penalize the total variation, by reweighting.
    nonneg : bool, default False
        Hold the image at or above zero during the solve.
    image_shape : tuple, optional
        For operators that do not know it. "tv" needs it.
    weights : array, optional
        Like `b`, in proportion to 1 / variance. A weight of 0 leaves a ray out, whatever its value.
        The others are scaled to a mean of 1, and residuals and `noise_norm` are weighted with them.
    recycle : int, optional
        For AB and BA: keep a space of this many vectors across restarts, and regularize over all
        of it. 4 gives about the image of a run without restarts.

    Returns
    -------
    Result
        Its `warnings` say if it should not be trusted. The serious ones are Python warnings too.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> A, B = abba.projectors(geometry)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> result = NAME(A, B, sinogram, regparam="gcv", stop=None, maxiter=10)
    >>> result.x.shape, result.iterations, result.stop_reason
    ((64, 64), 10, 'maxiter')
    """


class Solver(Protocol):
    def __call__(
        self,
        A: OperatorLike,
        B: OperatorLike,
        b: AnyArray,
        regparam: Regparam = ...,
        stop: str | None = ...,
        maxiter: int = ...,
        restart: int | str | None = ...,
        x0: AnyArray | None = ...,
        noise_norm: float | None = ...,
        tau: float = ...,
        tol: float = ...,
        x_true: AnyArray | None = ...,
        callback: Callback | None = ...,
        progress: Listener = ...,
        device: str | None = ...,
        *,
        L: OperatorLike | None = ...,
        prior: str | None = ...,
        nonneg: bool = ...,
        image_shape: Shape | None = ...,
        weights: AnyArray | None = ...,
        recycle: int | None = ...,
    ) -> Result: ...


def define(
    path: str, algorithm: Algorithm, backend_for: Callable[..., Backend[Any, Any]] = choose_backend
) -> Solver:
    """The solver that will be known as `path`."""

    def solver(
        A: OperatorLike,
        B: OperatorLike,
        b: AnyArray,
        regparam: Regparam = "auto",
        stop: str | None = "auto",
        maxiter: int = 100,
        restart: int | str | None = None,
        x0: AnyArray | None = None,
        noise_norm: float | None = None,
        tau: float = 1.02,
        tol: float = 1e-2,
        x_true: AnyArray | None = None,
        callback: Callback | None = None,
        progress: Listener = False,
        device: str | None = None,
        *,
        L: OperatorLike | None = None,
        prior: str | None = None,
        nonneg: bool = False,
        image_shape: Shape | None = None,
        weights: AnyArray | None = None,
        recycle: int | None = None,
    ) -> Result:
        options = SolverOptions.among(locals())
        system = System(A, B, b, L, weights=weights, x0=x0, x_true=x_true, image_shape=image_shape)
        backend = backend_for(device, b, A, B)
        result = driver.solve(backend, algorithm, options, system, Watcher(callback, progress))
        return driver.warned_of(driver.with_hint_on_x0(result, options, x0))

    solver.__module__, _, solver.__name__ = path.rpartition(".")
    solver.__qualname__ = solver.__name__
    solver.__doc__ = _SUMMARIES[algorithm] + _DETAILS.replace("NAME", path)
    return solver


ab_gmres = define("abba.ab_gmres", AB)
ba_gmres = define("abba.ba_gmres", BA)
lsqr = define("abba.lsqr", LSQR)
lsmr = define("abba.lsmr", LSMR)
