"""The names of a run's files, and the rules for taking them."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abba._output.files import create, replacing
from abba._output.table import writer_for
from abba._output.writer import Writer


@dataclass(frozen=True)
class Destination:
    image: Path
    preview: Path
    report: Path

    @classmethod
    def of(cls, image: Path) -> Destination:
        """The preview and the report are out.png and out.json, unless another file has those."""
        writer_for(image)  # refuses an unknown suffix
        short = cls(image, image.with_suffix(".png"), image.with_suffix(".json"))
        if short.own_report():
            return short
        long = cls._with_long_names(image)
        return (
            long if long.own_report() or short.preview.exists() or short.report.exists() else short
        )

    @classmethod
    def _with_long_names(cls, image: Path) -> Destination:
        return cls(image, Path(f"{image}.png"), Path(f"{image}.json"))

    @property
    def writer(self) -> type[Writer]:
        return writer_for(self.image)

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
        return self._with_long_names(self.image.with_suffix(f".unfinished{self.image.suffix}"))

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

    def check_apart_from(self, inputs: Iterable[Path]) -> None:
        """No name that a run may write, rename or remove is that of an input, by any link."""
        folder = self.image.parent
        if not folder.is_dir():
            raise FileNotFoundError(f"cannot write {self.image}: there is no folder {folder}")
        names = (*self.files, self.partial, self.journal, *self.unfinished.files)
        taken = {_node(path): path for path in names if path.exists()}
        for path in filter(Path.is_dir, taken.values()):
            raise IsADirectoryError(f"cannot write {path}: it is a folder")
        for file in filter(Path.exists, inputs if taken else ()):
            if clash := taken.get(_node(file)):
                use = (
                    ""
                    if clash == self.image
                    else f", and a run to {self.image.name} uses that name"
                )
                raise FileExistsError(f"{clash} is part of the scan{use}; choose another output")

    def replaceable(self, force: bool) -> list[Path]:
        """Those of its files that exist, which needs `force`."""
        existing = [path for path in self.files if path.exists()]
        if existing and not force:
            raise FileExistsError(
                f"{existing[0]} exists; pass --force to replace it, or choose another output"
            )
        return existing

    def write_sidecars(
        self,
        report_for: Callable[[Destination], bytes],
        preview: bytes,
        replaceable: Collection[Path],
    ) -> Destination:
        """Under the long names, if another run has meanwhile taken the short ones."""
        for names in dict.fromkeys([self, self._with_long_names(self.image)]):
            created = []
            try:
                for path, data in ((names.report, report_for(names)), (names.preview, preview)):
                    if path in replaceable:
                        with replacing(path) as file:
                            file.write(data)
                    else:
                        create(path, data)
                        created.append(path)
                return names
            except FileExistsError:
                for own in created:
                    own.unlink()
        raise appeared(path)

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """A failed write has an errno but seldom a name."""
        try:
            yield
        except OSError as error:
            place = str(error.filename or self.image)
            if error.errno is None or not place.startswith(str(self.image.parent)):
                raise
            hint = "; --resume keeps the finished slabs" if self.partial.exists() else ""
            raise type(error)(
                f"cannot write {self.image}: {os.strerror(error.errno)}{hint}"
            ) from error


def appeared(path: Path) -> FileExistsError:
    return FileExistsError(f"{path} appeared during the run; pass --resume --force to replace it")


def _node(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
