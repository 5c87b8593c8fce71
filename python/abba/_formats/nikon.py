"""Nikon's .xtekct. The signs are those of CIL's reader."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._findings import Finding, Kind
from abba._formats.contents import MILLIMETRES, Contents, Presets, length_unit
from abba._formats.header import (
    SIDE_FILE_UNUSED,
    Header,
    binning_of,
    in_any_case,
    place,
    presets_of,
)
from abba._formats.numbered import Numbering, scan_beside
from abba._formats.stored import UnreadableError
from abba._formats.text import number
from abba._formats.view_log import UnusableLogError, ViewLog

_INCH = 25.4  # mm
_ENCODER = 0.05  # degrees, by which logged angles may miss even steps however small those are
_SAME_ARC = 0.1  # by which the span of unnamed angles may differ from the header's
_NEUTRAL = {"Scattering": 0.0, "Scale": 1.0} | {f"CoefX{n}": float(n == 1) for n in range(5)}

UNKNOWN_UNIT = Kind(
    "unit-unknown",
    "{file} gives its lengths in {unit!r}, which abba takes for mm; {remedy}",
    "if they are not, pass the distances and --pixel-size",
)


def read(path: Path) -> Contents:
    header = Header(path)
    views = int(header.positive("Projections"))
    inner = in_any_case(path.parent / header.text("InputFolderName").replace("\\", "/").strip("/"))
    names = [header.text("InputName"), header.text("Name"), path.stem]
    folder = inner if inner.is_dir() else path.parent
    contents = scan_beside(header, "Nikon", folder, Numbering(names, 1, repeats=True), views)
    unit = _millimetres(header, contents)

    def length(key: str) -> float:
        return unit * (header.number(key) or 0)

    source, detector, pixel, row = (
        unit * header.positive(key)
        for key in ("SrcToObject", "SrcToDetector", "DetectorPixelSizeX", "DetectorPixelSizeY")
    )
    binning = binning_of(contents, *map(header.number, ("DetectorPixelsX", "DetectorPixelsY")))
    place(contents, source, detector, pixel * binning, row * binning)
    contents.white_level = header.number("WhiteLevel") or None
    contents.angles, contents.reverse = contents.of_present(_angles(header, contents, views)), True

    _, rows, columns = contents.projections.shape
    top, bottom = length("CentreOfRotationTop"), length("CentreOfRotationBottom")
    axis = (
        length("ObjectOffsetX") * detector / source
        if header.text("ObjectOffsetX")
        else (top + bottom) / 2
    )
    if axis:  # zero is what the header has before the centre was sought
        shift = length("DetectorOffsetX")
        offsets = [axis - shift, -axis - shift, axis + shift, shift - axis]
        contents.center, *contents.other_centers = (
            (columns - 1) / 2 + o / (pixel * binning) for o in offsets
        )
    contents.center_row = (rows - 1) / 2 + length("DetectorOffsetY") / (row * binning)
    slant = math.degrees(math.atan2(bottom - top, rows * row * binning))
    contents.roll = header.angle("ObjectRoll") or slant or None
    contents.tilt = header.angle("ObjectTilt") or 0.0
    contents.presets = _presets(header)
    return contents


def _presets(header: Header) -> Presets | None:
    """CT Pro's corrections, which mean what they do in the CCPi's reader.

    It takes `Scattering` per cent of the white level off each reading. The attenuation p then
    becomes Scale (CoefX0 + CoefX1 p + … + CoefX4 p⁴).
    """
    settings = header.settings(_NEUTRAL | {"BeamHardeningLUTFile": math.nan})
    values = {key: number(header.text(key) or "?") for key in _NEUTRAL}
    scatter, scale, _, *terms = (_NEUTRAL[key] if n is None else n for key, n in values.items())
    flags = [f"--scatter {scatter / 100:g}"] * (0 < scatter <= 50)
    if settings.keys() & {*list(_NEUTRAL)[3:]} and scale and any(terms):
        flags.append("--hardening " + ",".join(f"{scale * c:g}" for c in np.trim_zeros(terms, "b")))
    return presets_of(settings, " ".join(flags))


def _millimetres(header: Header, contents: Contents) -> float:
    """In the header's unit of length."""
    word = header.text("Units")
    if word.lower() in ("in", "inch", "inches"):
        return _INCH
    if word and length_unit(word) is None:
        contents.findings.append(UNKNOWN_UNIT(file=header.path.name, unit=word[:40]))
    return MILLIMETRES[length_unit(word) or "mm"]


def _angles(header: Header, contents: Contents, views: int) -> Array:
    """The even steps of the header, unless the logged angles are of another pattern."""
    step, first = header.angle("AngularStep"), header.number("InitialAngle") or 0
    even = (step or 0) * np.arange(views)
    logged, unusable = _logged(header.path, contents, even)
    if logged is None and not step:
        reason = f"{unusable[0].values['file']} {unusable[0].values['problem']}" if unusable else ""
        raise UnreadableError(
            f"{header.path} has no AngularStep, and {reason or 'no list of angles is beside it'}"
        )
    contents.findings += unusable
    if logged is not None and not (step and _follows(logged, even)):
        return np.asarray(first + logged - logged[0])
    return np.asarray(first + even)


def _follows(logged: Array, even: Array) -> bool:
    """Whether the angles are the even ones, in either direction."""
    turned = logged - logged[0]
    misses = [abs((turned - sign * even + 180) % 360 - 180).max() for sign in (1, -1)]
    return bool(min(misses) <= max(abs(even[:2]).max(), _ENCODER))


def _logged(path: Path, contents: Contents, even: Array) -> tuple[Array | None, list[Finding]]:
    """The angles of the first log that can be used, and a finding for each that cannot."""
    names = {p: p.name.lower() for p in sorted(path.parent.iterdir()) if p.name[0] != "."}
    logs = [p for p, name in names.items() if name.endswith((".ang", "_ctdata.txt"))]
    own = [p for p in logs if names[p].startswith((path.stem.lower(), "_ctdata"))]
    contents.files += (logs := own or logs)
    usable, unusable = [], []
    for log in sorted(logs, key=lambda p: names[p].startswith("_")):
        try:
            usable.append(_angles_in(ViewLog(log, len(even)), even))
        except UnusableLogError as problem:
            unusable.append(SIDE_FILE_UNUSED(file=log.name, problem=str(problem)))
    return next(iter(usable), None), unusable


def _angles_in(log: ViewLog, even: Array) -> Array:
    """Without names, a column must show by its values that it holds angles and not times."""
    if len(log.names) > 1:
        return log.angles("angle|winkel|theta|rot")
    for values in map(log.column, range(1, log.width)):
        span = np.ptp(values) / np.ptp(even) if even.any() else None
        if _follows(values, even) or (abs(span - 1) < _SAME_ARC if span else log.width == 2):
            return values
    raise UnusableLogError("has no column that looks like the angles")
