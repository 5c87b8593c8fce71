"""The public face of FA-GMRES."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from abba import _checks
from abba._checks import Shape
from abba._device.cuda import AnyArray
from abba._monitor import Listener
from abba._operators.foreign import OperatorLike
from abba._solvers import driver
from abba._solvers.algorithms import FA
from abba._solvers.backend import Backend
from abba._solvers.device import choose_backend
from abba._solvers.options import SolverOptions
from abba._solvers.penalty import FA_STEPS, Penalty, preconditioned
from abba._solvers.result import Callback, Result
from abba._solvers.system import System
from abba._solvers.watcher import Watcher

_DOC = """FA-GMRES: solve (F A + weight DᵀD) x = F b, where F is a filtered back projector.

    D takes the differences between neighbouring pixels of a slice. This is the solver of
    `reconstruct`, which also chooses F's window, the weight and the support.

    Parameters
    ----------
    A, F : operator
        As for `ab_gmres`. F A must be near the identity on what the data determine.
    b : array
    weight : float
        Detail with a period of 2π √weight pixels is halved.
    support : array, optional
        Like the image. Where it is zero, x stays at `x0`. Elsewhere it multiplies F.
    stop : "auto" or None
        "auto" stops when the preconditioned residual has fallen to `tol` of its start, or after
        0.1 / `tol` steps.
    restart : int, optional
        By default 12. It bounds the memory, and does not change the solution.
    maxiter, tol, x0, x_true, callback, progress, device, image_shape
        As for `ab_gmres`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 90, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> NAME(*abba.projectors(geometry, "filtered"), sinogram, 0.2).stop_reason
    'auto'
    """


class FilteredSolver(Protocol):
    def __call__(
        self,
        A: OperatorLike,
        F: OperatorLike,
        b: AnyArray,
        weight: float,
        *,
        support: AnyArray | None = ...,
        stop: str | None = ...,
        maxiter: int = ...,
        restart: int | None = ...,
        tol: float = ...,
        x0: AnyArray | None = ...,
        x_true: AnyArray | None = ...,
        callback: Callback | None = ...,
        progress: Listener = ...,
        device: str | None = ...,
        image_shape: Shape | None = ...,
    ) -> Result: ...


def define(
    path: str, backend_for: Callable[..., Backend[Any, Any]] = choose_backend
) -> FilteredSolver:
    """The solver that will be known as `path`."""

    def fa_gmres(
        A: OperatorLike,
        F: OperatorLike,
        b: AnyArray,
        weight: float,
        *,
        support: AnyArray | None = None,
        stop: str | None = "auto",
        maxiter: int = 100,
        restart: int | None = None,
        tol: float = 1e-2,
        x0: AnyArray | None = None,
        x_true: AnyArray | None = None,
        callback: Callback | None = None,
        progress: Listener = False,
        device: str | None = None,
        image_shape: Shape | None = None,
    ) -> Result:
        _checks.choice("stop", stop, ("auto", None))
        weight = _checks.number("weight", weight, least=0)
        backend = backend_for(device, b, A, F)
        options = SolverOptions.among(locals() | {"regparam": weight})
        penalty = Penalty(preconditioned(weight), weight, support, FA_STEPS)
        system = System(A, F, b, penalty=penalty, x0=x0, x_true=x_true, image_shape=image_shape)
        result = driver.solve(backend, FA, options, system, Watcher(callback, progress))
        return driver.with_hint_on_x0(result, options, x0)

    fa_gmres.__module__, fa_gmres.__qualname__ = path.rpartition(".")[::2]
    fa_gmres.__doc__ = _DOC.replace("NAME", path)
    return fa_gmres


fa_gmres = define("abba.fa_gmres")
