"""The files that a run writes, and those that a front end writes beside them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

from abba._output import files
from abba._output.destination import Destination
from abba._output.table import WRITERS


def output_formats() -> dict[str, tuple[str, ...]]:
    """The kinds of output, each with the endings of a name that choose it. The first is usual.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.output_formats()["tif"]
    ('.tif', '.tiff')
    """
    return {writer.suffixes[0].strip("./") or "slices": writer.suffixes for writer in WRITERS}


def check_output(
    output: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]] = ()
) -> None:
    """Raise if no image can have this name, or if a run to it would replace one of these files.

    A run guards its own scan. This guards other files too, such as the rest of a batch.

    Examples
    --------
    >>> import abba
    >>> try:
    ...     abba.frontend.check_output("image.jpeg")
    ... except ValueError as error:
    ...     print(str(error)[:42])
    the output is 'image.jpeg' but must end in
    """
    Destination.of(output).check_apart_from(map(Path, inputs))


def report_of(output: str | os.PathLike[str]) -> Path | None:
    """Where the report of this image lies, or None if no run has left one.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> report = abba.reconstruct_file("scan.npy", "image.tif", arc=180)
    >>> abba.frontend.report_of("image.tif").name
    'image.json'
    """
    destination = Destination.of(output)
    return None if destination.own_report() is None else destination.report


def replacing(path: str | os.PathLike[str]) -> AbstractContextManager[IO[bytes]]:
    """A binary file that gets this name only when its ``with`` block ends without an error.

    Examples
    --------
    >>> import abba
    >>> with abba.frontend.replacing("notes.txt") as file:
    ...     file.write(b"whole or not at all")
    19
    """
    return files.replacing(Path(path))
