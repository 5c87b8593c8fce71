"""A seeded generator of scans with one defect each, of a drawn strength on a drawn object."""

from dataclasses import dataclass, replace

import numpy as np

import abba
from abba._findings import silenced
from simulations import clean_scans
from simulations.clean_scans import CleanScan, log_uniform
from simulations.harm import error
from simulations.solids import disc, project, turned

MARK = 2**32 - 1  # what a photon counter writes between its modules


@dataclass(frozen=True)
class Defect:
    counts: np.ndarray
    flat: object = None
    by_hand: dict | None = None  # the options that repair it, where data are lost for good
    named_by: tuple = ()  # the warnings that name its cause and a flag, where it is left in


@dataclass(frozen=True)
class Outcome:
    error: float  # over that of the clean scan, or of the repair by hand
    named: bool


def sample(random):
    """An ordinary scan, with air on both sides of the object."""
    radius = random.uniform(0.55, 0.7)
    parts = clean_scans.grains(random, 10, 0.85 * radius, (0.03, 0.12), (-1, 0.7))
    oval = replace(disc(0, 0, radius, 1), b=radius * random.uniform(0.9, 1))
    solids = turned([oval, *parts], random.uniform(0, np.pi), *random.uniform(-0.05, 0.05, 2))
    columns, fan = int(random.choice([160, 200, 256])), random.random() < 0.4
    scan = CleanScan(
        solids,
        arc=360.0 if fan or random.random() < 0.3 else 180.0,
        views=int(random.integers(200, 400)),
        columns=columns,
        center=(columns - 1) / 2 + random.uniform(-3, 3),
        source=columns * random.uniform(2.5, 5) if fan else None,
        photons=log_uniform(random, 3e3, 1e5),
        seed=int(random.integers(1 << 30)),
    )
    return with_depth(scan, random.uniform(0.8, 2))


def with_depth(scan, depth):
    """The scan with its densities scaled, so that the densest ray has this attenuation."""
    factor = depth / abs(scan.attenuation).max()
    return replace(scan, solids=[replace(s, density=s.density * factor) for s in scan.solids])


def per_view(values):
    return np.reshape(values, (-1, 1, 1))


def off_axis(random, scan):
    """A column within the object's shadow."""
    return round(scan.center + random.choice([-1, 1]) * random.uniform(0.06, 0.25) * scan.columns)


def flicker(random, scan):
    return Defect(scan.counts(per_view(random.normal(1, random.uniform(0.01, 0.06), scan.views))))


def fade(random, scan):
    return Defect(scan.counts(per_view(np.linspace(1, random.uniform(0.7, 0.95), scan.views))))


def refill(random, scan):
    later = np.arange(scan.views) > random.uniform(0.2, 0.8) * scan.views
    return Defect(scan.counts(per_view(1 + random.uniform(0.05, 0.25) * later)))


def hits(random, scan):
    counts = scan.counts()
    counts[random.random(counts.shape) < log_uniform(random, 1e-4, 1e-3)] = 3 * scan.photons
    return Defect(counts)


