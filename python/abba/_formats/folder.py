"""A folder of frames: which are flats and darks, and in which order the rest were taken."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._findings import Finding, Kind
from abba._formats import frame_files
from abba._formats.contents import Contents
from abba._formats.header import SIDE_FILE_UNUSED
from abba._formats.raw import RawFormat
from abba._formats.stored import Frames, UnreadableError

_ROLES = {
    "darks": re.compile(r"dark(s|fields?|current|end|hst)?|df|di|dk|dc"),
    "flats": re.compile(r"(flat|white|bright)(s|fields?)?|open(beam)?|ff|ob|io|ref(s|hst)?|air"),
}
_ANGLE_FILE = re.compile(
    r".*(angle|theta).*\.(txt|csv|tsv|dat)|.*\.(ang|tlt|rawtlt)", re.IGNORECASE
)
_NUMBER = re.compile(r"(?:(?<![a-zA-Z0-9])[-+])?[0-9]+(?:[.,][0-9]+)?")
_SPANS = (10, 1500)  # degrees that numbers in the names may cover, and be taken for angles

FILES_IGNORED = Kind(
    "files-ignored",
    "{count} files such as {example} are not named like the {projections} projections, and are "
    "ignored",
    "if they are flats or darks, pass them with --flats or --darks",
)
NUMBERING_SKIPS = Kind(
    "numbering-skips",
    "the numbering skips after {after}; is a projection missing?",
    "give each frame its angle with --angles",
)


def read(folder: Path, raw_format: RawFormat | None) -> Contents:
    paths = frame_files.files_in(folder, 3, raw_format)
    words = {
        p: [set(re.findall("[a-z]+", part.lower())) for part in p.relative_to(folder).parts]
        for p in paths
    }
    everywhere = set.intersection(*(set.union(*each) for each in words.values()))  # a sample's name
    if all(_role(path, [part - everywhere for part in words[path]]) for path in paths):
        # Then the sample's name, such as dark_chocolate, is only in those of the projections.
        commonest = Counter(frozenset(each[-1]) for each in words.values()).most_common(1)[0][0]
        everywhere |= commonest if len(commonest) > 1 else set()
    roles: dict[str, list[Path]] = defaultdict(list)
    series: dict[str, list[Path]] = defaultdict(list)
    for path in paths:
        if role := _role(path, [part - everywhere for part in words[path]]):
            roles[role].append(path)
        else:
            series[_series_of(path)].append(path)
    if not series:
        raise UnreadableError(f"{folder} holds flats and darks but no projections")
    chosen = max(series.values(), key=lambda files: (len(files), files[0].stat().st_size))
    flats, darks = (
        Frames.of(frame_files.open_files(roles[role], raw_format)) if roles[role] else None
        for role in ("flats", "darks")
    )
    contents = Contents(
        f"{frame_files.format_of(chosen[0])} folder",
        Frames.of(frame_files.open_files(chosen, raw_format)),
        False,
        flats,
        darks,
    )
    if ignored := [path for files in series.values() if files is not chosen for path in files]:
        contents.findings.append(
            FILES_IGNORED(count=len(ignored), example=ignored[0].name, projections=len(chosen))
        )
    if contents.projections.stored.files == chosen:  # DICOM's own numbers may give another order
        _read_names(contents, chosen)
    contents.findings += _blank_logs(chosen[0])
    lists = {
        p
        for place in (folder, chosen[0].parent)
        for p in place.iterdir()
        if _ANGLE_FILE.fullmatch(p.name) and p.name[0] != "."
    }
    contents.angle_file = lists.pop() if len(lists) == 1 else None
    return contents


def _series_of(path: Path) -> str:
    """What the frames of one series have in common. The names of DICOM files may be arbitrary."""
    if frame_files.format_of(path) == "DICOM":
        return str(path.parent)
    return re.sub(r"[-+0-9.,]+", "#", str(path.with_suffix("")).lower())


def _blank_logs(frame: Path) -> list[Finding]:
    """A scanner's header that has lost its text makes its folder look like a plain one."""
    found = []
    for path in filter(Path.is_file, frame.parent.glob("*.[lL][oO][gG]")):
        with path.open("rb") as file:
            if frame.name.lower().startswith(path.stem.lower()) and not any(file.read(100)):
                found.append(SIDE_FILE_UNUSED(file=path.name, problem="is blank"))
    return found


