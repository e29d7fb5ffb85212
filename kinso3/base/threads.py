"""One pool of threads for kernels that release the interpreter lock."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar, cast

from kinso3.base.errors import InputError

T = TypeVar("T")

# Waking a thread takes tens of microseconds, so each must get several times that much work.
_LEAST_NANOSECONDS = 200_000
_VARIABLES = ("KINSO3_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_forced: int | None = None
_default: int | None = None


def cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def set_default(threads: int) -> None:
    """Use this many threads unless the environment asks for another number."""
    global _default
    _default = max(1, threads)


def count() -> int:
    """The number of threads to use."""
    if _forced is not None:
        return _forced
    for name in _VARIABLES:
        if text := os.environ.get(name, "").split(",")[0].strip():
            if not text.isdecimal() or int(text) < 1:
                raise InputError(f"{name} is {text!r}; set it to a number of threads, 1 or more")
            return int(text)
    return _default or cores()


@contextmanager
def limited(threads: int) -> Iterator[None]:
    """Use exactly this many threads inside the block."""
    global _forced
    before, _forced = _forced, threads
    try:
        yield
    finally:
        _forced = before


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    # Keyed by process, because the threads of a pool do not survive a fork.
    return ThreadPoolExecutor(workers, thread_name_prefix="kinso3")


def spread(task: Callable[[int, int, int], T], items: int, nanoseconds: float) -> list[T]:
    """Call ``task(worker, start, stop)`` on even shares of ``range(items)`` and list what it returns.

    ``nanoseconds`` is a rough cost of the whole job: a small one stays on the calling thread.
    """
    if nanoseconds < 2 * _LEAST_NANOSECONDS:
        return [task(0, 0, items)]
    threads = count()
    shares = min(threads, items, int(nanoseconds / _LEAST_NANOSECONDS))
    if shares <= 1:
        return [task(0, 0, items)]
    edges = [items * i // shares for i in range(shares + 1)]
    pool = _pool(os.getpid(), threads - 1)
    others = [pool.submit(task, i, edges[i], edges[i + 1]) for i in range(1, shares)]
    try:
        first = task(0, 0, edges[1])
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> AbstractContextManager[object]:
    """Keep BLAS on the calling thread inside the block: its own threads would compete with the pool's."""
    return cast(AbstractContextManager[object], _blas().limit(limits=1))
