"""How the datasets of a file become arrays: copied while that is cheap, and mapped beyond.

A copy is safe from whatever happens to the file. A mapping outlives the file's removal or replacement by renaming, but
shows what is written into the file in place, as ``cp`` does, and kills the process if the file gets shorter.
"""

import ctypes
import math
import mmap
import os
import sys
import weakref
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

# A dataset up to this size is always copied.
SMALL = 2**22
# Larger ones are copied too, if their file's come to no more than the first, and all such copies alive to the second.
_ONE_FILE = 2**28
_ALL_FILES = 2**30
_copies: weakref.WeakValueDictionary[int, NDArray[Any]] = weakref.WeakValueDictionary()


def may_copy(size: int) -> bool:
    """Whether a file's large datasets, of so many bytes in all, are to be copied."""
    return size <= _ONE_FILE and size + sum(each.nbytes for each in list(_copies.values())) <= _ALL_FILES


def bytes_of(dataset: h5py.Dataset, count: int | None = None) -> int:
    return int(math.prod(_shape(dataset, count)) * dataset.dtype.itemsize)


def _shape(dataset: h5py.Dataset, count: int | None) -> tuple[int, ...]:
    return tuple(dataset.shape if count is None else (count, *dataset.shape[1:]))


def is_mapped(values: Any) -> bool:
    while isinstance(values, np.ndarray):
        values = values.base
    return isinstance(values, ctypes.Array | mmap.mmap)


def values_of(dataset: h5py.Dataset, raw: BinaryIO, count: int | None = None, copied: bool = False) -> NDArray[Any]:
    """A dataset, or the first ``count`` entries of its first axis. Changing the array never changes the file."""
    offset, size = dataset.id.get_offset(), bytes_of(dataset, count)
    if copied or offset is None or size <= SMALL:
        values = np.asarray(dataset[()] if count is None else dataset[:count])
        if size > SMALL:
            _copies[id(values)] = values
        return values
    if offset + size > os.fstat(raw.fileno()).st_size:
        raise ValueError(f"{dataset.name} reaches beyond its end")
    start = offset - offset % mmap.ALLOCATIONGRANULARITY
    try:
        memory, writable = _mapped(raw.fileno(), start, offset + size - start, True), True
    except OSError:  # A private mapping larger than the memory may be refused.
        memory, writable = _mapped(raw.fileno(), start, offset + size - start, False), False
    values = np.ndarray(_shape(dataset, count), dataset.dtype, memory, offset - start)
    values.flags.writeable = writable
    return values


def _mapped(descriptor: int, start: int, length: int, writable: bool) -> Any:
    """Python's own mappings each keep a descriptor open, of which POSIX gives a process a thousand or so."""
    if sys.platform == "win32":
        return mmap.mmap(descriptor, length, access=mmap.ACCESS_COPY if writable else mmap.ACCESS_READ, offset=start)
    library, pointer, size, whole = ctypes.CDLL(None, use_errno=True), ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    library.mmap.restype, library.mmap.argtypes = pointer, [pointer, size, whole, whole, whole, ctypes.c_int64]
    library.munmap.argtypes = [pointer, size]
    protection = mmap.PROT_READ | (mmap.PROT_WRITE if writable else 0)
    address = library.mmap(None, length, protection, mmap.MAP_PRIVATE, descriptor, start)
    if address == pointer(-1).value:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    memory = (ctypes.c_char * length).from_address(address)
    weakref.finalize(memory, library.munmap, address, length).atexit = False
    return memory
