"""The public face of FISTA with a filtered back projector."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from abba import _checks
from abba._checks import Shape
from abba._device.cuda import AnyArray
from abba._monitor import Listener
from abba._operators.foreign import OperatorLike
from abba._solvers import driver
from abba._solvers.algorithms import FISTA
from abba._solvers.backend import Backend
from abba._solvers.bounds import Bounds, as_bounds
from abba._solvers.denoiser import Denoise
from abba._solvers.device import choose_backend
from abba._solvers.options import SolverOptions
from abba._solvers.penalty import FISTA_STEPS, Penalty
from abba._solvers.result import Callback, Result
from abba._solvers.stage import Proximal
from abba._solvers.system import System
from abba._solvers.watcher import Watcher

_SHARP = 1e30  # the stiffness of total variation without rounding

_DOC = """FISTA: x ← prox(x + F (b - A x)) with momentum, where F is a filtered back projector.

    This is the solver of `reconstruct` with a prior, which also chooses F's window, the weight and
    the support.

    Parameters
    ----------
    A, F, b, support
        As for `fa_gmres`. Outside the support, x is zero. Where the support is negative, the prior
        counts the step down to that zero, as befits a pixel that is known to be empty.
    weight : float
        Of the total variation, in the units of x; of ‖D x‖² / 2; or the denoiser's sigma.
    prior : "tv", None or function, default "tv"
        None penalizes the squared gradient. A function is called as ``prior(image, weight)``.
    nonneg : bool, default False
    bounds : (low, high), optional
        The least and the greatest value within the support. None leaves one open.
    rounding : float, default 0
        Total variation treats gradients below this as quadratic.
    stop : "auto" or None
        "auto" stops when a step changes x by less than 0.3 `tol`, or after 1 / `tol` steps.
    weights, maxiter, tol, x0, x_true, callback, progress, device, image_shape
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
    >>> NAME(*abba.projectors(geometry, "filtered"), sinogram, 0.01, nonneg=True).stop_reason
    'auto'
    """


class ProximalSolver(Protocol):
    def __call__(
        self,
        A: OperatorLike,
        F: OperatorLike,
        b: AnyArray,
        weight: float,
        *,
        prior: str | Denoise | None = ...,
        nonneg: bool = ...,
        bounds: Bounds | str | None = ...,
        rounding: float = ...,
        support: AnyArray | None = ...,
        weights: AnyArray | None = ...,
        stop: str | None = ...,
        maxiter: int = ...,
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
) -> ProximalSolver:
    """The solver that will be known as `path`."""

    def fista(
        A: OperatorLike,
        F: OperatorLike,
        b: AnyArray,
        weight: float,
        *,
        prior: str | Denoise | None = "tv",
        nonneg: bool = False,
        bounds: Bounds | str | None = None,
        rounding: float = 0.0,
        support: AnyArray | None = None,
        weights: AnyArray | None = None,
        stop: str | None = "auto",
        maxiter: int = 100,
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
        rounding = _checks.number("rounding", rounding, least=0)
        options = SolverOptions.among(locals() | {"regparam": weight})
        term = Proximal(stiffness=weight)
        if prior == "tv":
            stiffness = weight / rounding if rounding else _SHARP * (weight > 0)
            term = Proximal(stiffness, radius=weight)
        denoise = prior if callable(prior) else None
        ends = None if bounds is None else as_bounds("bounds", bounds)
        penalty = Penalty(term, weight, support, FISTA_STEPS, denoise=denoise, bounds=ends)
        system = System(
            A, F, b, penalty=penalty, weights=weights, x0=x0, x_true=x_true, image_shape=image_shape
        )
        backend = backend_for(device, b, A, F)
        result = driver.solve(backend, FISTA, options, system, Watcher(callback, progress))
        return driver.warned_of(result)

    fista.__module__, fista.__qualname__ = path.rpartition(".")[::2]
    fista.__doc__ = _DOC.replace("NAME", path)
    return fista


fista = define("abba.fista")
