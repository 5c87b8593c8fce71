"""`load_scan`: what the file says, overridden by what the user says, and the rest judged."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks, _formats, prepare
from abba._diagnose.center import spread
from abba._diagnose.doubts import doubts, looks_transposed
from abba._formats import folder
from abba._formats.contents import Contents
from abba._formats.stored import Frames, InMemory, remembering
from abba._scans import views
from abba._scans.options import Place, ScanOptions
from abba._scans.placement import build_geometry, context, place
from abba._scans.recipe import Recipe, decide
from abba._scans.scan import Scan, check_fits
from abba._scans.survey import Survey
from abba._scans.witness import Witness, stamp


def load_scan(
    path: str | os.PathLike[str],
    *,
    dataset: str | None = None,
    angles: ArrayLike | Place | None = None,
    arc: float | None = None,
    angle_unit: str | None = None,
    angle_column: str | int | None = None,
    reverse: bool = False,
    axes: str | None = None,
    flats: ArrayLike | Place | None = None,
    darks: ArrayLike | Place | None = None,
    data: str | None = None,
    rows: int | slice | str | None = None,
    bin: int = 1,
    sweeps: int = 1,
    correct: bool = True,
    skip_views: str | Sequence[int] | None = "auto",
    interpolate_flats: bool | str = "auto",
    level_beam: bool | str = "auto",
    remove_hits: bool | str = "auto",
    remove_rings: bool | str = "auto",
    roll: float | str = "auto",
    hardening: str | Sequence[float] | None = None,
    beam: str | None = None,
    center: float | None = None,
    center_row: float | None = None,
    pixel_size: float | None = None,
    source_origin: float | None = None,
    origin_detector: float | None = None,
    unit: str | None = None,
    image_size: int | None = None,
    voxel_size: float | None = None,
) -> Scan:
    """Open a scan as it comes, and work out how to make a sinogram and a geometry of it.

    What the file says is used. A keyword overrides it, or supplies what is missing. Each is also a
    flag of ``abba reconstruct``, and messages name them that way. Only a few rows are read here.

    Parameters
    ----------
    path : path
        DataExchange, NeXus, TIFF, a folder of TIFFs, .npy, .npz or MATLAB; or a folder
        with one such file.
    dataset : str, optional
        The projections' name, in a file with several arrays.
    angles : array or path, optional
        One per view, or a text file that lists them.
    arc : float, optional
        Instead of `angles`: evenly spaced views over this many degrees, the end excluded.
    angle_unit : {"deg", "rad"}, optional
        By default what the file says, or else judged by span and step.
    angle_column : str or int, optional
        In a table of angles, that column's name, or its number from 0.
    reverse : bool, default False
        The object turned the other way.
    axes : str, optional
        The stored order, such as "rows,angles,columns".
    flats, darks : array, number or path, optional
        A path is a file, a folder, a pattern, "FILE::NAME", or a name in the scan's own file.
    data : {"intensity", "attenuation"}, optional
        By default intensity if there are flats or the margins are bright.
    rows : int, slice or str, optional
        The detector rows to use, such as 70 or "60:80".
    bin : int, default 1
        Average this many columns, and as many rows unless they are the frames of a series.
    sweeps : int, default 1
        With `arc`: the views are this many interlaced sweeps, each a little on from the last.
    correct : bool, default True
        False turns off every correction that is left at "auto".
    skip_views : "auto", None, list or str
        The views to leave out, such as "7,180:183". By default those with no beam, with no object,
        or from another angle.
    interpolate_flats, level_beam, remove_hits, remove_rings : "auto" or bool
        By default each is done where the data show the need. True also takes fainter hits, and
        every narrow stripe, even that of a wire on the axis.
    roll : "auto" or float
        Degrees between the axis and the columns; positive if later rows have a higher centre.
    hardening : "fit" or list, optional
        The coefficients of p, p², … that undo beam hardening, or fit them to the scan.
    beam : {"parallel", "fan", "cone"}, optional
        By default parallel without `source_origin`; with it, a fan for one row and else a cone.
    center, center_row : float, optional
        The unbinned, 0-based column under the rotation axis (by default found), and the row level
        with a cone's source (by default the middle one).
    pixel_size : float, optional
        Of the detector, before binning.
    source_origin, origin_detector : float, optional
        From the source to the axis, and from there to the detector.
    unit : {"nm", "um", "mm", "cm", "m"}, optional
        Of all lengths; by default mm.
    image_size : int, optional
        Pixels across the image; by default it covers the detector.
    voxel_size : float, optional
        Of the image; by default the binned detector pixel as seen at the axis.

    Returns
    -------
    Scan

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> np.savez("scan.npz", projections=1000 * np.exp(-sinogram / 10), angles=geometry.angles)
    >>> abba.load_scan("scan.npz").steps["data"]
    'intensity, as the margins are bright; the log is taken'
    """
    options = ScanOptions.among(locals())
    return understand(Path(path).absolute(), options, {})


@remembering()
def understand(path: Path, options: ScanOptions, steps: dict[str, str]) -> Scan:
    """`steps` is filled on the way, so it shows how far things went if this raises."""
    path = _formats.scan_at(path)
    stamps = stamp([path] if path.is_file() else [])
    contents = _formats.read_contents(path, options.dataset)
    if letters := options.axis_letters():
        _impose_axes(contents, letters)
    contents.axes_known |= bool(letters)
    listed, claimed, source = views.given_angles(contents, options, path)
    if listed is not None:
        folder.pair_with(contents, listed)
        views.find_view_axis(contents, listed, source)
    contents.projections.check_size()
    frames = contents.projections
    may_swap = listed is None or frames.shape[0] == frames.shape[2]
    if may_swap and not contents.axes_known and frames.shape[1] == 1 and _is_transposed(frames):
        views.swap_with_views(contents, "c")
        contents.warnings.append(
            "the sinogram is stored as (detectors, angles), so it is "
            "transposed; --axes overrides that"
        )
    recipe, chosen = _recipe(contents, options, path, steps)
    angles, steps["angles"] = views.in_radians(contents, options, listed, claimed, source)

    placement = place(contents, options, chosen)
    steps["geometry"] = placement.describe()
    sample_rows = spread(chosen)
    stamps = stamp(recipe.files) | stamps
    survey = Survey(contents, options, recipe, angles, placement, sample_rows, steps)
    recipe, angles, center = survey.recipe, survey.angles, survey.center
    sample, found = recipe.apply(sample_rows)
    witness = Witness.of(stamps, recipe, sample_rows, sample)
    survey.report(found, sample.size)
    level = survey.level_rows() if placement.beam == "cone" else sample
    planar = placement.planar(angles, level.shape[2]).replace(center=center)
    contents.warnings += doubts(level, planar, logged=recipe.take_log and options.data is None)

    _checks.count("bin", options.bin, most=level.shape[2])
    down = 1 if contents.rows_are_frames else min(options.bin, len(chosen))
    recipe = replace(recipe, bin_columns=options.bin, bin_rows=down)
    chosen = chosen[: len(chosen) // down * down]
    steps["bin"] = f"{options.bin} columns by {down} rows" if options.bin > 1 else "none"
    geometry, slice_spacing = build_geometry(placement, options, recipe, chosen, angles, center)
    files = tuple(dict.fromkeys([*recipe.files, *filter(None, [contents.angle_file])]))
    return Scan(
        path,
        options.as_given(),
        geometry,
        angles,
        center,
        placement.unit,
        steps,
        tuple(contents.warnings),
        recipe,
        chosen,
        None if contents.rows_are_frames else slice_spacing,
        files,
        prepare.bin_pixels(sample, options.bin, rows=False),
        witness,
        tuple(dict.fromkeys([path, *contents.files, *_named_files(contents, options, path)])),
        options,
        planar,
        context(placement, options, recipe, chosen, angles, center, geometry),
    )


def uncorrected(scan: Scan) -> Scan:
    """With no corrections but those that were asked for, as 0.1.0 would have loaded it."""
    if scan._options is None:
        return scan
    return replace(
        understand(scan.path, replace(scan._options, correct=False), {}), options=scan.options
    )


def _is_transposed(frames: Frames) -> bool:
    """Whether the values are attenuation or intensity is judged later, so it may be either."""
    check_fits(Recipe(frames, None, None), 2)
    values = np.nan_to_num(frames.read(range(1))[:, 0], posinf=0, neginf=0)
    return looks_transposed(values) or looks_transposed(np.percentile(values, 99) - values)


def _named_files(contents: Contents, options: ScanOptions, scan: Path) -> list[Path]:
    """Those of the flats and darks, also where they turned out not to be needed."""
    arrays = [part.stored for part in (contents.flats, contents.darks) if part]
    for given in (options.flats, options.darks):
        if isinstance(given, str):
            with suppress(OSError, ValueError):  # then it was not needed, and has no files
                arrays.append(_formats.open_array(given, scan))
    return [file for array in arrays for file in array.files]


def _impose_axes(contents: Contents, letters: str) -> None:
    for part in ("projections", "flats", "darks"):
        frames = getattr(contents, part)
        if frames and (part == "projections" or len(frames.stored.shape) == len(letters)):
            setattr(contents, part, replace(Frames.of(frames.stored, letters), runs=frames.runs))


def _recipe(
    contents: Contents, options: ScanOptions, path: Path, steps: dict[str, str]
) -> tuple[Recipe, range]:
    frames = contents.projections
    stored = frames.stored
    steps["format"] = contents.format + (f", {stored.name}" if stored.name else "")
    steps["stored"] = f"{stored.dtype.name} {stored.shape} as ({views.axis_names(frames.axes)})"
    rows = options.chosen_rows(frames.shape[1])
    steps["selected"] = (
        f"{frames.shape[0]} views, {len(rows)} of {frames.shape[1]} "
        f"{'frames' if contents.rows_are_frames else 'rows'}, {frames.shape[2]} columns"
    )
    kind = options.data or ("intensity" if options.flats is not None else contents.data)
    flats, darks = (
        None
        if kind == "attenuation"
        else _calibration(name, getattr(options, name), getattr(contents, name), frames, path)
        for name in ("flats", "darks")
    )
    if flats is None and kind != "attenuation":
        flats = contents.white_level
    recipe = Recipe(frames, flats, darks, remove_rings=options.remove_rings is True)
    check_fits(recipe, 2 * len(spread(rows)))
    return decide(recipe, spread(rows), kind, steps, contents.warnings), rows


def _calibration(
    name: str, given: ArrayLike | Place | None, own: Frames | None, projections: Frames, scan: Path
) -> Frames | float | None:
    frames = own
    if given is not None:
        if isinstance(given, str | os.PathLike):
            stored = _formats.open_array(os.fspath(given), scan)
        elif np.ndim(given) == 0:
            return _checks.number(name, given, least=0)
        else:
            array = _checks.real_array(name, given)
            stored = InMemory(Path(name), "", array.shape, array.dtype, array)
        frames = Frames.of(stored, plane="rc" if projections.shape[1] > 1 else "ac")
    if frames is None or frames.shape[1:] == projections.shape[1:]:
        return frames
    # It may be stored in the projections' order, with or without an axis of frames.
    for letters in (projections.axes, projections.axes.replace("a", ""), "ac", "ca"):
        if (
            len(letters) == len(frames.stored.shape)
            and (other := replace(frames, axes=letters)).shape[1:] == projections.shape[1:]
        ):
            return other
    raise ValueError(
        f"the {name} have shape {frames.stored.shape} but a projection has {projections.shape[1:]}"
    )
