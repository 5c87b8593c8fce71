"""What the automatic decisions do to a clean scan, beside no corrections and the true centre."""

from dataclasses import dataclass

import numpy as np

import abba
from abba._findings import silenced

CENTER_DOUBTS = {"center-not-found", "center-uncertain"}


@dataclass(frozen=True)
class Harm:
    scan: str
    error: float  # over that of the plain image
    mean: float  # the share by which the mean in the object changed
    center: float  # the columns by which it is off
    doubted: bool  # the centre, that is
    false: tuple  # the codes of the findings that are not true of the scan
    corrections: tuple


def cropped(image, size):
    """The part of the image about the axis, as (slices, size, size)."""
    image = image.reshape(-1, *image.shape[-2:])
    cut = (image.shape[-1] - size) // 2
    return image[:, cut : cut + size, cut : cut + size]


def error(image, truth):
    """Relative, within the inscribed circle."""
    size = truth.shape[-1]
    axis = np.arange(size) - (size - 1) / 2
    inside = np.hypot(axis, axis[:, None]) < 0.47 * size
    return abba.rre(cropped(image, size)[:, inside], truth[:, inside])


def is_true(finding, clean):
    """Whether a scan without defects can rightly draw this finding."""
    b = abs(clean.attenuation)
    seen = max(clean.center, clean.columns - 1 - clean.center) if clean.arc == 360 else None
    far_ends = (
        [0, -1] if seen is None or seen < 0.6 * clean.columns else [-int(seen > clean.center)]
    )
    cut_off = b[..., far_ends].max() > 0.02 * b.max()
    noise = np.sqrt(np.mean(np.exp(clean.attenuation)) / clean.photons / np.mean(b**2))
    truths = {
        "limited-angle": clean.arc < 180,
        "long-object": clean.cone,
        "wide-object-views-extended": cut_off,
        "wide-object-grid-padded": cut_off,
        "wide-object-beyond-grid": cut_off,
        "wide-rows": cut_off,
        "object-in-corners": cut_off,
        "margins-not-open-beam": cut_off,
        "photon-starvation": (clean.counts() == 0).any(),
        "values-repaired": (clean.counts() == 0).any(),
        "large-residual": noise > 0.2,
        "cupping-unconfirmed": clean.name in ("graded", "light_materials"),
        "noise-uncertain": True,  # these three say what abba does not know
        "center-not-found": True,
        "center-uncertain": True,
    }
    return finding.severity == "note" or truths.get(finding.code, False)


def measure(clean, folder, **options):
    """The `Harm` of the defaults, or of these options of `load_scan`."""
    with silenced():
        plain = clean.load(folder, correct=False, center=clean.center)
        reference, size = abba.reconstruct(plain), plain.geometry.image_shape[-1]
        scan = clean.load(folder, **options, image_size=size)
        result = abba.reconstruct(scan)
    truth = clean.truth(size)
    axis = np.arange(size) - (size - 1) / 2
    body = (abs(truth) > 0.01 * abs(truth).max()) & (np.hypot(axis, axis[:, None]) < 0.47 * size)
    means = [cropped(each.x, size)[body].mean() for each in (result, reference)]
    codes = {finding.code for finding in result.findings}
    return Harm(
        str(clean),
        error(result.x, truth) / error(reference.x, truth),
        float(abs(means[0] - means[1]) / abs(truth[body]).mean()),
        scan.center - clean.center,
        bool(codes & CENTER_DOUBTS),
        tuple(finding.code for finding in result.findings if not is_true(finding, clean)),
        tuple(finding.code for finding in scan.corrections.values()),
    )
