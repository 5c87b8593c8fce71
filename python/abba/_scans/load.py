"""`load_scan`: what the file says, overridden by what the user says, and the rest judged."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from abba import _checks, _formats
from abba._checks import Array, Shape
from abba._corrections.binning import bin_pixels
from abba._corrections.contract import Phase
from abba._corrections.phase import Optics
from abba._diagnose.geometry.mistakes import find_mistakes, looks_transposed
from abba._diagnose.geometry.sideways import find_sideways
from abba._findings import Finding, Kind
from abba._formats import folder
from abba._formats.contents import Contents
from abba._formats.stored import Frames, remembering
from abba._samples import fullest_turn
from abba._scans import views
from abba._scans.axis import locate_axis, settle_direction, settle_travel
from abba._scans.building import build_geometry, context
from abba._scans.calibration import calibrate
from abba._scans.changes import FileWatch, marks_of, stamp
from abba._scans.motion import find_motion
from abba._scans.options import CORRECTION_OPTIONS, Place, ScanOptions
from abba._scans.placement import place
from abba._scans.recipe import Recipe
from abba._scans.sample_size import SampleSize
from abba._scans.scan import Scan, check_fits
from abba._scans.survey import Survey
from abba._scans.turns import HelicalRecipe

_ORIENTATIONS = {
    2: "y falls from each row of a slice to the next; a cone beam's slices are upside down to that",
    3: "y rises from each row of a slice to the next; a fan beam's slice is upside down to that",
}

TRANSPOSED = Kind(
    "sinogram-transposed",
    "the sinogram is stored as (detectors, angles), so it is transposed; {remedy}",
    "--axes overrides that",
)


def load_scan(
    path: str | os.PathLike[str],
    *,
    dataset: str | None = None,
    raw_shape: Shape | str | None = None,
    raw_dtype: DTypeLike | None = None,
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
    columns: slice | str = "auto",
    bin: int = 1,
    sweeps: int = 1,
    correct: bool = True,
    decide_as: str | None = None,
    beam: str | None = None,
    center: float | None = None,
    center_row: float | None = None,
    pixel_size: float | None = None,
    source_origin: float | None = None,
    origin_detector: float | None = None,
    pitch: float | None = None,
    lamino_angle: float | None = None,
    unit: str | None = None,
    image_size: int | None = None,
    voxel_size: float | None = None,
    memory: int | str | None = None,
    **corrections: object,
) -> Scan:
    """Open a scan as it comes, and work out how to make a sinogram and a geometry of it.

    What the file says is used. A keyword overrides it, or supplies what is missing. Each is also a
    flag of ``abba reconstruct``, and messages name them that way. Only a few rows are read here.

    Parameters
    ----------
    path : path
        DataExchange, NeXus, TIFF, .npy, .npz or MATLAB, or a folder with one such file; a
        laboratory scanner's folder; or a folder of TIFF, FITS, PNG, JPEG or raw frames.
    dataset : str, optional
        The projections' name, in a file with several arrays.
    raw_shape, raw_dtype : optional
        For frames without a header: their (rows, columns), and their type, such as "uint16". That
        is little-endian, unless it is like ">u2".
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
        A path is a file, a folder, a pattern, `FILE::NAME`, or a name in the scan's own file.
    data : {"intensity", "attenuation"}, optional
        By default intensity if there are flats or the margins are bright.
    rows : int, slice or str, optional
        The detector rows to use, such as 70 or "60:80".
    columns : slice or str, default "auto"
        The detector columns to use, such as "16:240". By default margins without light are left
        out. The centre is still counted as in the file.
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
    align : bool, default False
        Find the horizontal and the vertical shift of each view, and undo them.
    shifts : array or path, optional
        Instead, undo these: for each stored view, the columns and the rows by which it shows the
        object further on. A file has a line "horizontal vertical" for each.
    delta_beta : float, optional
        Retrieve the phase by Paganin's filter, for a material of this δ/β. The image is then that
        material's attenuation coefficient.
    energy, propagation : float, optional
        For that: the beam's energy in keV, and the distance from the object to the detector. By
        default they are the file's, and in a cone the distance is `origin_detector`.
    decide_as : "0.2.0", optional
        Decide on the corrections and the centre as that release did, to repeat one of its images.
    beam : {"parallel", "fan", "cone"}, optional
        By default parallel without `source_origin`; with it, a fan for one row and else a cone.
    center, center_row : float, optional
        The unbinned, 0-based column under the rotation axis (by default found), and the row level
        with a cone's source (by default the middle one).
    pixel_size : float, optional
        Of the detector, before binning.
    source_origin, origin_detector : float, optional
        From the source to the axis, and from there to the detector.
    pitch : float, optional
        A helix's travel for each turn towards higher angles. It is positive if the object then
        moves towards the first row. By default the file's; 0 is a circle.
    lamino_angle : float, optional
        In laminography, the degrees by which the axis leans from the detector's columns. They are
        positive if it leans towards the detector in the last rows. By default the file's.
    detector : {"flat", "curved"}, default "flat"
        A curved one is an arc about the source, with `pixel_size` measured along it. The scan's
        sinogram and geometry are those of the flat detector that touches it.
    unit : {"nm", "um", "mm", "cm", "m"}, optional
        Of all lengths; by default mm.
    image_size : int, optional
        Pixels across the image; by default it covers the detector.
    voxel_size : float, optional
        Of the image; by default the binned detector pixel as seen at the axis.
    memory : int or str, optional
        A limit on the arrays of the work, such as "200MB". If the usual sample of rows does not
        fit, the decisions are made on a smaller one, and the scan's `options` keep the limit.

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
    arguments = locals() | corrections
    for name in sorted(corrections.keys() - CORRECTION_OPTIONS.keys()):
        raise TypeError(f"load_scan() got an unexpected keyword argument {name!r}")
    return understand(Path(path).absolute(), ScanOptions.among(arguments), {})


