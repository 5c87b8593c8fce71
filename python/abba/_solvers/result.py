"""What a solve gives back, and what a callback sees on the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._findings import Finding
from abba._notebook import card
from abba._solvers.projected import ProjectedProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class History:
    """One entry per iteration, as NumPy arrays.

    Attributes
    ----------
    residual_norm : array
        ‖b - A x_k‖, for every method.
    regparam : array
        λ, or 0 without regularization. Once a prior has taken over, its weight.
    error : array or None
        ‖x_k - x_true‖ / ‖x_true‖, if `x_true` was given.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> A, B = abba.projectors(geometry)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> abba.ab_gmres(A, B, sinogram, stop=None, maxiter=5).history.residual_norm.shape
    (5,)
    """

    residual_norm: Array
    regparam: Array
    error: Array | None


@dataclass(frozen=True)
class Trial:
    """One image that the default tried on a few slices, with every fifth view left out.

    Attributes
    ----------
    candidate : str
        Its name, which `reconstruct` takes as `candidate`.
    misfit : float
        By how much it missed the views that were left out, as a share of their size. Their own
        noise is part of it, so only the differences between candidates say which is better.
    chosen : bool
        Whether it made the image. That is the best one, or a weaker one that is nearly as good.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 20, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> result = abba.reconstruct(sinogram, geometry)
    >>> [trial.candidate for trial in result.trials if trial.chosen]
    ['iteration-2']
    """

    candidate: str
    misfit: float
    chosen: bool


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A reconstruction and how it came about.

    Attributes
    ----------
    x : array
        The image. It lives where `b` does, and is flat if `b` is flat or its shape is unknown.
    iterations : int
    stop_reason : str
        The stopping rule's name, "maxiter", "callback", "invariant_subspace" (the Krylov space
        has nothing more to give), "zero_residual" (x0 fits the data exactly), "diverged" (FISTA) or
        "direct" (FBP).
    regparam : float
        The last λ, or the weight of the prior.
    history : History
    relative_residual : float
        ‖b - A x‖ / ‖b‖. NaN for FBP, which makes no forward projection.
    noise_norm : float or None
        The estimated norm of the noise, model error included, if an "auto" rule ran.
    settings : dict
        The method and options that were used, including those that `reconstruct` chose.
    warnings : tuple of str
        What is doubtful about the result. `reconstruct` adds what is doubtful about the data, and
        any option that changed the method or had no effect.
    findings : tuple of Finding
        The same as data, in the same order, and any notes on what was done.
    noise, fbp_noise : float or None
        For a denoised image: how much a pixel would differ from scan to scan, as a standard
        deviation in the image's units, and the same for FBP with the Hann window.
    resolution, fbp_resolution : float or None
        For a denoised image: the full width at half maximum of a thin wire, in pixels. All four
        are measured in the middle of the middle slice.
    dimmed_below : float or None
        For a denoised image: faint grains that are narrower than so many pixels keep less than 70%
        of their contrast. It is at least 2, and None for an image under about 100 pixels across.
    trials : tuple of Trial
        The images that the default tried, in that order. It is empty if there was no choice.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> A, B = abba.projectors(geometry)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> abba.ab_gmres(A, B, sinogram).stop_reason
    'auto'
    """

    x: Any
    iterations: int
    stop_reason: str
    regparam: float
    history: History
    relative_residual: float
    noise_norm: float | None
    settings: dict[str, Any]
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    noise: float | None = None
    fbp_noise: float | None = None
    resolution: float | None = None
    fbp_resolution: float | None = None
    dimmed_below: float | None = None
    trials: tuple[Trial, ...] = ()

    def plot(self) -> Figure:
        """Draw the image and the history in a new pyplot figure, and return that."""
        from abba._pictures import plot_result

        return plot_result(self.x, [self.history], repr(self))

    def __repr__(self) -> str:
        return (
            f"Result({self.settings['method']}, {self.iterations} iterations, stop_reason="
            f"{self.stop_reason!r}, regparam={self.regparam:.3g}, relative_residual="
            f"{self.relative_residual:.3g})"
        )

    def _repr_html_(self) -> str:
        return _card(self, self.stop_reason)


