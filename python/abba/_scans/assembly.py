"""Applies decisions to a scan's files. It searches for nothing."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from abba import _formats
from abba._checks import Array
from abba._corrections.binning import bin_pixels
from abba._formats.contents import Contents
from abba._formats.stored import remembering
from abba._lazy import Lazy
from abba._scans.building import build_geometry, context
from abba._scans.calibration import readings_of
from abba._scans.changes import FileWatch, marks_of, stamp
from abba._scans.decided import Remarks, ScanDecisions
from abba._scans.loaded import LoadedScan
from abba._scans.opening import Opened, open_scan
from abba._scans.options import ScanOptions
from abba._scans.recipe import Recipe
from abba._scans.turns import HelicalRecipe


class OtherScanError(ValueError):
    """The files hold another scan than the one that the decisions were made for."""

    def __init__(self, files: list[Path]) -> None:
        super().__init__("the input has changed")
        self.files = files


@dataclass(frozen=True, eq=False)
class Inputs:
    """The files that a scan is made of, as they were when it was loaded."""

    files: tuple[Path, ...]  # whose values make the sinogram and the angles
    others: tuple[Path, ...]
    side_files: dict[str, str]  # a mark of each of those others
    watch: FileWatch

    @classmethod
    def of(cls, opened: Opened, options: ScanOptions, watch: FileWatch) -> Inputs:
        """The inputs of the scan whose recipe this watch has."""
        contents, shifts = opened.contents, options.asked("shifts")
        files = [*watch.recipe.files, *filter(None, [contents.angle_file])]
        others = [opened.path, *contents.files, *_named_files(contents, options, opened.path)]
        others += [Path(shifts)] if isinstance(shifts, str) else []
        marks = marks_of(set(others) - set(files))
        return cls(tuple(dict.fromkeys(files)), tuple(dict.fromkeys(others)), marks, watch)


@remembering()
def as_decided(
    path: Path, options: ScanOptions, decided: ScanDecisions, remarks: Remarks
) -> LoadedScan:
    """The scan at this path, by decisions that were made for it earlier."""
    opened = open_scan(path, options)
    opened = opened.transposed() if decided.transposed else opened
    readings = readings_of(opened, options)
    stamps = stamp(readings.files) | opened.stamps
    if not decided.sample.is_of(readings.projections):
        raise OtherScanError(readings.files)
    recipe, rows = decided.recipe(readings).for_a_sample(), decided.sample.rows
    sample = recipe.apply(rows)[0]
    inputs = Inputs.of(opened, options, FileWatch.of(stamps, recipe, rows, sample))
    return assemble(opened, options, readings, decided, inputs, Lazy.of(remarks), sample)


def assemble(
    opened: Opened,
    options: ScanOptions,
    readings: Recipe,
    decided: ScanDecisions,
    inputs: Inputs,
    remarks: Lazy[Remarks],
    sample: Array | None,
) -> LoadedScan:
    """The scan that these parts make. Without its corrected `sample`, that is read when needed."""
    unbinned, in_time = decided.recipe(readings), opened.contents.rows_are_frames
    chosen, down = binned_rows(opened.contents, options)
    recipe = unbinned.binned(options.bin, down)
    geometry, slice_spacing = build_geometry(decided, options, recipe, chosen)

    def binned(values: Array) -> Array:
        return bin_pixels(values, options.bin, rows=False)

    def read_sample() -> Array:
        values = inputs.watch.renewed().read(unbinned.for_a_sample(), decided.sample.rows)[0]
        return values if options.bin == 1 else binned(values)

    return LoadedScan(
        path=opened.path,
        options=options.as_given(),
        geometry=geometry,
        angles=decided.angles,
        center=decided.axis.center + recipe.projections.first_column,
        center_uncertainty=decided.center_uncertainty,
        unit=decided.placement.unit,
        _remarks=remarks,
        _recipe=recipe if decided.sample.views is None else HelicalRecipe.of(recipe),
        _rows=chosen,
        _slice_spacing=None if in_time else slice_spacing,
        _files=inputs.files,
        _side_files=inputs.side_files,
        _sample=Lazy(read_sample) if sample is None else Lazy.of(binned(sample)),
        _watch=inputs.watch,
        _other_inputs=inputs.others,
        _options=options,
        _decided=decided,
        _context=context(decided, options, recipe, chosen, geometry),
    )


def binned_rows(contents: Contents, options: ScanOptions) -> tuple[range, int]:
    """The stored rows that are used, and how many of them are averaged into one."""
    chosen = options.chosen_rows(contents.projections.shape[1])
    down = 1 if contents.rows_are_frames else min(options.bin, len(chosen))
    return chosen[: len(chosen) // down * down], down


def _named_files(contents: Contents, options: ScanOptions, scan: Path) -> list[Path]:
    """The files of the flats and darks, also where they turned out not to be needed."""
    arrays = [part.stored for part in (contents.flats, contents.darks) if part]
    for given in (options.flats, options.darks):
        if isinstance(given, str):
            with suppress(OSError, ValueError):  # then it was not needed, and has no files
                arrays.append(_formats.open_array(given, scan, options.raw_format))
    return [file for array in arrays for file in array.files]