def stray_frames(random, scan):
    """One without beam, one without the object, and one from another angle."""
    counts = scan.counts()
    dark, empty, early = (np.array([0.2, 0.5, 0.8]) * scan.views + random.integers(9)).astype(int)
    counts[dark], counts[early] = 3, counts[early - scan.views // 4]
    counts[empty] = random.poisson(scan.photons, counts.shape[1:])
    return Defect(counts, by_hand={"skip_views": [dark, empty, early]})


def bad_column(random, scan):
    bad = np.arange(scan.columns) == off_axis(random, scan)
    return Defect(scan.counts(np.where(bad, random.choice([0.4, 0.8, 1.2, 1.6]), 1)))


def wide_stripe(random, scan):
    bad = abs(np.arange(scan.columns) - off_axis(random, scan)) < random.integers(2, 7)
    return Defect(scan.counts(1 + random.choice([-1, 1]) * random.uniform(0.05, 0.2) * bad))


def partial_stripe(random, scan):
    bad = np.arange(scan.columns) == off_axis(random, scan)
    early = per_view(np.arange(scan.views) < random.uniform(0.2, 0.45) * scan.views)
    return Defect(scan.counts(1 - random.uniform(0.15, 0.4) * bad * early))


def noisy_column(random, scan):
    bad = np.arange(scan.columns) == off_axis(random, scan)
    return Defect(scan.counts(1 + bad * per_view(random.uniform(-0.5, 0.5, scan.views))))


def gain_errors(random, scan):
    return Defect(
        scan.counts(random.normal(1, random.uniform(0.005, 0.015), scan.columns)),
        named_by=("wide-rings-remain",),
    )


def mirrored_columns(random, scan):
    gain, first = np.ones(scan.columns), off_axis(random, scan)
    second = round(2 * scan.center - first) + random.integers(-2, 3)
    for at in (first, second):
        gain[at : at + random.integers(1, 4)] = random.uniform(0.55, 0.8)
    return Defect(scan.counts(gain))


def unlit_margins(random, scan):
    left, right = (random.uniform(0.02, 0.08, 2) * scan.columns).astype(int)
    index = np.arange(scan.columns)
    lit = np.clip(np.minimum(index - left + 1, index[::-1] - right + 1) / 3, 0, 1) + 1e-4
    flat = random.poisson(5 * scan.photons * lit * (lit < 1)) / 5 + scan.photons * (lit >= 1)
    return Defect(scan.counts(np.minimum(lit, 1)), flat)


def darker_flats(random, scan):
    return Defect(scan.counts(), scan.photons / log_uniform(random, 1.03, 4))


def brighter_flats(random, scan):
    flat = scan.photons * log_uniform(random, 1.03, 4)
    return Defect(scan.counts(), flat, named_by=("margins-not-open-beam",))


def module_gaps(random, scan):
    counts, flat = scan.counts(), np.full(scan.columns, scan.photons)
    for first in (random.uniform([0.28, 0.62], [0.38, 0.7]) * scan.columns).astype(int):
        gap = slice(first, first + random.integers(2, 5))
        counts[..., gap] = flat[gap] = MARK
    return Defect(counts, flat)


def posts(random, scan):
    """Two posts of a rig, which turn with the object."""
    distance = random.uniform(4, 12) if scan.source is None else scan.source / scan.columns * 1.2
    radius, density = distance * random.uniform(0.06, 0.14), log_uniform(random, 1, 10)
    pair = [disc(side * distance, 0, radius, density / radius) for side in (-1, 1)]
    pair = turned(pair, random.uniform(-1, 1))
    shadow = project(pair, scan.degrees, scan.columns, scan.center, scan.source)
    blocked = np.flatnonzero(shadow.max(axis=(1, 2)) > 0.05).tolist()
    counts = scan.counts(np.exp(-shadow))
    return Defect(counts, by_hand={"skip_views": blocked}, named_by=("views-obstructed",))


DEFECTS = [flicker, fade, refill, hits, stray_frames, bad_column, wide_stripe, partial_stripe]
DEFECTS += [noisy_column, gain_errors, mirrored_columns, unlit_margins, darker_flats]
DEFECTS += [brighter_flats, module_gaps, posts]


def draw(kind, seed):
    """The clean scan, and its defect."""
    random = np.random.default_rng([seed, DEFECTS.index(kind)])
    scan = sample(random)
    return scan, kind(random, scan)


def measure(kind, seed, folder, **options):
    """The `Outcome` of the defaults, or of these options of `load_scan`."""
    clean, defect = draw(kind, seed)
    size = round(0.4 * clean.columns) * 2  # which is lit in every scan
    faulty = {"counts": defect.counts, "flat": defect.flat}
    right = faulty | defect.by_hand if defect.by_hand else {}
    with silenced():
        reference = abba.reconstruct(clean.load(folder, center=clean.center, **right))
        scan = clean.load(folder, **faulty, **options)
        if scan.geometry.image_shape[-1] % 2:
            scan = clean.load(folder, **faulty, **options, image_size=clean.columns)
        result = abba.reconstruct(scan)
    truth = clean.truth(size)
    codes = tuple(finding.code for finding in (*result.findings, *scan.corrections.values()))
    named = bool(set(codes) & set(defect.named_by))
    return Outcome(error(result.x, truth) / error(reference.x, truth), named)
