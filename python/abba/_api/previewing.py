"""`preview`: one slice, from the few rows that it depends on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from abba import _checks
from abba._api.arguments import source_for
from abba._api.findings import findings_of_coverage, findings_of_solves
from abba._api.loading import Scan, refuse_unknown
from abba._checks import Array
from abba._decide.image.planning import plan_for, with_strengths
from abba._decide.image.side_effects import side_effects
from abba._findings import messages
from abba._monitor import Flag, Listener, monitored, stage
from abba._reconstruct.planning.costs import Budget
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.running.one_slice import OneSlice
from abba._reconstruct.sinks.tally import SlabRecord, Tally
from abba._scans.options import ScanOptions
from abba._solvers.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Preview(Result):
    """The `Result` of one slice, with what a denoised one may be compared to.

    Attributes
    ----------
    index : int
        The slice's place in the whole image.
    rows : range or None
        The stored rows that a slice of a stack is made of. A cone's slice has none of its own.
    fbp, removed : array or None
        For a denoised slice: its FBP with the Hann window, and what the denoiser took out. After
        the iteration for few views, that is the FBP less the slice.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01))
    >>> shown = abba.preview(abba.load_scan("scan.npy", arc=180), 0)
    >>> shown.fbp.shape, shown.removed.shape
    ((64, 64), (64, 64))
    """

    index: int = 0
    rows: range | None = None
    fbp: Array | None = None
    removed: Array | None = None


def preview(
    scan: Scan,
    index: int,
    *,
    memory: int | str | None = None,
    progress: Listener = False,
    cancel: Flag | None = None,
    **settings: Any,
) -> Preview:
    """One slice of a scan, as the whole run would make it, from only the rows that it depends on.

    A slice of a stack, a frame of a series, and any slice by FBP have the whole run's values. Other
    methods solve a cone's or a helix's slice in a thin slab, which differs as any slab does: most
    at the volume's ends, and outside the field of view.

    The result lists what is doubtful about this slice and these settings, and `scan.findings` has
    the rest. No Python warning is raised.

    Parameters
    ----------
    scan : Scan
    index : int
        The slice's or the frame's place in the whole image. A negative one counts from the end.
    **settings
        As for `reconstruct_file`. Those of `load_scan`, such as `center`, go to `Scan.replace`.
    memory, progress, cancel
        As for `reconstruct`.

    Returns
    -------
    Preview
        A `Result`, whose noise and resolution are measured in this slice.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> abba.preview(scan, 2, method="fbp", center=31).x.shape
    (64, 64)
    """
    if not isinstance(scan, Scan):
        raise TypeError(f"scan is {scan!r:.60} but must be a Scan; open it with abba.load_scan")
    refuse_unknown("preview", settings, [*Settings.names(), *ScanOptions.names()])
    wanted = Settings.among(settings)
    if options := {name: settings[name] for name in settings.keys() & ScanOptions.names()}:
        scan = scan.replace(**options, progress=progress, cancel=cancel)
    with monitored(progress, cancel):
        return _previewed(scan, index, wanted, memory)


def _previewed(scan: Scan, index: int, settings: Settings, memory: int | str | None) -> Preview:
    # FBP asks of the sample only whether the object passes the detector's edge, and the stripes
    # that other options leave in it do not change that.
    if settings.method == "fbp" and scan._kept.other_sample is not None:
        scan = replace(scan, _sample=scan._kept.other_sample)
    source, kept = source_for(scan, None, settings), scan._kept.previews
    index = _checks.count("index", index, least=-source.slices, most=source.slices - 1)
    request = Request(source.through_scratch(), settings)

    stamps = scan._watch.renewed().stamps
    decide = partial(_decided, request, memory)
    plan = kept.plan((scan._recipe, scan.geometry, scan._rows, stamps, settings, memory), decide)
    one = OneSlice(plan, source, index % source.slices)
    with stage("reconstructing", 1, "slice"), kept.keeping_rows((one.rows, stamps), one.bytes):
        slab = one.solve()

    tally = Tally([slab.rows], [SlabRecord.of(slab)])
    findings = [*side_effects(request, plan), *findings_of_coverage(request, plan)]
    findings += findings_of_solves(plan, tally)
    is_row = source.geometry.ndim == 2 and not settings.frame_views
    values = vars(slab.results[0]) | tally.quality
    values |= {"x": slab.x, "settings": plan.keywords, "trials": plan.trials}
    values |= {"findings": tuple(findings), "warnings": messages(findings)}
    return Preview(
        **values,
        index=one.index,
        rows=scan._stored_rows(slab.rows) if is_row else None,
        fbp=slab.comparison.fbp if slab.comparison else None,
        removed=slab.comparison.removed if slab.comparison else None,
    )


def _decided(request: Request, memory: int | str | None) -> Plan:
    """The plan of the whole run."""
    plan = plan_for(request, Budget.of(memory, 0, remote=False))
    return with_strengths(plan, request.source)
