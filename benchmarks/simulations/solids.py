"""Objects made of cylinders and boxes, and their exact line integrals.

Lengths are in half widths of the detector at the axis. Nothing here uses abba's projectors.
"""

from dataclasses import dataclass, replace

import numpy as np

ENDLESS = (-1e3, 1e3)


@dataclass(frozen=True)
class Solid:
    """An elliptic cylinder or a box along z: its middle, half axes, density and turn in radians."""

    x: float
    y: float
    a: float
    b: float
    density: float
    turn: float = 0.0
    box: bool = False
    heights: tuple = ENDLESS

    def local(self, x, y):
        """A vector in the frame where the solid is the unit disc or square."""
        cos, sin = np.cos(self.turn), np.sin(self.turn)
        return (x * cos + y * sin) / self.a, (y * cos - x * sin) / self.b

    def crossing(self, start, ahead):
        """Where rays in the plane enter and leave it, as multiples of `ahead`."""
        (p, q), (dp, dq) = self.local(start[0] - self.x, start[1] - self.y), self.local(*ahead)
        if self.box:
            (p0, p1), (q0, q1) = between(p, dp, -1, 1), between(q, dq, -1, 1)
            return np.maximum(p0, q0), np.minimum(p1, q1)
        speed = dp**2 + dq**2
        middle = -(p * dp + q * dq) / speed
        half = np.sqrt(np.maximum(speed - (p * dq - q * dp) ** 2, 0)) / speed
        return middle - half, middle + half

    def holds(self, x, y):
        p, q = self.local(x - self.x, y - self.y)
        return np.maximum(abs(p), abs(q)) < 1 if self.box else p**2 + q**2 < 1


def between(start, step, low, high):
    step = np.where(abs(step) < 1e-9, 1e-9, step)
    first, second = (low - start) / step, (high - start) / step
    return np.minimum(first, second), np.maximum(first, second)


def disc(x, y, radius, density):
    return Solid(x, y, radius, radius, density)


def box(x, y, a, b, density, turn=0.0):
    return Solid(x, y, a, b, density, turn, box=True)


def tube(x, y, radius, wall, density):
    return [disc(x, y, radius, density), disc(x, y, radius - wall, -density)]


def turned(solids, angle, x=0.0, y=0.0):
    """The solids turned about the axis, and then moved."""
    cos, sin = np.cos(angle), np.sin(angle)
    return [
        replace(s, x=s.x * cos - s.y * sin + x, y=s.x * sin + s.y * cos + y, turn=s.turn + angle)
        for s in solids
    ]


def project(solids, degrees, columns, center, source=None, rows=1, cone=False):
    """The line integrals through the solids, as (views, rows, columns).

    `center` and `source`, the distance to the axis, are in pixels.
    """
    fine, pixel = (3 if cone else 5), 2 / columns
    angle = np.deg2rad(np.asarray(degrees, float))[:, None, None]
    u = ((np.arange(columns * fine) + 0.5) / fine - 0.5 - center) * pixel
    z = (np.arange(rows)[:, None] - (rows - 1) / 2) * pixel
    cos, sin = np.cos(angle), np.sin(angle)
    spread = 1 / (source * pixel) if source else 0.0
    ahead, rise = (u * spread * cos - sin, u * spread * sin + cos), z * spread * cone
    total = np.zeros((len(angle), rows, len(u)))
    for solid in solids:
        enters, leaves = solid.crossing((u * cos, u * sin), ahead)
        if solid.heights != ENDLESS:
            low, high = between(z, rise, *solid.heights)
            enters, leaves = np.maximum(enters, low), np.minimum(leaves, high)
        total += solid.density * np.maximum(leaves - enters, 0)
    total *= np.sqrt(1 + (u * spread) ** 2 + rise**2)
    return total.reshape(len(angle), rows, columns, fine).mean(axis=3)


def picture(solids, columns, size, rows=1):
    """The attenuation per pixel as (rows, y downwards, x), on a grid that is `size` across."""
    fine, pixel = 4, 2 / columns
    x = ((np.arange(size * fine) + 0.5) / fine - size / 2) * pixel
    z = (np.arange(rows) - (rows - 1) / 2) * pixel
    total = np.zeros((rows, size, size))
    for solid in solids:
        share = solid.holds(x, -x[:, None]).reshape(size, fine, size, fine).mean(axis=(1, 3))
        total[(solid.heights[0] < z) & (z < solid.heights[1])] += solid.density * share
    return total * pixel
