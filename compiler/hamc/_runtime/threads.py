"""Shares the parts of one call among threads. C runs without the GIL."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import Any

from .arguments import as_count

_NEVER = threading.Event()


def count_threads(threads: Any) -> int:
    if threads is not None:
        return as_count(threads, "threads", 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parts(
    work: Callable[[int, int, threading.Event], None], total: int, size: int, threads: int
) -> None:
    """Call work(first, count, stop) over range(total). An error or Ctrl-C sets `stop`."""
    if 0 < total <= size:
        work(0, total, _NEVER)
        return
    firsts, stop = iter(range(0, total, size)), threading.Event()
    errors: list[BaseException] = []

    def drain() -> None:
        try:
            for first in firsts:
                if stop.is_set():
                    return
                work(first, min(size, total - first), stop)
        except BaseException as error:
            errors.append(error)
            stop.set()

    helpers = [threading.Thread(target=drain) for _ in range(min(threads, -(-total // size)) - 1)]
    try:
        for helper in helpers:
            helper.start()
        drain()
        for helper in helpers:
            helper.join()
    finally:
        stop.set()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()  # C must be done with the caller's arrays
    if errors:
        raise errors[0]
