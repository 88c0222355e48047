"""Refuses requests that cannot fit in memory, before any work is done."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def available_bytes() -> int:
    limits = [text for path in _CONTAINER_LIMITS if path.exists() and (text := path.read_text().strip()).isdigit()]
    return min([psutil.virtual_memory().available, *map(int, limits)])


def require_memory(size: float, request: str, remedy: str) -> None:
    if size > 1e8 and size > (available := available_bytes()):
        raise MemoryError(f"{request} would need {size / 1e9:,.1f} GB, and {available / 1e9:,.1f} GB is free. {remedy}")
