"""`reconstruct_file` and `replay`, whose images are files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import DTypeLike

from abba._api.arguments import scratch_folder
from abba._api.loading import Scan, options_of, refuse_unknown
from abba._api.to_file.identity import Wishes
from abba._api.to_file.job import Job
from abba._api.to_file.replaying import replay_job
from abba._api.to_file.report import Report
from abba._api.to_file.storage import Storage
from abba._monitor import Flag, Listener, monitored
from abba._output.destination import Destination
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.running.schedule import Resources
from abba._scans.options import ScanOptions
from abba._solvers.result import Callback, check_callback

if TYPE_CHECKING:
    from distributed import Client


def reconstruct_file(
    scan: Scan | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    dtype: DTypeLike = "float32",
    value_range: tuple[float, float] | str | None = None,
    force: bool = False,
    resume: bool = False,
    memory: int | str | None = None,
    client: Client | None = None,
    scratch: str | os.PathLike[str] | None = "auto",
    worker_threads: int | None = None,
    progress: Listener = False,
    cancel: Flag | None = None,
    callback: Callback | None = None,
    **options: object,
) -> Report:
    """Reconstruct from file to file, a slab at a time, as ``abba reconstruct`` does.

    A PNG preview and the JSON report are written beside the image. Ctrl-C saves the image so far as
    NAME.unfinished.EXT, and then raises KeyboardInterrupt. After that, or after `cancel`, `resume`
    completes the run by the decisions that it began with.

    Parameters
    ----------
    scan : Scan or path
        With a path, the keywords of `load_scan` may be among the options.
    output : path
        Ending in .tif, .h5, .npy, .mrc, .raw or .ome.zarr; or a folder such as "slices/", for a
        TIFF per slice. It gets this name only once it is complete.
    dtype : {"float32", "uint16", "uint8"}
        Of the stored values. With the report's fields, value = stored * scale + offset.
    value_range : (low, high), optional
        The values that the integers span; by default the image's 0.1 and 99.9 percentiles.
    force : bool, default False
        Replace existing files, and discard an unfinished run.
    resume : bool, default False
        Keep the finished slabs of an earlier run with the same input and settings.
    worker_threads : int, optional
        The threads of each task on a cluster; by default each worker's own setting.
    memory, client, scratch, progress, cancel, callback, **options
        As for `reconstruct`, except `x0`, `x_true` and `L`.

    Returns
    -------
    dict
        The run report.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> np.savez("scan.npz", sinogram=sinogram, angles=geometry.angles)
    >>> abba.reconstruct_file("scan.npz", "image.tif", nonneg=True)["shape"]
    [64, 64]
    """
    is_loaded = isinstance(scan, Scan)
    known = Settings.names() + ([] if is_loaded else ScanOptions.names())
    refuse_unknown("reconstruct_file", options, known)
    check_callback(callback)
    destination, storage = Destination.of(output), Storage.among(locals())
    if isinstance(scan, Scan):
        job = Job(scan.path, options_of(scan), Wishes.of(options, storage), scan)
    else:
        scan_options = ScanOptions.among(options | {"memory": memory})
        job = Job(Path(scan).absolute(), scan_options, Wishes.of(options, storage))
    folder = scratch_folder(scratch, destination.image.parent, client)
    resources = Resources(memory, client, worker_threads, folder)
    with monitored(progress, cancel):
        return job.run(destination, resources, callback, force=force, resume=resume)


def replay(
    report: Mapping[str, Any] | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    scan: str | os.PathLike[str] | None = None,
    force: bool = False,
    resume: bool = False,
    memory: int | str | None = None,
    client: Client | None = None,
    scratch: str | os.PathLike[str] | None = "auto",
    worker_threads: int | None = None,
    progress: Listener = False,
    cancel: Flag | None = None,
    **changes: object,
) -> Report:
    """Make a report's image again, by the decisions that it recorded, as ``--replay`` does.

    Nothing is searched for, so the image does not depend on how this release would decide. A scan
    that is not the report's is refused, and a run whose figures differ ends with a warning.

    Parameters
    ----------
    report : dict or path
        What `reconstruct_file` returned, or the JSON file that it wrote.
    output : path
        As for `reconstruct_file`. It may be of another kind than the report's.
    scan : path, optional
        Where the scan is now, if it has moved.
    force, resume, memory, client, scratch, worker_threads, progress, cancel
        As for `reconstruct_file`.
    **changes
        `dtype`, `value_range` and `region` choose what is stored, and `device` and `slab_rows` how
        it is computed. `angles`, `flats`, `darks` and `prior` supply a file that has moved, or an
        array or a function that the report could only name.

    Returns
    -------
    dict
        The report of this run.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> np.savez("scan.npz", sinogram=sinogram, angles=geometry.angles)
    >>> first = abba.reconstruct_file("scan.npz", "first.npy")
    >>> again = abba.replay("first.json", "again.npy")
    >>> np.array_equal(np.load("again.npy"), np.load("first.npy"))
    True
    """
    refuse_unknown("replay", changes, [*ScanOptions.names(), *Settings.names(), *Storage.names()])
    job, destination = replay_job(report, scan, changes), Destination.of(output)
    folder = scratch_folder(scratch, destination.image.parent, client)
    resources = Resources(memory, client, worker_threads, folder)
    with monitored(progress, cancel):
        return job.run(destination, resources, None, force=force, resume=resume)
