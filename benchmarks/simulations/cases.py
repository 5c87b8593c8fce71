"""Drawn scans whose right treatment is known, by names such as "clean-12" or "hits-3".

Beside clean scans and defects, these are mistakes in the options and awkward ways to store a scan.
"""

from dataclasses import dataclass, field, replace

import numpy as np

import abba
from abba._findings import silenced
from simulations import clean_scans, defects, harm
from simulations.clean_scans import CleanScan, log_uniform
from simulations.defects import MARK, with_depth
from simulations.solids import disc, project


@dataclass(frozen=True)
class Case:
    clean: CleanScan
    stored: np.ndarray | None = None  # by default, its counts
    flat: object = None  # by default its open beam, and False for none
    options: dict = field(default_factory=dict)
    needs: str | None = None  # the code of a finding that must be made
    allows: tuple = ()  # other findings that are true of it
    has_image: bool = True  # otherwise it stays wrong, and only the findings count


def mistake(clean, needs, stored=None, **options):
    return Case(clean, stored, options=options, needs=needs, has_image=False)


def wrong_arc(random, scan):
    declared = 360 if scan.source else random.choice([180, 200, 360])
    arc = declared + random.choice([-1, 1]) * log_uniform(random, 0.5, 25)
    return mistake(replace(scan, arc=arc), "wrong-arc", arc=declared)


def end_included(random, scan):
    views = int(random.integers(60, 200))
    turned = replace(scan, arc=scan.arc * views / (views - 1), views=views)
    return mistake(turned, "end-angle-included", arc=scan.arc)


def full_turn(random, scan):
    return mistake(replace(scan, arc=360, source=None), "looks-like-full-turn", arc=180)


def half_turn(random, scan):
    return mistake(replace(scan, arc=180, source=None), "looks-like-half-turn", arc=360)


def sweeps(random, scan):
    scan = replace(scan, arc=180, source=None)
    counts, number = scan.counts(), random.integers(2, 5)
    stored = np.concatenate([counts[first::number] for first in range(number)])
    return mistake(scan, "interlaced-sweeps", stored)


def wrong_fan(random, scan):
    source = scan.columns * log_uniform(random, 1, 4)
    fan, parallel = (replace(scan, arc=360, source=each) for each in (source, None))
    return [
        mistake(fan, "wrong-direction", reverse=True),
        mistake(fan, "wrong-distance", source_origin=source * random.choice([0.6, 2])),
        mistake(parallel, "looks-like-fan", fan.counts()),
        mistake(fan, "looks-parallel", parallel.counts()),
    ][random.integers(4)]


def short_arc(random, scan):
    arc = random.uniform(120, 165)
    return mistake(replace(scan, arc=arc, source=None), "wrong-arc", arc=180)


def wrong_center(random, scan):
    return mistake(scan, "wrong-center", center=scan.center + random.uniform(3, 8))


def saturated(random, scan):
    top = random.choice([4095, round(0.99 * scan.photons)])
    bright = replace(scan, photons=top * random.uniform(1.01, 1.2))
    return mistake(bright, "saturated", np.minimum(bright.counts(), top))


def starved(random, scan):
    dense = with_depth(replace(scan, photons=log_uniform(random, 100, 3000)), random.uniform(7, 11))
    return Case(dense, needs="photon-starvation")


