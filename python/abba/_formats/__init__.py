"""What a file says, and nothing else. Formats are told apart by their first bytes, not by name."""

from __future__ import annotations

from pathlib import Path

from abba._formats import (
    cil,
    exchange,
    fits,
    folder,
    hdf5,
    matlab,
    mrc,
    named,
    nexus,
    nikon,
    npy,
    skyscan,
    tiff,
    waygate,
    zeiss,
)
from abba._formats.contents import Contents
from abba._formats.stored import Frames, Stored, UnreadableError, reading

_SUFFIXES = (".h5", ".hdf", ".hdf5", ".nx", ".nxs", ".mat", ".npy", ".npz", ".txrm", *mrc.SUFFIXES)
_HEADERS = {".xtekct": "nikon", ".pca": "waygate"}
_WHOLE_SCANS = {"nikon": nikon, "waygate": waygate, "skyscan": skyscan, "zeiss": zeiss, "mrc": mrc}


def scan_at(path: Path) -> Path:
    """A folder stands for its scanner's header; or without frames, for its one scan file."""
    if not path.is_dir():
        return path
    inside = sorted(p for p in path.iterdir() if p.name[0] != "." and p.is_file())
    files = [p for p in inside if p.suffix.lower() in _HEADERS]
    logs = [] if files else list(filter(skyscan.is_log, inside))
    files = files or list(filter(skyscan.has_own_frames, logs)) or logs
    files = files or [
        p for p in inside if p.suffix.lower() == ".txrm" and "drift" not in p.stem.lower()
    ]
    if not files:
        if tiff.find(path):
            return path
        files = [p for p in inside if p.suffix.lower() in _SUFFIXES]
        files = [p for p in files if p.suffix.lower() in (".nx", ".nxs")] or files
    if len(files) > 1:
        names = ", ".join(p.name for p in files[:4]) + ", ..." * (len(files) > 4)
        raise UnreadableError(f"{path} holds several scan files; name one of them: {names}")
    return files[0] if files else path


def read_contents(path: Path, dataset: str | None) -> Contents:
    kind = kind_of(path)
    with reading(path):
        if kind in ("folder", "tiff", "npy", *_WHOLE_SCANS) and dataset is not None:
            raise UnreadableError(f"{path} holds one array, so there is no --dataset to choose")
        if kind in _WHOLE_SCANS:
            scan: Contents = _WHOLE_SCANS[kind].read(path)
            return scan
        if kind == "fits":
            return Contents("FITS", Frames.of(fits.open_file(path)))
        if kind == "folder":
            return folder.read(path)
        if kind == "tiff":
            return Contents("TIFF", Frames.of(tiff.open_file(path)))
        if kind == "npy":
            return Contents("NumPy", Frames.of(npy.open_npy(path)))
        if kind == "npz":
            return named.read("NumPy archive", path, npy.open_npz(path), dataset)
        if kind == "matlab":
            return matlab.read(path, dataset)
        tree = hdf5.Tree(path)
        contents = _read_hdf5(tree, dataset)
        contents.files += [file for array in tree.arrays.values() for file in array.files]
        return contents


def _read_hdf5(tree: hdf5.Tree, dataset: str | None) -> Contents:
    for read in (exchange.read, cil.read, nexus.read):
        if contents := read(tree, dataset):
            return contents
    tree.refuse_if_missing(dataset)
    return named.read("HDF5", tree.path, dict(tree.arrays), dataset, tree.unit)


def open_array(place: str, beside: Path) -> Stored:
    """Flats, darks or angles: a file, folder, pattern, FILE::NAME, or name in the scan's file."""
    file, _, name = place.partition("::")
    path = Path(file).absolute()
    if not path.exists():
        if matches := tiff.matching(path):
            return tiff.open_files(matches)
        if name or not beside.is_file() or kind_of(beside) not in ("hdf5", "npz", "matlab"):
            raise FileNotFoundError(f"there is no file {file}")
        path, name = beside, place
    kind = kind_of(path)
    with reading(path):
        if kind == "folder":
            return tiff.open_files(tiff.files_in(path))
        if kind in ("tiff", "npy"):
            return (tiff.open_file if kind == "tiff" else npy.open_npy)(path)
        if kind == "fits":
            return fits.open_file(path)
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
        b"\x93NUMPY": "npy",
        b"PK": "npz",
        b"MATLAB": "matlab",
        b"SIMPLE  ": "fits",
        zeiss.MAGIC: "zeiss",
    }
    magic |= dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "tiff")
    kind = next((kind for prefix, kind in magic.items() if start.startswith(prefix)), None)
    return kind or ("hdf5" if hdf5.is_hdf5(path) else None)


def kind_of(path: Path) -> str:
    if path.is_dir():
        return "folder"
    if not path.exists():
        raise FileNotFoundError(f"there is no file or folder {path}")
    if path.stat().st_size == 0:
        raise UnreadableError(f"{path} is empty")
    if kind := sniff(path) or _HEADERS.get(path.suffix.lower()):
        return kind
    if path.suffix.lower() in mrc.SUFFIXES:
        return "mrc"
    if skyscan.is_log(path):
        return "skyscan"
    raise UnreadableError(
        f"{path} is not a scan that abba can read: not HDF5, NeXus, TIFF, NumPy, MATLAB, MRC, FITS "
        "or a scanner's header"
    )
