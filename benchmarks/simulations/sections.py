"""Tilt series of flat sections that are wider than the detector, as in electron tomography."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simulations import spheres


@dataclass(frozen=True)
class Section:
    """An even layer with faint balls in it, and dense beads on its faces."""

    seed: int = 0
    thickness: int = 30
    shape: tuple[int, int] = (32, 128)  # of a frame
    most: float = 60  # degrees, to either side
    step: float = 3
    beads: int = 10
    layer: float = 0.4  # its attenuation at no tilt
    jitter: float = 0.0  # pixels rms, along each axis
    photons: float = 3000

    @property
    def degrees(self) -> Any:
        return np.arange(-self.most, self.most + self.step / 2, self.step)

    @property
    def shifts(self) -> Any:
        """The columns and rows by which each view shows the section further on."""
        return np.random.default_rng([self.seed, 1]).normal(0, self.jitter, (len(self.degrees), 2))

    @property
    def balls(self) -> Any:
        random, (rows, columns), half = (
            np.random.default_rng(self.seed),
            self.shape,
            self.thickness / 2,
        )
        count, reach = rows * columns // 120, np.array([1.3 * columns, half / 2, 0.7 * rows])
        sizes = random.uniform(half / 6, half / 2, (count, 1))
        faint = np.hstack(
            [random.uniform(-reach, reach, (count, 3)), sizes, np.full_like(sizes, 0.008)]
        )
        beads = random.uniform(-0.7 * reach, 0.7 * reach, (self.beads, 3))
        beads[:, 1] = random.choice([3 - half, half - 3], self.beads)
        return np.vstack([faint, np.hstack([beads, np.tile([2.2, 0.1], (self.beads, 1))])])

    def truth(self) -> Any:
        """The true image as a stack of slices, whose y falls from row to row."""
        rows, columns = self.shape
        balls = spheres.volume(self.balls, (rows, self.thickness, columns))
        return self.layer / self.thickness + balls[:, ::-1]

    def save(self, path: Path) -> Path:
        """Save its counts and angles, without a flat."""
        rays = spheres.frames(self.balls, self.degrees, self.shape, fine=1, shifts=self.shifts)
        rays += self.layer / np.cos(np.deg2rad(self.degrees))[:, None, None]
        counts = np.random.default_rng([self.seed, 2]).poisson(self.photons * np.exp(-rays))
        np.savez(path, projections=counts.astype("f4"), angles=self.degrees)
        return path
