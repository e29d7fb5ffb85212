"""Compile kernels with numba, and cache them wherever something can be written."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Only fused multiply-adds are allowed beyond IEEE: NaN must survive, so that a blow-up is seen.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the interpreter lock and is cached on disk.

    Call it with one signature only: processes that compile different ones at once can mix up numba's index.
    """
    root = _cache_root()
    if root is None:
        return cast(F, numba.njit(**_OPTIONS)(function))
    # numba notices a change in the kernel's own file only, so the folder is named after all that it calls.
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _fingerprint(function.__module__))
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = before


def device(function: F) -> F:
    """Compile a function that only kernels call. Calling it from Python crashes the interpreter."""
    return cast(F, _callee(function, forceinline=False))


def inline(function: F) -> F:
    """As ``device``, for a small function in an inner loop."""
    return cast(F, _callee(function, forceinline=True))


def _callee(function: Callable[..., Any], forceinline: bool) -> Any:
    dispatcher = numba.njit(no_cpython_wrapper=True, forceinline=forceinline, **_OPTIONS)(function)
    # numba would compile it anew for every constant that it is called with. LLVM folds those anyway.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, keywords: resolve(tuple(map(_general, kinds)), keywords)
    return dispatcher


def _general(kind: Any) -> Any:
    if isinstance(kind, numba.types.Tuple):
        return numba.types.Tuple([_general(each) for each in kind])
    return numba.types.unliteral(kind)


@contextmanager
def on_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call ``notify`` once, when the block first has to compile something that is not in the cache."""
    pending = [notify]

    def started(self: object, _: object) -> None:
        with suppress(IndexError):
            pending.pop()()

    listener = type("Notice", (event.Listener,), {"on_start": started, "on_end": lambda self, _: None})
    with event.install_listener("numba:compile", listener()):
        yield


@cache
def _fingerprint(module: str) -> str:
    names = {module, __name__, "kinso3.base.lanes"}
    queue = [module]
    while queue:
        for value in list(vars(sys.modules[queue.pop()]).values()):
            if isinstance(value, numba.core.dispatcher.Dispatcher) and value.__module__ not in names:
                names.add(value.__module__)
                queue.append(value.__module__)
    digest = hashlib.sha256()
    for name in sorted(names):
        with suppress(OSError):
            digest.update((Path(__file__).parents[2] / f"{name.replace('.', '/')}.py").read_bytes())
    return digest.hexdigest()[:16]


@cache
def _cache_root() -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else None
    shared = Path(tempfile.gettempdir()) if _has_temporary_folder() else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    candidates = [
        Path(numba.config.CACHE_DIR, "kinso3") if numba.config.CACHE_DIR else None,
        Path(__file__).parents[1] / "__pycache__" / "kernels",
        Path(home, "kinso3") if Path(home).is_absolute() else None,
        shared / f"kinso3-{user}" if shared else None,
    ]
    for folder in filter(None, candidates):
        with suppress(OSError):
            private = folder.parent == shared
            folder.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
            # Cached kernels are machine code: never take them from a folder that someone else planted.
            if private and user is not None and folder.lstat().st_uid != user:
                continue
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _has_temporary_folder() -> bool:
    try:
        tempfile.gettempdir()
    except OSError:
        return False
    return True
