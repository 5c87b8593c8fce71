"""A small scan as each laboratory scanner would write it, with headers of the fewest keys."""

from pathlib import Path

import numpy as np
import tifffile

import abba
from problems import lopsided

VIEWS, ROWS, COLUMNS, WHITE = 60, 6, 40, 20000
DEGREES = np.arange(VIEWS + 1) * 6.0  # the last view repeats the first
UNEVEN = DEGREES + 9 * np.sin(np.deg2rad(2 * DEGREES))
SOURCE, DETECTOR, PIXEL = 20.0, 80.0, 0.4


def geometry(degrees):
    distances = {"source_origin": SOURCE, "origin_detector": DETECTOR - SOURCE}
    return abba.FanBeam(np.deg2rad(degrees), COLUMNS, None, PIXEL, angle_unit="rad", **distances)


def _frames(folder, pattern, degrees, first):
    Path(folder).mkdir(exist_ok=True)
    b = lopsided(geometry(degrees))[1]
    counts = np.random.default_rng(0).poisson(WHITE * np.exp(-b / 4)[:, None].repeat(ROWS, 1))
    for number, frame in enumerate(counts.astype("u2"), first):
        tifffile.imwrite(Path(folder, pattern.format(number)), frame)


def _write(path, lines):
    Path(path).write_text("".join(f"{line}\n" for line in lines), "cp1252", newline="\r\n")
    return Path(path)


def _pairs(values, separator="="):
    return [f"{key}{separator}{value}" for key, value in values.items()]


def nikon(folder, degrees=DEGREES, **changes):
    """Each of these returns its header. `changes` are values in it."""
    _frames(folder, "part_{:04d}.tif", -degrees, 1)
    log = ["Projections\tFrames\tExposure(ms)", f"{VIEWS}\t1\t708.00"]
    log += ["Projection\tAngle(deg)\tTime(s)"]
    log += [f"{k + 1}\t{angle:08.4f}\t{0.708 * k:08.4f}" for k, angle in enumerate(degrees)]
    _write(Path(folder, "_ctdata.txt"), log)
    values = {"SrcToObject": SOURCE, "SrcToDetector": DETECTOR, "Projections": VIEWS}
    values |= {"DetectorPixelSizeX": PIXEL, "DetectorPixelSizeY": PIXEL, "Units": "mm"}
    values |= {"DetectorPixelsX": COLUMNS, "DetectorPixelsY": ROWS, "AngularStep": 6.0}
    values |= {"WhiteLevel": WHITE} | changes
    return _write(Path(folder, "part.xtekct"), ["[XTekCT]", *_pairs(values)])


def waygate(folder, degrees=DEGREES, **changes):
    _frames(folder, "part{:05d}.tif", degrees, 1)
    log = [f"{k + 1}\t{angle:.3f}\t0\t2023-05-30 11:12:37" for k, angle in enumerate(degrees)]
    _write(Path(folder, "part.pcp"), ["datos|x 2", "ImgNr\tRotPos\tXDShift\tTime", *log])
    values = {"NumberImages": VIEWS, "FOD": SOURCE, "FDD": DETECTOR, "VoxelSizeX": 0.1}
    values |= {"DimX": COLUMNS, "DimY": ROWS, "FreeRay": WHITE} | changes
    return _write(Path(folder, "part.pca"), ["[CT]", *_pairs(values)])


def skyscan(folder, name="part", **changes):
    _frames(folder, name + "{:08d}.tif", DEGREES[:-1], 0)
    values = {"Scanner": "SkyScan1272", "Number Of Files": VIEWS, "Filename Prefix": name}
    values |= {"Number Of Rows": ROWS, "Number Of Columns": COLUMNS, "Reference Intensity": WHITE}
    values |= {"Object to Source (mm)": SOURCE, "Camera to Source (mm)": DETECTOR}
    values |= {"Image Pixel Size (um)": 100, "Rotation Step (deg)": 6.0} | changes
    return _write(Path(folder, f"{name}.log"), ["[System]", *_pairs(values)])


def flexray(folder, **changes):
    _frames(folder, "scan_{:06d}.tif", -DEGREES, 0)
    for name, level in (("io000000", WHITE), ("io000001", WHITE), ("di000000", 0)):
        tifffile.imwrite(Path(folder, f"{name}.tif"), np.full((ROWS, COLUMNS), level, "u2"))
    values = {"SDD": f"{DETECTOR:f}", "SOD": f"{SOURCE:f}", "Original pixel size": PIXEL / 2}
    values |= {"Binned pixel size": f"{PIXEL:f}", "Start angle": "0.000000"}
    values |= {"Last angle": "360.000000", "Comment": ""} | changes
    lines = [
        "date: 1/2/2020; time: 12:01:00",
        f"# projections: {VIEWS + 1}",
        *_pairs(values, " : "),
    ]
    return _write(Path(folder, "scan settings.txt"), lines)


VENDORS = (nikon, waygate, skyscan, flexray)
