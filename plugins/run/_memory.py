"""How much memory there is, and sizes as people type and read them."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fluodecon import FluodeconError

#: The share of the free memory that a run takes unless it is told otherwise.
DEFAULT_SHARE = 0.7
#: For each version of control groups: the mount, the limit, the use, and the cache within the use.
_GROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    "memory": (
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
}


def parse_size(typed: str | int) -> int:
    """The bytes in a size such as `2GB`, `500 mb` or `1.5GiB`. An integer counts bytes."""
    if not isinstance(typed, str):
        return int(typed)
    if re.search(r"\d,\d", typed):
        raise FluodeconError(
            f"--memory '{typed}' is ambiguous: the comma may mark decimals or thousands. "
            "Write a decimal point and no thousands separator."
        )
    match = re.fullmatch(r"(\d{1,18}\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b?|b)", typed.strip().lower())
    if not match:
        raise FluodeconError(f"--memory takes a size and a unit, such as 2GB, not '{typed}'.")
    power = "kmgt".index(match[2]) + 1 if match[2] else 0
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def size_text(size: float) -> str:
    """A size that `parse_size` reads, rounded up to three digits."""
    step = 10 ** max(len(str(int(size))) - 3, 0)
    rounded = math.ceil(size / step) * step
    power = min((len(str(rounded)) - 1) // 3, 4)
    return f"{rounded / 1000**power:g}{('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def free_memory(root: Path = Path("/")) -> int:
    """The bytes that this process can still take, within its container's or its job's limit."""
    try:
        free = 1024 * _figure(root / "proc/meminfo", "MemAvailable:")
    except (OSError, ValueError):
        import psutil

        free = psutil.virtual_memory().available
    return min([free, *_room_in_groups(root)])


def _room_in_groups(root: Path) -> Iterator[int]:
    """What is left in each control group that limits this process, from its own upwards."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, group = line.split(":", 2)
        for version in _GROUPS.keys() & set(controllers.split(",")):
            mount, limit, use, cache = _GROUPS[version]
            own = Path(group.lstrip("/"))
            for folder in (root / mount / level for level in (own, *own.parents)):
                with suppress(OSError, ValueError):
                    room = int((folder / limit).read_text()) - int((folder / use).read_text())
                    with suppress(OSError, ValueError):
                        room += _figure(folder / "memory.stat", cache)
                    yield max(room, 0)


def _figure(path: Path, key: str) -> int:
    words = path.read_text().split()
    return int(words[words.index(key) + 1])