def dead_pixels(random, scan):
    counts, first = scan.counts(), defects.off_axis(random, scan)
    counts[..., first : first + random.integers(1, 4)] = random.choice([0, scan.photons // 2])
    return Case(scan, counts, allows=("values-repaired",))


def stuck_column(random, scan):
    counts = scan.counts()
    counts[:, 0, defects.off_axis(random, scan)] = random.normal(scan.photons / 2, 1, scan.views)
    return Case(scan, counts, allows=("large-correction",))


def no_flats(random, scan):
    counts = scan.counts()
    stored = [counts, counts / scan.photons, -np.log(counts / scan.photons)][random.integers(3)]
    return Case(scan, stored, flat=False)


def no_open_beam(random, scan):
    walls = [disc(0, 0, 1.3, 1), disc(0, 0, 1.1, -1), disc(0.2, 0, 0.1, 1)]
    hollow = with_depth(replace(scan, solids=walls), random.uniform(0.4, 2))
    return replace(mistake(hollow, "no-open-beam", data="intensity"), flat=False)


def negated(random, scan):
    stored = np.log(scan.counts() / scan.photons)
    return replace(mistake(scan, "negative-data", stored, data="attenuation"), flat=False)


def not_logged(random, scan):
    return replace(mistake(scan, "looks-like-intensity", data="attenuation"), flat=False)


def transposed(random, scan):
    stored = scan.counts()[:, 0].T
    return Case(scan, stored, False, {"axes": None}, "sinogram-transposed")


def unlit_without_flats(random, scan):
    return Case(scan, defects.unlit_margins(random, scan).counts, False)


def wrong_unit(random, scan):
    unit = random.choice(["deg", "rad"])
    angles = np.deg2rad(scan.degrees) if unit == "deg" else scan.degrees
    return mistake(scan, "angle-unit-unlikely", arc=None, angles=angles, angle_unit=str(unit))


def rolled(random, scan):
    scan, slope = replace(scan, rows=16, source=None), random.uniform(0.04, 0.2)
    centers = scan.center + slope * (np.arange(16) - 7.5)
    rows = np.hstack([project(scan.solids, scan.degrees, scan.columns, at) for at in centers])
    return mistake(scan, "roll-frames-turned", random.poisson(scan.photons * np.exp(-rows)))


def ball(random):
    """A stack of beads at several heights."""
    beads = clean_scans.grains(random, 6, 0.7, (0.08, 0.2), (1,))
    heights = random.uniform(-0.7, 0.4, len(beads))
    beads = [replace(bead, heights=(z, z + 0.3)) for bead, z in zip(beads, heights, strict=True)]
    photons = log_uniform(random, 300, 1e5)
    return with_depth(CleanScan(beads, 180, 60, 48, 24.3, rows=48, photons=photons), 1)


def upright(random, _):
    return Case(ball(random))


def sideways(random, _):
    scan = ball(random)
    return mistake(scan, "axis-horizontal", scan.counts().swapaxes(1, 2))


def row_gaps(random, _):
    scan = ball(random)
    counts, flat, first = scan.counts(), np.full((48, 48), scan.photons), random.integers(10, 35)
    counts[:, first : first + 4] = flat[first : first + 4] = MARK
    return Case(scan, counts, flat, needs="gap-rows-filled")


KINDS = [wrong_arc, end_included, full_turn, half_turn, sweeps, wrong_fan, wrong_center, saturated]
KINDS += [starved, dead_pixels, stuck_column, no_flats, no_open_beam, negated, not_logged]
KINDS += [
    short_arc,
    transposed,
    unlit_without_flats,
    wrong_unit,
    rolled,
    upright,
    sideways,
    row_gaps,
]


def in_a_wider_disc(scan):
    return replace(scan, solids=[*scan.solids, disc(0.1, 0, 1.6, scan.solids[0].density / 3)])


VARIANTS = {
    "wide": in_a_wider_disc,
    "dim": lambda scan: replace(scan, photons=scan.photons / 30),
    "exact": lambda scan: replace(scan, photons=1e9),
    "sparse": lambda scan: replace(scan, views=scan.views // 5),
    "faint": lambda scan: with_depth(scan, 0.1),
}


def case(name):
    """The case of this name. Its kind may have one of the `VARIANTS`, as in "fade.wide-2"."""
    full, seed = name.rsplit("-", 1)
    kind, _, variant = full.partition(".")
    if kind == "clean":
        return Case(clean_scans.draw(int(seed)))
    random = np.random.default_rng([int(seed), *full.encode()])
    scan = defects.sample(random)
    scan = VARIANTS[variant](scan) if variant else scan
    if make := {each.__name__: each for each in KINDS}.get(kind):
        return make(random, scan)
    defect = getattr(defects, kind)(random, scan)
    allows = "large-correction", "bad-views", "values-repaired", *defect.named_by
    return Case(scan, defect.counts, defect.flat, allows=allows)


@dataclass(frozen=True)
class Verdict:
    faults: frozenset  # the findings that are missing or false, and a wrong centre without a doubt
    error: float


def judge(case, folder, of_image=False):
    """What the defaults make of a case. The error is the image's, or else the sinogram's."""
    clean = case.clean
    with silenced():
        scan = clean.load(folder, case.stored, case.flat, **case.options)
        result = abba.reconstruct(scan) if of_image else scan
    codes = {finding.code for finding in (*result.findings, *scan.corrections.values())}
    faults = {case.needs} - codes - {None}
    if not case.has_image:
        return Verdict(frozenset(faults), 0.0)
    faults |= {f.code for f in result.findings if not harm.is_true(f, clean)}
    faults -= {*case.allows, case.needs} & codes
    miss, doubted = abs(scan.center - clean.center), bool(codes & harm.CENTER_DOUBTS)
    if (miss > 1 and not doubted) or (miss < 0.1 and doubted and clean.arc >= 180):
        faults.add("centre")
    if of_image:
        size = min(result.x.shape[-1], clean.columns + result.x.shape[-1] % 2)
        return Verdict(frozenset(faults), abba.rre(harm.cropped(result.x, size), clean.truth(size)))
    return Verdict(frozenset(faults), _error_of_sinogram(scan, clean, miss))


def _error_of_sinogram(scan, clean, miss):
    """The error of the sinogram's sums over a few views, in which stripes stand out of the noise.

    A centre that is a column off counts as 5%, and views that were left out as half their share.
    """
    values = scan.sinogram.reshape(len(scan.angles), -1, scan.sinogram.shape[-1])
    first = round(scan.center - scan.geometry.center)
    views = abs(np.deg2rad(clean.degrees) - scan.angles[:, None]).argmin(axis=1)
    exact = clean.attenuation[views, :, first : first + values.shape[2]]
    if values.shape != exact.shape:
        return 1.0
    sums = [np.add.reduceat(each, np.arange(0, len(views), 8)) for each in (values, exact)]
    return float(np.linalg.norm([abba.rre(*sums), miss / 20, (1 - len(views) / clean.views) / 2]))
