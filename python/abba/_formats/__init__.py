"""What a file says, and nothing else. Formats are told apart by their first bytes, not by name."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from abba._formats import (
    als,
    cil,
    dicom,
    edf,
    exchange,
    flexray,
    folder,
    frame_files,
    hdf5,
    matlab,
    mrc,
    named,
    nexus,
    nikon,
    npy,
    pictures,
    raw,
    skyscan,
    waygate,
    zeiss,
)
from abba._formats.contents import Contents
from abba._formats.raw import RawFormat
from abba._formats.stored import Frames, Stored, UnreadableError, reading

_SUFFIXES = (".h5", ".hdf", ".hdf5", ".nx", ".nxs", ".mat", ".npy", ".npz", ".txrm", *mrc.SUFFIXES)
_HEADERS = {".xtekct": "nikon", ".pca": "waygate"}
_WHOLE_SCANS: dict[str, Callable[[Path], Contents]] = {
    "nikon": nikon.read,
    "waygate": waygate.read,
    "skyscan": skyscan.read,
    "flexray": flexray.read,
    "zeiss": zeiss.read,
    "mrc": mrc.read,
}
_SINGLE_ARRAYS: dict[str, Callable[[Path], Stored]] = {"NumPy": npy.open_npy, **frame_files.OPENERS}


def scan_at(path: Path, raw_format: RawFormat | None = None) -> Path:
    """A folder stands for its scanner's header; or without frames, for its one scan file."""
    if not path.is_dir() or raw_format is not None:
        return path
    inside = sorted(filter(Path.is_file, frame_files.listing(path, 1)))
    files = _headers_among(inside)
    if not files:
        if frame_files.find(path):
            return path
        files = [p for p in inside if p.suffix.lower() in _SUFFIXES]
        files = [p for p in files if p.suffix.lower() in (".nx", ".nxs")] or files
    if len(files) > 1:
        names = ", ".join(p.name for p in files[:4]) + ", ..." * (len(files) > 4)
        raise UnreadableError(f"{path} holds several scan files; name one of them: {names}")
    return files[0] if files else path


def _headers_among(files: list[Path]) -> list[Path]:
    """Those of the first kind of scanner that has any."""
    if found := [p for p in files if p.suffix.lower() in _HEADERS or flexray.is_settings(p)]:
        return found
    if logs := list(filter(skyscan.is_log, files)):
        return skyscan.first_parts(list(filter(skyscan.has_own_frames, logs)) or logs)
    return [p for p in files if p.suffix.lower() == ".txrm" and "drift" not in p.stem.lower()]


def read_contents(path: Path, dataset: str | None, raw_format: RawFormat | None = None) -> Contents:
    kind = kind_of(path, raw_format)
    if kind not in ("hdf5", "npz", "matlab", "FITS") and dataset is not None:
        raise UnreadableError(f"{path} holds one array, so there is no --dataset to choose")
    with reading(path):
        contents = _read(path, kind, dataset, raw_format)
    contents.findings += pictures.loss_in(contents.projections.stored)
    if raw_format is not None:
        raw.check_fits(contents, raw_format)
    return contents


def _read(path: Path, kind: str, dataset: str | None, raw_format: RawFormat | None) -> Contents:
    if kind in _WHOLE_SCANS:
        return _WHOLE_SCANS[kind](path)
    if kind in _SINGLE_ARRAYS:
        return Contents(kind, Frames.of(_SINGLE_ARRAYS[kind](path)))
    if kind == "raw":
        return Contents(kind, Frames.of(raw.open_file(path, raw_format)))
    if kind == "folder":
        return folder.read(path, raw_format)
    if kind == "npz":
        return named.read("NumPy archive", path, npy.open_npz(path), dataset)
    if kind == "matlab":
        return matlab.read(path, dataset)
    tree = hdf5.Tree(path)
    contents = _read_hdf5(tree, dataset)
    contents.files += [file for array in tree.arrays.values() for file in array.files]
    return contents


def _read_hdf5(tree: hdf5.Tree, dataset: str | None) -> Contents:
    for read in (exchange.read, cil.read, nexus.read, als.read):
        if contents := read(tree, dataset):
            return contents
    tree.refuse_if_missing(dataset)
    return named.read("HDF5", tree.path, dict(tree.arrays), dataset, tree.unit)


def open_array(place: str, beside: Path, raw_format: RawFormat | None = None) -> Stored:
    """Flats, darks or angles: a file, folder, pattern, FILE::NAME, or name in the scan's file."""
    file, _, name = place.partition("::")
    path = Path(file).absolute()
    if not path.exists():
        if matches := frame_files.matching(path, raw_format):
            return frame_files.open_files(matches, raw_format)
        if name or not beside.is_file() or sniff(beside) not in ("hdf5", "npz", "matlab"):
            raise FileNotFoundError(f"there is no file {file}")
        path, name = beside, place
    kind = kind_of(path, raw_format)
    with reading(path):
        if kind == "folder":
            return frame_files.open_files(frame_files.files_in(path, 1, raw_format), raw_format)
        if kind == "raw":
            return raw.open_file(path, raw_format)
        if kind in _SINGLE_ARRAYS:
            return _SINGLE_ARRAYS[kind](path)
        if kind in _WHOLE_SCANS:
            return read_contents(path, None).projections.stored
        if kind == "hdf5":
            return named.choose(path, dict(hdf5.Tree(path).arrays), name or None)
        arrays = npy.open_npz(path) if kind == "npz" else matlab.open_file(path, name or None)
        return named.choose(path, arrays, name or None)


def sniff(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(8)
    magic = {
        b"\x93NUMPY": "NumPy",
        b"PK": "npz",
        b"MATLAB": "matlab",
        b"SIMPLE  ": "FITS",
        pictures.PNG_MAGIC: "PNG",
        pictures.JPEG_MAGIC: "JPEG",
        zeiss.MAGIC: "zeiss",
    }
    magic |= dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "TIFF")
    kind = next((kind for prefix, kind in magic.items() if start.startswith(prefix)), None)
    if start.startswith(pictures.BMP_MAGIC) and start[6:] == bytes(2):
        return "BMP"
    if dicom.is_dicom(path) and kind in (None, "TIFF"):  # its preamble may be a TIFF's
        return "DICOM"
    return kind or ("hdf5" if hdf5.is_hdf5(path) else None)


def kind_of(path: Path, raw_format: RawFormat | None = None) -> str:
    if path.is_dir():
        return "folder"
    if not path.exists():
        raise FileNotFoundError(f"there is no file or folder {path}")
    if path.stat().st_size == 0:
        raise UnreadableError(f"{path} is empty")
    if raw_format is not None and path.suffix.lower() in raw.SUFFIXES:
        return "raw"  # its first values may look like any signature
    if kind := sniff(path) or _HEADERS.get(path.suffix.lower()):
        return kind
    if path.suffix.lower() in mrc.SUFFIXES:
        return "mrc"
    if path.suffix.lower() in edf.SUFFIXES:
        return "EDF"
    if path.suffix.lower() == ".mdoc" and path.with_suffix("").is_file():
        raise UnreadableError(f"{path} only describes the frames; pass {path.with_suffix('').name}")
    if skyscan.is_log(path):
        return "skyscan"
    if flexray.is_settings(path):
        return "flexray"
    if raw_format is not None:
        return "raw"
    raise UnreadableError(
        f"{path} is not a scan that abba can read: not HDF5, NeXus, TIFF, NumPy, MATLAB, MRC, "
        "FITS, EDF, DICOM, a picture or a scanner's header; for raw frames, pass --raw-shape and "
        "--raw-dtype"
    )
