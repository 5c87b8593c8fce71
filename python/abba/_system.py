"""All that differs between Linux, macOS and Windows: memory, processors, and open files."""

from __future__ import annotations

import errno
import importlib
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

IS_LINUX = sys.platform == "linux"
IS_WINDOWS = sys.platform == "win32"  # there, a file that is open cannot be removed or renamed

_CGROUP = Path("/sys/fs/cgroup")
_PROC = Path("/proc")
_LOCKED_BYTE = 2**43  # a lock on Windows keeps others from reading its bytes, so it lies far out


def available_memory() -> int:
    """Bytes that this process can still use, within the limits of its container or batch job."""
    if not IS_LINUX:
        return int(importlib.import_module("psutil").virtual_memory().available)
    resource = importlib.import_module("resource")
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError, KeyError):
        limits.append(1024 * _fields(_PROC / "meminfo")["MemAvailable"])
    with suppress(OSError, KeyError):
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            limits.append(address_space - 1024 * _fields(_PROC / "self/status")["VmSize"])
    with suppress(OSError):
        limits.extend(_cgroup_headroom())
    return max(min(limits), 0)


def resident_memory() -> int:
    """Bytes that this process holds now, or 0 where the system does not say."""
    if not IS_LINUX:
        return int(importlib.import_module("psutil").Process().memory_info().rss)
    with suppress(OSError, KeyError):
        return 1024 * _fields(_PROC / "self/status")["VmRSS"]
    return 0


def _fields(path: Path) -> dict[str, int]:
    pairs = re.findall(r"^(\w+):?\s+(\d+)", path.read_text(), re.MULTILINE)
    return {name: int(value) for name, value in pairs}


def _cgroup_headroom() -> Iterator[int]:
    """For this process's control group and each above it. The file cache gives way on demand."""
    for line in (_PROC / "self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers == "":
            root, limit, usage, prefix = _CGROUP, "max", "current", ""
        elif "memory" in controllers.split(","):
            root, limit, usage, prefix = (
                _CGROUP / "memory",
                "limit_in_bytes",
                "usage_in_bytes",
                "total_",
            )
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (root / part for part in (group, *group.parents)):
            with suppress(OSError, ValueError):  # not mounted, or the limit is "max"
                free = int((folder / f"memory.{limit}").read_text())
                free -= int((folder / f"memory.{usage}").read_text())
                with suppress(OSError):
                    stat = _fields(folder / "memory.stat")
                    free += sum(
                        stat.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive")
                    )
                yield free


def usable_processors() -> int:
    """By this process's affinity, and its container's quota."""
    if not IS_LINUX:
        return os.cpu_count() or 1
    count = len(os.sched_getaffinity(0))
    with suppress(OSError, ValueError):  # no container, or the quota is "max"
        quota, period = (_CGROUP / "cpu.max").read_text().split()
        return min(count, math.ceil(int(quota) / int(period)))
    return count


def try_lock(file: IO[bytes]) -> bool | None:
    """Lock it until it is closed. False if another holds it; None if there are no locks here."""
    try:
        if IS_WINDOWS:
            msvcrt, position = importlib.import_module("msvcrt"), file.tell()
            os.lseek(file.fileno(), _LOCKED_BYTE, os.SEEK_SET)
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                os.lseek(file.fileno(), position, os.SEEK_SET)
        else:
            fcntl = importlib.import_module("fcntl")
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some cluster file systems have none
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def remove_and_close(path: Path, file: IO[bytes]) -> None:
    """Where it can, the name goes first, so that no other process takes the lock in between."""
    if IS_WINDOWS:
        file.close()
        with suppress(PermissionError):  # another process has opened it since
            path.unlink(missing_ok=True)
    else:
        path.unlink(missing_ok=True)
        file.close()


def path_without_a_name(file: IO[bytes]) -> Path | None:
    """By which this process can open the file again once it is removed, if there is such a path."""
    return _PROC / "self/fd" / str(file.fileno()) if IS_LINUX and _PROC.is_dir() else None


def reserve(file: IO[bytes], size: int) -> None:
    """Take the room on the disk now. Windows does so for any file that is made longer."""
    try:
        if IS_LINUX:
            os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
            raise