@dataclass(frozen=True, eq=False, repr=False)
class StackResult:
    """Slices that were reconstructed independently.

    It has the attributes of `Result`, with one entry per slice, except for those below.

    Attributes
    ----------
    x : array, (slices, y, x)
    settings, warnings, findings, noise, fbp_noise, resolution, fbp_resolution, dimmed_below, trials
        As in `Result`; they hold for all slices.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> stack = abba.reconstruct(np.stack([sinogram] * 3, axis=1), geometry)
    >>> stack.x.shape, stack.stop_reason
    ((3, 64, 64), ('auto', 'auto', 'auto'))
    """

    x: Any
    iterations: Array
    stop_reason: tuple[str, ...]
    regparam: Array
    history: tuple[History, ...]
    relative_residual: Array
    noise_norm: Array | None
    settings: dict[str, Any]
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    noise: float | None = None
    fbp_noise: float | None = None
    resolution: float | None = None
    fbp_resolution: float | None = None
    dimmed_below: float | None = None
    trials: tuple[Trial, ...] = ()

    def plot(self) -> Figure:
        """Draw the middle slice and all histories in a new pyplot figure, and return that."""
        from abba._pictures import plot_result

        return plot_result(self.x, self.history, repr(self))

    def __repr__(self) -> str:
        return (
            f"StackResult({self.settings['method']}, {len(self.history)} slices, "
            f"{self.iterations.min()} to {self.iterations.max()} iterations)"
        )

    def _repr_html_(self) -> str:
        return _card(self, ", ".join(sorted(set(self.stop_reason))))


def _card(result: Result | StackResult, stop_reason: str) -> str:
    image = np.asarray(cuda.to_host(result.x))
    facts = {
        "x": f"{image.shape}, from {image.min():.3g} to {image.max():.3g}",
        "method": result.settings["method"],
        "iterations": result.iterations,
        "stop_reason": stop_reason,
        "regparam": result.regparam,
        "relative_residual": result.relative_residual,
    }
    if candidate := result.settings.get("candidate"):
        facts["candidate"] = candidate
    if result.noise is not None:
        facts["noise"] = f"{result.noise:.3g}; FBP's is {result.fbp_noise:.3g}"
        facts["resolution"] = (
            f"{result.resolution:.2f} pixels; FBP's is {result.fbp_resolution:.2f}"
        )
    return card(type(result).__name__, facts, image, result.warnings)


def stack_results(x: object, slices: list[Result]) -> StackResult:
    def each(name: str) -> list[Any]:
        return [getattr(result, name) for result in slices]

    return StackResult(
        x=x,
        iterations=np.array(each("iterations")),
        stop_reason=tuple(each("stop_reason")),
        regparam=np.array(each("regparam")),
        history=tuple(each("history")),
        relative_residual=np.array(each("relative_residual")),
        noise_norm=None if None in each("noise_norm") else np.array(each("noise_norm")),
        settings=slices[0].settings,
    )


@dataclass(eq=False)
class State:
    """What a callback is given after each iteration. Returning True stops the run.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    residual_norm, regparam, error
        The latest entries of the `History`.
    row : int or None
        In a stack, the slice that this is about.
    x : array
        The iterate. It is formed on demand, so read it inside the callback. For AB-GMRES that
        costs one application of B.
    projected : ProjectedProblem or None
        The small problem that this step has solved. Read it inside the callback too; it can then
        be kept. FA-GMRES, FISTA and the rounds of a prior have none.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> A, B = abba.projectors(geometry)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> abba.ab_gmres(A, B, sinogram, callback=lambda state: state.iteration == 3).iterations
    3
    """

    iteration: int
    residual_norm: float
    regparam: float
    error: float | None
    _image: Callable[[], object] = field(repr=False)
    row: int | None = None
    _projected: Callable[[], ProjectedProblem] | None = field(default=None, repr=False)

    @property
    def projected(self) -> ProjectedProblem | None:
        return None if self._projected is None else self._projected()

    @property
    def x(self) -> Any:
        # Before Python 3.12, `cached_property` has one lock for all states, and so for all slices.
        if "_x" not in vars(self):
            self._x = self._image()
        return self._x

    @x.setter
    def x(self, image: Any) -> None:
        self._x = image


Callback = Callable[[State], object]


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r} but must be a function of the solver's state")