def _role(path: Path, words: list[set[str]]) -> str | None:
    """By the file's own name, or else by that of the nearest folder that has one."""
    unclear = False
    for part in reversed(words):
        found = [role for role, names in _ROLES.items() if any(map(names.fullmatch, part))]
        if len(found) == 1 or (found and part is words[-1]):
            return found[0]  # a name such as flat_dark_1 is that of a dark for the flats
        unclear |= bool(found)
    if unclear:
        raise UnreadableError(
            f"{path} could be a flat or a dark; put one of those words in its name, or give it a "
            "folder of its own"
        )
    return None


def _read_names(contents: Contents, paths: list[Path]) -> None:
    texts = [_NUMBER.findall(path.stem) for path in paths]
    if (
        len({len(found) for found in texts}) > 1
        or not texts[0]
        or len(paths) != contents.projections.shape[0]
    ):
        return
    numbers = np.array([[float(text.replace(",", ".")) for text in found] for found in texts])
    contents.name_numbers = numbers
    plain = [all(found[k].isdigit() for found in texts) for k in range(numbers.shape[1])]
    labelled = {
        len(_NUMBER.findall(paths[0].stem[: m.start()])) - 1
        for m in re.finditer("°|deg", paths[0].stem.lower())
    }
    distinct = [k for k in range(len(plain)) if len(np.unique(numbers[:, k])) > 0.9 * len(paths)]
    angles = [
        k
        for k in distinct
        if (not plain[k] or k in labelled) and _SPANS[0] < np.ptp(numbers[:, k]) < _SPANS[1]
    ]
    counters = [k for k in distinct if plain[k] and k not in angles]
    if len(angles) == 1:
        contents.angles, contents.angle_unit, contents.named_angles = (
            numbers[:, angles[0]],
            "deg",
            True,
        )
        _reorder(contents, np.argsort(numbers[:, (counters or angles)[-1]], kind="stable"))
    if counters:
        order = np.argsort(numbers[:, counters[-1]]) if angles else np.arange(len(paths))
        steps = np.diff(numbers[order, counters[-1]])
        if steps.size > 2 and (odd := np.flatnonzero(steps != 1)).size and np.median(steps) == 1:
            contents.findings.append(NUMBERING_SKIPS(after=paths[order[odd[0]]].name))
            if steps.min() > 0 and steps.sum() < 2 * len(paths):
                contents.present = np.isin(np.arange(steps.sum() + 1), [0, *np.cumsum(steps)])


def pair_with(contents: Contents, listed: Array) -> None:
    """Put the frames in the order of this list, if their names hold its angles."""
    if (
        contents.name_numbers is None
        or len(listed) != len(contents.name_numbers)
        or len(listed) < 2
    ):
        return
    ascending = np.sort(listed)
    for numbers in contents.name_numbers.T:
        for scaled in (ascending, np.rad2deg(ascending)):
            steps = np.diff(np.unique(scaled))
            whole = (
                np.diff(np.sort(numbers)) == 1
            ).all() and not contents.named_angles  # a counter
            if (
                steps.size
                and not whole
                and abs(np.sort(numbers) - scaled).max() <= min(np.median(steps) / 2, 0.51)
            ):
                ranks = np.argsort(np.argsort(listed, kind="stable"), kind="stable")
                _reorder(contents, np.argsort(numbers, kind="stable")[ranks])
                return


def _reorder(contents: Contents, order: Array) -> None:
    files = contents.projections.stored
    assert isinstance(files, frame_files.Files) and contents.name_numbers is not None
    parts = tuple(files.parts[index] for index in order)
    contents.projections = replace(contents.projections, stored=replace(files, parts=parts))
    contents.name_numbers = contents.name_numbers[order]
    if contents.named_angles and contents.angles is not None:
        contents.angles = contents.angles[order]
