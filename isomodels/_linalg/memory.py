"""A hint to the C library's allocator, for loops that make many temporary arrays."""

from __future__ import annotations

from functools import cache

import numpy as np

# Just under the largest block that glibc learns from, which is 32 MB.
_CELLS = 4_000_000


@cache
def keep_freed_memory() -> None:
    """Have freed arrays reused, where otherwise they would go back to the operating system.

    Fresh pages cost more than most arithmetic on them. glibc keeps free memory up to twice the
    size of the largest block that it has seen freed, so this frees one. No page of it is touched,
    and once in a process is enough.
    """
    np.empty(_CELLS)
