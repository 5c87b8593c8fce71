"""The names of a run's files, and the rules for taking them."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from abba._output.volume import FORMATS


@dataclass(frozen=True)
class Destination:
    image: Path
    preview: Path
    report: Path

    @classmethod
    def of(cls, image: Path) -> Destination:
        """The preview and the report are out.png and out.json, unless another file has those."""
        if image.suffix.lower() not in FORMATS:
            raise ValueError(f"the output is {image.name!r} but must end in .tif, .h5 or .npy")
        short = cls(image, image.with_suffix(".png"), image.with_suffix(".json"))
        long = cls(image, Path(f"{image}.png"), Path(f"{image}.json"))
        if short.own_report():
            return short
        return (
            long if long.own_report() or short.preview.exists() or short.report.exists() else short
        )

    @property
    def files(self) -> tuple[Path, ...]:
        return self.image, self.preview, self.report

    @property
    def partial(self) -> Path:
        return Path(f"{self.image}.partial")

    @property
    def journal(self) -> Path:
        return Path(f"{self.image}.journal")

    @property
    def unfinished(self) -> Destination:
        image = self.image.with_suffix(f".unfinished{self.image.suffix}")
        return Destination(image, Path(f"{image}.png"), Path(f"{image}.json"))

    def own_report(self) -> dict[str, Any] | None:
        """The report of an earlier run to this image."""
        try:
            report = json.loads(self.report.read_bytes())
            return (
                report
                if Path(report["output"]).name == self.image.name and report["abba"]
                else None
            )
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def check(self, inputs: tuple[Path, ...], force: bool) -> None:
        folder = self.image.parent
        if not folder.is_dir():
            raise FileNotFoundError(f"cannot write {self.image}: there is no folder {folder}")
        for path in filter(Path.exists, self.files):
            if path.is_dir():
                raise IsADirectoryError(f"cannot write {path}: it is a folder")
            if any(path.samefile(file) for file in inputs):
                raise FileExistsError(f"{path} is part of the scan; choose another output")
            if not force:
                raise FileExistsError(
                    f"{path} exists; pass --force to replace it, or choose another output"
                )


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """The file appears whole or not at all."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with temporary.open("wb") as file:
            yield file
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
