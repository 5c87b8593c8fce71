"""The names of a run's files, and the rules for taking them."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from abba._output.files import create, replacing
from abba._output.table import writer_for
from abba._output.writer import Writer


@dataclass(frozen=True)
class Destination:
    image: Path
    writer: type[Writer]
    suffix: str  # of the image's name; a folder of slices has none
    has_long_names: bool = False
    has_shifts: bool = False

    @classmethod
    def of(cls, output: str | os.PathLike[str]) -> Destination:
        """The preview and the report are out.png and out.json, unless another file has those."""
        writer, suffix = writer_for(output)
        image = Path(output).absolute()
        image = image.resolve() if image.name == ".." else image
        writer.check_name(image)
        short = cls(image, writer, suffix)
        if short.own_report():
            return short
        long = replace(short, has_long_names=True)
        return (
            long if long.own_report() or short.preview.exists() or short.report.exists() else short
        )

    @property
    def preview(self) -> Path:
        return self._sidecar(".png")

    @property
    def report(self) -> Path:
        return self._sidecar(".json")

    @property
    def shifts(self) -> Path:
        """Of an aligned scan's views."""
        return self._sidecar(".shifts.txt")

    def _sidecar(self, suffix: str) -> Path:
        if not self.has_long_names:
            return self.image.with_name(self._stem + suffix)
        return self.image.with_name(self._stem + (self.suffix or ".slices") + suffix)

    @property
    def _stem(self) -> str:
        return self.image.name.removesuffix(self.suffix)

    @property
    def partial(self) -> Path:
        return Path(f"{self.image}.partial")

    @property
    def converting(self) -> Path:
        """The image in integers, while it is made of the partial one."""
        return Path(f"{self.image}.converting")

    @property
    def journal(self) -> Path:
        return Path(f"{self.image}.journal")

    @property
    def unfinished(self) -> Destination:
        image = self.image.with_name(f"{self._stem}.unfinished{self.suffix}")
        return replace(self, image=image, has_long_names=True)

    @property
    def beside(self) -> list[Path]:
        """The files that go with the image."""
        return [*self.writer.companions(self.image), *self._sidecars]

    @property
    def _sidecars(self) -> list[Path]:
        return [self.report, self.preview, *[self.shifts] * self.has_shifts]

    def existing(self) -> list[Path]:
        """What a run would replace."""
        sidecars = [path for path in self._sidecars if path.exists()]
        return [*self.writer.existing(self.image), *sidecars]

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
        images = [self.image, self.partial, self.converting, self.unfinished.image]
        names = [*images, self.journal, *self.beside, *self.unfinished.beside]
        taken = {_node(path): path for path in names if path.exists()}
        for path in taken.values():
            if path.is_dir() != (self.writer.is_folder and path in images):
                kind = IsADirectoryError if path.is_dir() else NotADirectoryError
                raise kind(f"cannot write {path}: it is a {'folder' if path.is_dir() else 'file'}")
        files = [*filter(Path.exists, inputs if taken else ())]
        for file in files:
            if clash := taken.get(_node(file)):
                use = (
                    ""
                    if clash == self.image
                    else f", and a run to {self.image.name} uses that name"
                )
                raise FileExistsError(f"{clash} is part of the scan{use}; choose another output")
        if self.writer.is_folder:
            places = {place for file in files for place in (file.absolute(), file.resolve())}
            for parent in {parent for place in places for parent in place.parents}:
                if clash := taken.get(_node(parent)):
                    raise FileExistsError(f"{clash} holds part of the scan; choose another output")

    def replaceable(self, force: bool) -> list[Path]:
        """Those of its files that exist, which needs `force`."""
        existing = self.existing()
        if existing and not force:
            source = (self.own_report() or {}).get("input")
            of = f" (the image of {source})" if isinstance(source, str) else ""
            raise FileExistsError(
                f"{existing[0]} exists; pass --force to replace it{of}, or choose another output"
            )
        return existing

    def write_sidecars(
        self,
        report_for: Callable[[Destination], bytes],
        preview: bytes,
        replaceable: Collection[Path],
        shifts: bytes | None,
    ) -> Destination:
        """Under the long names, if another run has meanwhile taken the short ones."""
        for names in dict.fromkeys([self, replace(self, has_long_names=True)]):
            created = []
            try:
                contents = report_for(names), preview, shifts or b""
                for path, data in zip(names._sidecars, contents, strict=False):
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
