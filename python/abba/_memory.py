"""How much memory there is, and how sizes are written."""

from __future__ import annotations

import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from abba import _checks

_CGROUP = Path("/sys/fs/cgroup")
_PROC = Path("/proc")


def available() -> int:
    """Bytes that this process can still use, within the limits of its container or batch job."""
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


def resident() -> int:
    """Bytes that this process holds now, or 0 where the system does not say."""
    with suppress(OSError, KeyError):
        return 1024 * _fields(_PROC / "self/status")["VmRSS"]
    return 0


def parse(name: str, size: int | str) -> int:
    """Bytes, from a number or from text such as "4GB", "4G" or "512 MiB"."""
    if not isinstance(size, str):
        return int(_checks.number(name, size, above=0))
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", size.lower())
    if not match or not 0 < float(match[1]) < 1e18:
        raise ValueError(f"{name} is {size!r} but must be a size such as 500MB or 4GiB")
    power = "kmgt".index(match[2]) + 1 if match[2] else 0
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def pretty(size: float) -> str:
    """Three digits and a unit."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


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
