"""How much disk and memory the embedded store has."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

# The server exits if a write fails, so it stops taking them while there is still room for one.
_RESERVE_BYTES, _RESERVE_SHARE = 128 << 20, 1 / 4
ROOM_AGAIN = 1.25  # times the reserve
_MEMORY_SHARE = 2 / 3  # The rest is for the other processes, and for rewriting the log.
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def disk_shortage(folder: Path, margin: float = 1.0) -> str | None:
    """Says so, if less than `margin` times the reserve is free."""
    with suppress(OSError):
        disk = shutil.disk_usage(folder)
        if disk.free < (needed := margin * min(_RESERVE_BYTES, _RESERVE_SHARE * disk.total)):
            return (
                f"the disk that holds the data folder is full "
                f"({disk.free / 1e6:.1f} MB free, and {needed / 1e6:.1f} MB are needed)"
            )
    return None


def safe_memory() -> int:
    """A share of the machine's memory, or of the container's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return int(_MEMORY_SHARE * min(limits))
