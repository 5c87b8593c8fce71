"""Images that are a folder of files. Other people's files may lie in that folder too."""

from __future__ import annotations

import shutil
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abba._output.files import check_room
from abba._output.writer import Layout, Writer


@dataclass(frozen=True)
class FolderWriter(Writer):
    is_folder = True

    path: Path
    layout: Layout

    @classmethod
    @abstractmethod
    def members(cls, folder: Path) -> list[Path]:
        """What abba has written in this folder. Nothing else is ever removed."""

    @classmethod
    def may_be_unfinished(cls, path: Path) -> bool:
        return bool(cls.members(path)) or not any(path.iterdir())

    @staticmethod
    def _is_working(folder: Path) -> bool:
        """Whether it has a name that an image has only while it is written."""
        return folder.suffix in (".partial", ".converting")

    @classmethod
    def discard(cls, path: Path) -> None:
        if path.is_dir():
            cls._remove(cls.members(path))
            with suppress(OSError):  # it holds other files
                path.rmdir()

    @property
    def state(self) -> dict[str, Any]:
        return {}

    @classmethod
    def _make_empty(cls, folder: Path, layout: Layout) -> None:
        cls.discard(folder)
        if folder.is_symlink() or any(folder.glob("[!.]*")):
            raise FileExistsError(f"{folder} is in the way, and abba did not write it; move it")
        check_room(folder, layout.bytes)
        folder.mkdir(exist_ok=True)

    def _move_to(self, folder: Path, parts: list[Path]) -> None:
        """A new folder appears whole. One that is there stays, and gets the parts in this order."""
        if not folder.exists():
            self.path.rename(folder)
            return
        self._remove(self.members(folder))
        for part in parts:
            (folder / part.name).unlink(missing_ok=True)  # it may be a link to another file
            shutil.move(part, folder / part.name)  # the folder may be on another disk
        self.discard(self.path)

    @staticmethod
    def _remove(members: list[Path]) -> None:
        for member in members:
            if member.is_dir() and not member.is_symlink():
                shutil.rmtree(member)
            else:
                member.unlink()
