"""How much memory one fit may plan to use."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_ASSUMED = 8 << 30
# Where a container or a cluster's scheduler states its own limit.
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_budget() -> int:
    """Half the machine's memory in bytes, which leaves room for the data and for other jobs."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for place in _GROUP_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(place).read_text("ascii")))
    return min(sizes, default=_ASSUMED) // 2
