"""What the panel asks for, and its other forms: a TOML file and a command."""

from __future__ import annotations

import io
import itertools
import os
import shlex
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from abba import frontend

OPTIONS = frontend.options("scan") | frontend.options("image") | frontend.options("output")


@dataclass(frozen=True, eq=False)
class Request:
    """A scan, with the keywords of `reconstruct_file` that are not left to abba."""

    path: Path
    options: dict[str, Any]
    index: int | None = None  # of the slice that is shown; None is the middle one

    def of(self, group: Literal["scan", "image"]) -> dict[str, Any]:
        """The options of this group alone."""
        names = frontend.options(group)
        return {name: value for name, value in self.options.items() if name in names}

    def is_like(self, other: Request | None) -> bool:
        """Whether the other asks for the same slice, with the same settings."""
        if other is None or (self.path, self.index) != (other.path, other.index):
            return False
        return self.options.keys() == other.options.keys() and all(
            np.array_equal(value, other.options[name]) for name, value in self.options.items()
        )

    def changed(self, **options: Any) -> Request:
        """The request with these options too."""
        return replace(self, options=self.options | options)

    def command(self, output: str, config: Path | None = None) -> str:
        """The command that makes the whole image, by flags or else by this file of settings."""
        flags = ["--config", str(config)] if config else frontend.to_flags(self._anywhere())
        words = ["abba", "reconstruct", str(self.path), *flags, "-o", output]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

    def save(self, path: Path) -> None:
        """Write the TOML file that ``--config`` reads. A drawn support gets a file beside it."""
        import tomli_w

        options = self._anywhere()
        if isinstance(options.get("support"), np.ndarray):
            options["support"] = _saved_mask(options["support"], path).name
        table = {OPTIONS[name].flag[2:]: _as_toml(value) for name, value in options.items()}
        heading = f"# For abba reconstruct --config. Tried on {frontend.printable(self.path.name)}"
        text = f"{heading}\n{tomli_w.dumps(table)}".encode()
        with frontend.replacing(path) as file:
            file.write(text)

    def _anywhere(self) -> dict[str, Any]:
        """The options with absolute paths, so that they hold in any folder."""
        options = dict(self.options)
        for name, value in options.items():
            is_path = (OPTIONS[name].metavar or "").startswith(("FILE", "PATH"))
            if is_path and isinstance(value, str) and _names_files(value):
                options[name] = os.path.abspath(value)
        return options


def _names_files(text: str) -> bool:
    """Whether it is a file or a pattern, and not a name within the scan or a disc."""
    return "*" in text or os.path.exists(text.partition("::")[0])


def _as_toml(value: Any) -> Any:
    """TOML has no null. Where a flag can hold a list, that is written as on the command line."""
    if isinstance(value, list | tuple) and None in value:
        return ":".join("" if end is None else str(end) for end in value)
    return "none" if value is None else value


def _saved_mask(mask: np.ndarray, settings: Path) -> Path:
    """A PNG beside the settings. It takes a new name rather than replace another file."""
    from PIL import Image

    Image.fromarray(255 * mask.astype(np.uint8)).save(picture := io.BytesIO(), "png")
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (settings.with_name(f"{settings.stem}.support{ending}.png") for ending in endings)
    content = picture.getvalue()
    path = next(p for p in names if not p.exists() or (p.is_file() and p.read_bytes() == content))
    with frontend.replacing(path) as file:
        file.write(content)
    return path
