"""The iterations that every back end offers, and what sets them apart outside their loops."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Algorithm:
    name: str  # that the core knows it by
    # It chooses λ and estimates the noise by itself, and takes a prior by reweighting. The others
    # need a filtered back projector, and are given their `Penalty`.
    hybrid: bool
    krylov: bool = True  # it holds a basis, which grows by a sinogram with each step
    basis_of_images: bool = True  # and by an image too
    recycles: bool = False
    longest_cycle: int | None = None  # the steps after which it restarts unasked
    work_sinograms: int = 3  # beside any basis: the residual, work vectors and padded copies
    work_images: int = 3


AB = Algorithm("ab", hybrid=True, basis_of_images=False, recycles=True)
BA = Algorithm("ba", hybrid=True, recycles=True)
LSQR = Algorithm("lsqr", hybrid=True)
LSMR = Algorithm("lsmr", hybrid=True)
REWEIGHTED = Algorithm("reweighted", hybrid=True)  # the second stage of those four, for a prior
# It seldom takes 12 steps, and loses little by a restart. Its support and stencil are images.
FA = Algorithm("fa", hybrid=False, longest_cycle=12, work_images=9)
FISTA = Algorithm("fista", hybrid=False, krylov=False, work_sinograms=4, work_images=15)
