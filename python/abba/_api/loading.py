"""`load_scan` and `Scan`: what the file says, overridden by the user, and the rest decided."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from abba._api.preview_memory import PreviewMemory
from abba._checks import Array, Shape
from abba._compat.decisions_0_3_0 import questions_of
from abba._decide.scan.inquiry import Inquiry
from abba._decide.scan.ledger import same
from abba._decide.scan.survey import Survey
from abba._lazy import Lazy
from abba._monitor import Flag, Listener, monitored
from abba._scans.loaded import LoadedScan
from abba._scans.options import CORRECTION_OPTIONS, Place, ScanOptions


@dataclass
class _Kept:
    """What saves `replace` and `preview` from starting afresh. A pickle leaves it out."""

    inquiry: Inquiry | None = None
    previews: PreviewMemory = field(default_factory=PreviewMemory)  # shared with its replacements
    other_sample: Lazy[Array] | None = None  # that it had about another centre, or with other rings

    def __reduce__(self) -> tuple[Any, ...]:
        return _Kept, ()


@dataclass(frozen=True, eq=False, repr=False)
class Scan(LoadedScan):
    """What `load_scan` returns, and `reconstruct` takes.

    Attributes
    ----------
    sinogram : float32 array
        Attenuation, (views, columns) for one row and otherwise (views, rows, columns). It is read
        on first use; `reconstruct` reads a few rows at a time instead.
    shape : tuple
        Of `sinogram`.
    geometry : Geometry
        2D if the rows are independent slices.
    angles : array
        In radians, of the views that are used.
    center : float
        The column under the rotation axis, counted as in the file, before any binning.
    center_uncertainty : float or None
        Its standard error, in columns. It is None if the centre was given, and infinite if the
        scan cannot determine it.
    shifts : array or None
        With `align` or `shifts`: for each stored view, the columns and the rows by which it showed
        the object further on.
    unit : str or None
        Of the geometry's lengths. Images come out in 1/unit.
    steps : dict
        Each decision that was made, in words.
    corrections : dict
        A `Finding` for each of those steps that corrected the data.
    findings : tuple of Finding
        What is doubtful about the scan.
    warnings : tuple of str
        The same, as sentences.
    path : Path
    files : tuple of Path
        Every file that it draws on. None of them may be written to.
    options : dict
        The keywords that it was loaded with.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> np.save("scan.npy", sinogram)
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> scan.shape, scan.steps["angles"]
    ((48, 64), 'evenly spaced over 180°')
    """

    _kept: _Kept = field(default_factory=_Kept)

    def replace(
        self, *, progress: Listener = False, cancel: Flag | None = None, **options: Any
    ) -> Scan:
        """The scan that `load_scan` would give with these options changed. This one stays as it is.

        Only the decisions that depend on those options are made again, so a new centre takes next
        to no time. The new scan's `findings`, `steps` and `corrections` are worked out when they
        are first needed.

        Parameters
        ----------
        **options
            Any of `load_scan`. Its default gives an option back to abba, as ``center=None`` does.
        progress, cancel
            As for `reconstruct`.

        Examples
        --------
        >>> import numpy as np
        >>> import abba
        >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
        >>> np.save("scan.npy", abba.shepp_logan_sinogram(geometry))
        >>> abba.load_scan("scan.npy", arc=180).replace(center=32).steps["center"]
        '32, as given'
        """
        refuse_unknown("replace", options, ScanOptions.names())
        with monitored(progress, cancel):
            inquiry = self._kept.inquiry
            if inquiry is None or "decide_as" in options:
                earlier = inquiry.options if inquiry else options_of(self)
                return loaded(self.path, earlier.updated(options))
            inquiry, other = inquiry.changed(options)

        kept = _Kept(inquiry, self._kept.previews)
        if same(other._recipe, self._recipe) and other._watch.rows == self._watch.rows:
            other, kept.other_sample = replace(other, _sample=self._sample), self._kept.other_sample
        elif options.keys() <= {"center", "remove_rings"} and other.shape == self.shape:
            kept.other_sample = self._kept.other_sample or self._sample
        return Scan(**vars(other), _kept=kept)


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
    slant: float | str = "auto",
    detector_tilt: float | None = None,
    pitch: float | None = None,
    lamino_angle: float | None = None,
    unit: str | None = None,
    image_size: int | None = None,
    thickness: int | None = None,
    voxel_size: float | None = None,
    memory: int | str | None = None,
    progress: Listener = False,
    cancel: Flag | None = None,
    **corrections: object,
) -> Scan:
    """Open a scan as it comes, and work out how to make a sinogram and a geometry of it.

    What the file says is used. A keyword overrides it, or supplies what is missing. Each is also a
    flag of ``abba reconstruct``, and messages name them that way. Only a few rows are read here,
    and of a cone some views for a small copy of it.

    Parameters
    ----------
    path : path
        DataExchange, NeXus, TIFF, .npy, .npz or MATLAB, or a folder with one such file; a
        laboratory scanner's folder; or a folder of frames, such as TIFF, EDF or DICOM.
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
    screen_flats : "auto" or bool
        Leave out darks with the beam on, flats with an object or no beam, and stray hits in both.
    interpolate_flats, level_beam, remove_hits, remove_rings : "auto" or bool
        By default each is done where the data show the need. True also takes fainter hits, and
        every narrow stripe, even that of a wire on the axis.
    roll : "auto" or float
        Degrees between the axis and the columns; positive if later rows have a higher centre.
    hardening : "auto", "fit", None or list
        The coefficients of p, p², … that undo beam hardening. By default they are fitted to a fan
        or a cone, and used if the data confirm them; the image then keeps its mean. "fit" makes
        the main material uniform in any case, with a first coefficient of 1.
    scatter : "auto", None or float
        The share of the open beam that is taken off every reading as scatter, such as 0.02.
    metal : "auto", "fit" or None
        Undo the hardening by parts that are far denser than the rest, and bridge the rays that
        they starve. With `hardening` given or None, "auto" does nothing here or for `scatter`.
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
    slant : "auto" or float
        Degrees by which a fan's or a cone's detector is turned about the axis's direction. They
        are positive if its higher columns are further from the source.
    detector_tilt : float, optional
        Degrees by which a cone's detector is turned about its own rows. They are positive if its
        later rows are nearer to the source. No scan shows them, so they are never found.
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
    thickness : int, optional
        For a tilt series of a flat section that is wider than the detector: its thickness in
        voxels. A slice then has that many rows. The angles count from the section's normal.
    voxel_size : float, optional
        Of the image; by default the binned detector pixel as seen at the axis.
    memory : int or str, optional
        A limit on the arrays of the work, such as "200MB". If the usual sample of rows does not
        fit, the decisions are made on a smaller one, and the scan's `options` keep the limit.
    progress, cancel
        As for `reconstruct`.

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
    refuse_unknown("load_scan", corrections, CORRECTION_OPTIONS)
    with monitored(progress, cancel):
        return loaded(Path(path).absolute(), ScanOptions.among(arguments))


ScanOptions.complete_signature(load_scan)


def loaded(path: Path, options: ScanOptions) -> Scan:
    """The scan at this path, with every decision made now."""
    inquiry = Inquiry(path, options, questions_of(options.decide_as))
    return Scan(**vars(inquiry.load()), _kept=_Kept(inquiry))


def survey_of(scan: Scan) -> Survey:
    """All that was measured to decide on this scan. One from a pickle is measured again."""
    inquiry = scan._kept.inquiry or loaded(scan.path, options_of(scan))._kept.inquiry
    assert inquiry is not None
    return inquiry.survey()


def options_of(scan: LoadedScan) -> ScanOptions:
    """The options that a scan was loaded with."""
    return scan._options or ScanOptions.among(scan.options)


def refuse_unknown(function: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Raises as Python would, if a keyword that this function was given is none of its own."""
    for name in sorted(set(given) - set(known)):
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
