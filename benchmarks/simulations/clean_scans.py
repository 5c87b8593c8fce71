"""A seeded generator of clean scans: they have photon noise, and no other defect.

Many of the objects are chosen to look like a defect. `draw(seed)` always gives the same scan.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import abba
from simulations import spheres
from simulations.solids import Solid, box, disc, picture, project, tube, turned


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def near_the_axis(random, most):
    """Often exactly on it, or within a pixel or two."""
    distance = min(random.choice([0, 0.005, 0.02, 0.06, 0.2]), max(most, 0))
    angle = random.uniform(0, 2 * np.pi)
    return distance * np.cos(angle), distance * np.sin(angle)


def grains(random, count, within, radii, densities):
    """Discs that do not touch, no further than `within` from the axis."""
    found = []
    for _ in range(20 * count):
        (x, y), radius = random.uniform(-within, within, 2), random.uniform(*radii)
        apart = all(np.hypot(x - g.x, y - g.y) > radius + g.a for g in found)
        if apart and np.hypot(x, y) + radius < within and len(found) < count:
            found.append(disc(x, y, radius, random.choice(densities)))
    return found


def rod(random):
    radius, oval = random.uniform(0.3, 0.85), random.choice([1, 1, 0.8, 0.5])
    inside = grains(random, random.choice([0, 4, 12]), 0.9 * radius * oval, (0.02, 0.09), (-1, 1))
    body = [Solid(0, 0, radius, radius * oval, 1), *inside]
    return turned(body, random.uniform(0, np.pi), *near_the_axis(random, 0.88 - radius))


def block(random):
    a, b = random.uniform(0.2, 0.55, 2)
    holes = grains(random, random.choice([0, 3]), min(a, b), (0.02, 0.08), (-1,))
    return turned([box(0, 0, a, b, 1), *holes], any_turn(random), *near_the_axis(random, 0.08))


def can(random):
    radius = random.uniform(0.1, 0.85)
    wall = min(log_uniform(random, 0.008, 0.12), radius / 2)
    filling = grains(random, random.choice([0, 0, 5]), radius - wall, (0.02, 0.1), (0.1, 0.4))
    return turned([*tube(0, 0, radius, wall, 1), *filling], 0, *near_the_axis(random, 0.9 - radius))


def shells(random):
    radii = np.linspace(random.uniform(0.5, 0.85), 0.05, random.integers(3, 12), endpoint=False)
    wall = (radii[0] - radii[1]) * random.uniform(0.15, 0.7)
    walls = [part for radius in radii for part in tube(0, 0, radius, wall, random.uniform(0.5, 1))]
    pin = [disc(0, 0, 0.02, 2)] * int(random.random() < 0.3)
    return turned(walls + pin, 0, *near_the_axis(random, 0.9 - radii[0]))


def any_turn(random):
    """Often edge-on in the first view, or in the one at 90°."""
    return random.choice([0, np.pi / 2, random.uniform(0, np.pi), random.uniform(0, np.pi)])


def plate(random):
    sheet = box(0, 0, random.uniform(0.3, 0.7), log_uniform(random, 0.008, 0.08), 1)
    return turned([sheet], any_turn(random), *near_the_axis(random, 0.2))


def foils(random):
    count, half = random.integers(2, 10), random.uniform(0.15, 0.45)
    thickness = half / count * random.uniform(0.15, 0.5)
    sheets = [box(0, y, 0.65, thickness, 1) for y in np.linspace(-half, half, count)]
    return turned(sheets, any_turn(random), *near_the_axis(random, 0.06))


def lattice(random):
    places = np.linspace(-0.5, 0.5, random.integers(3, 7))
    thickness = random.uniform(0.012, 0.04)
    if random.random() < 0.5:
        parts = [disc(x, y, 1.5 * thickness, 1) for x in places for y in places]
    else:
        parts = [box(0, at, 0.52, thickness, 1) for at in places]
        parts += turned(parts, np.pi / 2)
    return turned(parts, any_turn(random), *near_the_axis(random, 0.06))


def fibres(random):
    radius = random.uniform(0.3, 0.8)
    threads = grains(random, random.choice([1, 5, 30]), radius, (0.012, 0.035), (1,))
    return threads + [disc(0, 0, radius + 0.03, 0.1)] * int(random.random() < 0.4)


def slab(random):
    half = random.uniform(0.1, 0.5)
    pores = grains(random, random.choice([0, 4]), half, (0.02, 0.08), (-1, 1))
    body = [box(0, 0, random.uniform(1.2, 3), half, 1), *pores]
    return turned(body, any_turn(random), *near_the_axis(random, 0.2))


def core(random):
    radius = random.uniform(1.1, 2.2)
    pores = grains(random, random.choice([6, 25]), radius, (0.05, 0.25), (-1, 0.8))
    return turned([disc(0, 0, radius, 1), *pores], 0, *near_the_axis(random, 0.2))


def in_gel(random):
    """Faint gel fills the detector."""
    gel = disc(*near_the_axis(random, 0.2), random.uniform(1.2, 3), log_uniform(random, 0.005, 0.1))
    return [gel, *tube(*random.uniform(-0.2, 0.2, 2), random.uniform(0.15, 0.4), 0.1, 1)]


def in_water(random):
    """The flats were taken through the water, so what is lighter has a negative density."""
    x, y = near_the_axis(random, 0.2)
    return [disc(x, y, random.uniform(0.3, 0.6), -1), disc(x + 0.1, y + 0.1, 0.1, 1.5)]


def corner_wire(random):
    x, y = random.choice([-1, 1], 2) * random.uniform(0.78, 0.92, 2)
    return [*rod(random), disc(x, y, random.uniform(0.02, 0.05), random.uniform(3, 8))]


OBJECTS = [rod, block, can, shells, plate, foils, lattice, fibres, slab, core]
OBJECTS += [in_gel, in_water, corner_wire]


def graded(random):
    """A rod or a block that truly is denser towards its surface, as a hardened one looks."""
    parts, rise = (rod if random.random() < 0.6 else block)(random), random.uniform(0.05, 0.35)
    body, sizes = parts[0], np.sqrt(np.linspace(0.1, 0.9, 8))
    return parts + [replace(body, a=body.a * s, b=body.b * s, density=-rise / 8) for s in sizes]


def light_materials(random):
    """A body in a sleeve, with inserts of much the same density."""
    radius, sleeve = random.uniform(0.3, 0.65), random.uniform(0.03, 0.18)
    inserts = grains(random, random.choice([2, 6]), radius, (0.05, 0.25), (-0.4, -0.15, 0.15, 0.5))
    around = tube(0, 0, radius + sleeve, sleeve, random.choice([0.4, 0.85, 1.15, 1.4]))
    return turned([disc(0, 0, radius, 1), *around, *inserts], 0, *near_the_axis(random, 0.06))


def with_inclusions(random):
    """Dense pins, perhaps with a true crack between two of them, as metal would feign one."""
    density, size = random.uniform(2, 12), random.uniform(0.03, 0.09)
    pins = [disc(x, 0.15, size, density) for x in (-0.3, 0.3)]
    crack = [box(0, 0.15, 0.28 - size, size / 2, -random.uniform(0.2, 1))] * int(
        random.random() < 0.6
    )
    body = disc(0, 0, random.uniform(0.55, 0.8), 1)
    return turned([body, *pins, *crack], any_turn(random), *near_the_axis(random, 0.06))


LIKE_HARDENING = [graded, light_materials, with_inclusions]


def with_a_stage(random, solids, rows, columns):
    """The stage in the last rows, a flange in some others, or beads in a few."""
    count = random.integers(1, max(rows // 5, 1) + 1)
    first = random.choice([rows - count, random.integers(0, rows - count)])
    heights = tuple((np.array([first, first + count]) - rows / 2) * 2 / columns)
    density = max(solid.density for solid in solids)
    parts = [
        [disc(0, 0, random.uniform(1.2, 1.8), 0.3 * density)],
        tube(0, 0, 0.95, 0.05, density),
        grains(random, 6, 0.6, (0.015, 0.04), (4 * density,)),
    ][random.choice([0, 0, 1, 2])]
    return solids + [replace(part, heights=heights) for part in parts]


@dataclass(frozen=True, eq=False)
class CleanScan:
    solids: list
    arc: float = 180.0
    views: int = 240
    columns: int = 160
    center: float = 81.3
    source: float | None = None  # its distance from the axis, in pixels
    rows: int = 1
    cone: bool = False
    photons: float = 2e4
    seed: int = 0
    name: str = ""

    @property
    def degrees(self):
        return np.arange(self.views) * self.arc / self.views

    @cached_property
    def attenuation(self):
        shape = self.columns, self.center, self.source, self.rows, self.cone
        return project(self.solids, self.degrees, *shape)

    def counts(self, light=1.0):
        """The counts as (views, rows, columns), with the beam multiplied by `light`."""
        mean = self.photons * light * np.exp(-self.attenuation)
        return np.random.default_rng(self.seed).poisson(mean).astype("f4")

    def load(self, folder, counts=None, flat=None, **options):
        """The `Scan` of a file with these counts. With `flat=False`, the file has no flat."""
        counts = self.counts() if counts is None else counts
        flats = np.broadcast_to(self.photons if flat is None else flat, (1, *counts.shape[1:]))
        arrays = {"projections": counts} | ({} if flat is False else {"flats": flats})
        np.savez(path := folder / "scan.npz", **arrays)
        lengths = {"source_origin": self.source, "pixel_size": 1} if self.source else {}
        lengths |= {"beam": "fan"} if self.source and not self.cone else {}
        return abba.load_scan(path, **{"arc": self.arc, "axes": "arc"} | lengths | options)

    def truth(self, size):
        slices = picture(self.solids, self.columns, size, self.rows)
        return slices[:, ::-1] if self.cone else slices

    def __str__(self):
        beam = "cone" if self.cone else "fan" if self.source else "parallel"
        return (
            f"{self.seed}: {self.name}, {beam}, {self.arc:.0f}°, {self.views}×{self.rows}×"
            f"{self.columns}, {self.photons:.0f} photons, centre {self.center:.2f}"
        )


def draw(seed, objects=OBJECTS):
    random = np.random.default_rng([seed, 23])
    make = objects[seed % len(objects)]
    solids = make(random)
    beam = random.choice(["parallel", "fan", "cone", "offset"], p=[0.45, 0.3, 0.1, 0.15])
    cone = bool(beam == "cone")
    columns = int(random.choice([64, 80] if cone else [96, 128, 160, 200]))
    rows = int(random.choice([12, 20] if cone else [1, 1, 1, 1, 1, 3, 12]))
    divergent = beam in ("fan", "cone") or (beam == "offset" and random.random() < 0.5)
    source = columns * random.uniform(2, 6) if divergent else None

    short = 180 + np.rad2deg(2 * np.arctan(columns / 2 / source)) if source else 180
    arcs = [short, short + random.uniform(0, 80), 360, random.uniform(90, 165)]
    arc = 360 if beam == "offset" else random.choice(arcs, p=[0.4, 0.2, 0.28, 0.12])
    views = round(log_uniform(random, 30, 150 if cone else 400))
    shift = random.uniform(-1, 1) * random.choice([0.01, 0.04]) * columns
    if beam == "offset":
        shift = random.choice([-1, 1]) * random.uniform(0.15, 0.38) * columns
        wider = random.uniform(1, 1 + 2 * abs(shift) / columns)
        if make not in (slab, core, in_gel):
            solids = [
                replace(s, x=s.x * wider, y=s.y * wider, a=s.a * wider, b=s.b * wider)
                for s in solids
            ]
    if rows >= 12 and random.random() < 0.6:
        solids = with_a_stage(random, solids, rows, columns)

    photons = log_uniform(random, 50, 1e6)
    center = (columns - 1) / 2 + shift
    scan = CleanScan(solids, float(arc), views, columns, center, source, rows, cone, photons, seed)
    # The densest ray still gets a few photons. Water does not absorb as much as a sample can.
    depth = min(log_uniform(random, 0.15, 4), np.log(photons / 8), 0.5 if make is in_water else 9)
    scale = depth / abs(scan.attenuation).max()
    solids = [replace(solid, density=solid.density * scale) for solid in solids]
    scaled = replace(scan, solids=solids, name=make.__name__)
    vars(scaled)["attenuation"] = scale * scan.attenuation
    return scaled


@dataclass(frozen=True, eq=False)
class SpecialScan:
    """A helix, laminography, a curved detector, phase contrast or a wide cone, of some balls."""

    name: str
    balls: np.ndarray
    degrees: np.ndarray
    shape: tuple
    source: float | None
    path: dict  # as `spheres.frames` takes it
    photons: float = 2e4
    matrix: float = 0.0  # the attenuation of an endless rod or plate that holds the balls

    @property
    def center(self):
        return (self.shape[1] - 1) / 2 + self.path.get("offset", 0)

    @property
    def options(self):
        flags = {"pitch": self.path.get("pitch"), "lamino_angle": self.path.get("lean")}
        flags |= {"detector": "curved"} if self.path.get("curved") else {}
        if self.name == "phase":
            return {"pixel_size": 0.001, "energy": 20, "propagation": 15, "delta_beta": 100}
        return flags | {"source_origin": self.source, "pixel_size": 1}

    @cached_property
    def attenuation(self):
        if self.name == "phase":
            return spheres.fresnel(self.balls, self.degrees, self.shape, 100, 0.93)
        rays = spheres.frames(self.balls, self.degrees, self.shape, self.source, **self.path)
        if "lean" in self.path:
            return rays + self.matrix
        columns = self.shape[1]
        across = np.arange(columns)[:, None] + [-1 / 3, 0, 1 / 3] - self.center
        if self.source:
            slant = across / self.source
            across = self.source * np.sin(slant if self.path.get("curved") else np.arctan(slant))
        chords = np.sqrt(np.maximum(1 - (across / (0.4 * columns)) ** 2, 0))
        return rays + self.matrix * chords.mean(axis=1)

    def load(self, folder, **options):
        path = spheres.save(folder / "scan.npz", self.attenuation, self.degrees, self.photons)
        return abba.load_scan(path, **{"axes": "arc"} | self.options | options)

    def __str__(self):
        views, path = len(self.degrees), {k: round(float(v), 2) for k, v in self.path.items()}
        return f"{self.name}, {views}×{self.shape}, {self.source=}, {path}, {self.photons:.0f}"


def draw_balls(seed):
    """A porous ball and dense grains in a wide cone, whose rays rise through many slices."""
    random = np.random.default_rng([seed, 36])
    lift, views = int(random.choice([0, 0, 8, 20])), int(random.choice([72, 120, 180]))
    body = spheres.porous(seed, random.uniform(14, 26), random.choice([0, 0.02, 0.04]), 8)
    count, density = int(random.choice([3, 10])), random.choice([0.02, 0.06, 0.2])
    balls = np.vstack([body, spheres.scattered(seed + 1, count, 26, 36, (2, 5), density)])
    balls[:, 2] += lift
    degrees = np.arange(views) * random.choice([360, 360, 360, 215]) / views
    source, path = int(random.choice([130, 200, 400])), {"offset": random.uniform(-3, 3)}
    photons = log_uniform(random, 1e3, 3e5)
    return SpecialScan("cone", balls, degrees, (64 + 2 * lift, 80), source, path, photons)


def draw_special(seed):
    random = np.random.default_rng([seed, 26])
    name = ("helix", "laminography", "curved", "phase")[seed % 4]
    rows, columns = int(random.choice([16, 24])), int(random.choice([48, 64]))
    source = None if random.random() < 0.4 else round(columns * random.uniform(2, 5))
    path, turns = {"offset": random.uniform(-0.06, 0.06) * columns}, 1
    radius, height, count = 0.3 * columns, rows, int(random.choice([3, 20]))
    if name == "helix":
        turns, path["pitch"] = 3, random.choice([-1, 1]) * random.uniform(0.3, 1.4) * rows
        height = random.uniform(1, 5) * abs(path["pitch"])
    elif name == "laminography":
        rows, height, path["lean"] = 40, 6, random.choice([-1, 1]) * random.uniform(15, 55)
        radius, count = (radius, count) if random.random() < 0.5 else (columns, 120)
    elif name == "curved":
        source, path["curved"] = round(columns * random.uniform(1.1, 2)), True
        rows = int(random.choice([1, rows]))
        height = rows
    else:
        source, path = None, {}
    density = 1e-3 if name == "phase" else log_uniform(random, 0.01, 0.08)
    sizes = (1.5, 4) if count > 3 else (2, 6)
    balls = spheres.scattered(seed, count if rows > 1 else 5, radius, height, sizes, density)
    views = int(random.choice([60, 90, 120]))
    degrees = np.arange(turns * views) * 360 / views
    matrix, photons = random.choice([0, 0.5]), log_uniform(random, 1e3, 1e5)
    return SpecialScan(name, balls, degrees, (rows, columns), source, path, photons, matrix)