ScanOptions.complete_signature(load_scan)


@remembering()
def understand(path: Path, options: ScanOptions, steps: dict[str, str]) -> Scan:
    """The scan at `path`. `steps` is filled on the way, so it shows how far a failure got."""
    path = _formats.scan_at(path, options.raw_format)
    stamps = stamp([path] if path.is_file() else [])
    contents = _formats.read_contents(path, options.dataset, options.raw_format)
    listed, claimed, source = _settle_axes(contents, options, path)
    chosen = _select_rows(contents, options, steps)
    turn = _turn_to_sample(contents, options, chosen, listed, claimed, source)
    sampled = Recipe(contents.projections, None, None, views=turn).frames
    size = SampleSize.within(options.memory, sampled, chosen)
    if size == SampleSize.within(None, sampled, chosen):
        options = replace(options, memory=None)  # it shapes nothing
    else:
        steps["sample"] = size.describe()
    sample_rows = size.rows
    recipe, cropped = calibrate(contents, options, path, sample_rows, turn, steps)
    if columns := recipe.projections.columns:
        steps["columns"] = str(cropped or f"{columns.start}:{columns.stop}, as asked")
    angles, steps["angles"] = views.in_radians(contents, options, listed, claimed, source)
    placement = place(contents, options, chosen, angles)
    steps["geometry"] = placement.describe()
    stamps = stamp(recipe.files) | stamps
    files = tuple(dict.fromkeys([*recipe.files, *filter(None, [contents.angle_file])]))

    some = angles if turn is None else angles[turn.start : turn.stop]
    survey = Survey(contents, options, recipe, some, placement, size, steps)
    survey.decide(Phase.CALIBRATION)
    survey.decide(Phase.DEFECTS)
    settle_travel(survey)
    settle_direction(survey)
    survey.decide(Phase.MOTION)
    found = locate_axis(survey)
    center = found.column
    survey.decide(Phase.WITH_AXIS)
    other_inputs = tuple(
        dict.fromkeys([path, *contents.files, *_named_files(contents, options, path)])
    )
    side_files = marks_of(set(other_inputs) - set(files))
    recipe, sample = survey.review()
    watch = FileWatch.of(stamps, recipe.for_a_sample(), sample_rows, sample)
    angles = survey.angles if turn is None else survey.direction * angles[recipe.kept_views]
    placement, is_curved = survey.placement, options.asked("detector") == "curved"
    level, planar = survey.level() if survey.is_cone or is_curved else (sample, survey.planar())
    logged = recipe.take_log and options.data is None
    sideways = _find_sideways(survey) if placement.is_circular else []
    first_column = recipe.projections.first_column
    # The level rows of other paths only resemble slices, too little to judge the geometry by.
    judged = planar if placement.is_circular else planar._with_image(planar.image_shape)
    contents.findings += sideways or find_mistakes(level, judged, logged, first_column)
    contents.findings += [] if sideways else find_motion(survey, level, planar)
    contents.findings += survey.large_corrections()

    _checks.count("bin", options.bin, most=level.shape[2])
    down = 1 if contents.rows_are_frames else min(options.bin, len(chosen))
    recipe = replace(recipe, bin_columns=options.bin, bin_rows=down)
    chosen = chosen[: len(chosen) // down * down]
    steps["bin"] = f"{options.bin} columns by {down} rows" if options.bin > 1 else "none"
    geometry, slice_spacing = build_geometry(placement, options, recipe, chosen, angles, center)
    steps["orientation"] = _ORIENTATIONS[geometry.ndim]
    return Scan(
        path=path,
        options=options.as_given(),
        geometry=geometry,
        angles=angles,
        center=center + first_column,
        center_uncertainty=found.deviation or None,
        unit=placement.unit,
        steps=steps,
        corrections=({"columns": cropped} if cropped else {}) | survey.corrections(),
        findings=tuple(contents.findings),
        _recipe=recipe if turn is None else HelicalRecipe.of(recipe),
        _rows=chosen,
        _slice_spacing=None if contents.rows_are_frames else slice_spacing,
        _files=files,
        _side_files=side_files,
        _sample=bin_pixels(sample, options.bin, rows=False),
        _watch=watch,
        _other_inputs=other_inputs,
        _options=options,
        _planar=planar,
        _optics=Optics.of(survey),
        _placement=placement,
        _context=context(placement, options, recipe, chosen, angles, center, geometry),
    )


def _turn_to_sample(
    contents: Contents,
    options: ScanOptions,
    rows: range,
    listed: Array | None,
    claimed: str | None,
    source: str,
) -> range | None:
    """The views of a helix that the decisions are made on; None for any other scan."""
    if not options.pitch and contents.heights is None:
        return None
    aside, frames = replace(contents, findings=[]), contents.projections  # they are raised later
    angles = views.in_radians(aside, options, listed, claimed, source)[0]
    if place(aside, options, rows, angles).heights is None:
        return None
    middle = rows[len(rows) // 2 :][:1]
    return fullest_turn(np.unwrap(angles), lambda some: frames.only(*some).read(middle)[:, 0])


def _find_sideways(survey: Survey) -> list[Finding]:
    frames = survey.whole_attenuation()
    swapped = survey.contents.projections.axes.replace("-", "").translate(str.maketrans("rc", "cr"))
    return (
        [] if frames is None else find_sideways(frames, views.axis_names(swapped).replace(" ", ""))
    )


def _settle_axes(
    contents: Contents, options: ScanOptions, path: Path
) -> tuple[Array | None, str | None, str]:
    """Settle which stored axis is which. Returns what `views.given_angles` does."""
    if letters := options.axis_letters():
        _impose_axes(contents, letters)
    contents.axes_known |= bool(letters)
    listed, claimed, source = views.given_angles(contents, options, path)
    if listed is not None:
        listed = views.of_present(contents, listed)
        folder.pair_with(contents, listed)
        views.find_view_axis(contents, listed, source)
    contents.projections.check_size()
    frames = contents.projections
    may_swap = listed is None or frames.shape[0] == frames.shape[2]
    if may_swap and not contents.axes_known and frames.shape[1] == 1 and _is_transposed(frames):
        views.swap_with_views(contents, "c")
        contents.findings.append(TRANSPOSED())
    return listed, claimed, source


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
                arrays.append(_formats.open_array(given, scan, options.raw_format))
    return [file for array in arrays for file in array.files]


def _impose_axes(contents: Contents, letters: str) -> None:
    for part in ("projections", "flats", "darks"):
        frames = getattr(contents, part)
        if frames and (part == "projections" or len(frames.stored.shape) == len(letters)):
            setattr(contents, part, replace(Frames.of(frames.stored, letters), runs=frames.runs))


def _select_rows(contents: Contents, options: ScanOptions, steps: dict[str, str]) -> range:
    frames = contents.projections
    stored = frames.stored
    steps["format"] = contents.format + (f", {stored.name}" if stored.name else "")
    steps["stored"] = f"{stored.dtype.name} {stored.shape} as ({views.axis_names(frames.axes)})"
    rows = options.chosen_rows(frames.shape[1])
    steps["selected"] = (
        f"{frames.shape[0]} views, {len(rows)} of {frames.shape[1]} "
        f"{'frames' if contents.rows_are_frames else 'rows'}, {frames.shape[2]} columns"
    )
    return rows
