"""HDF5 files whose structure is fixed before any data are written.

HDF5 can be left unreadable by a kill or a full disk while it updates its own structure. So h5py only lays a file
out, in memory, with a contiguous place for every dataset. The data then go to those places as plain writes,
which cannot harm anything else in the file, and a file appears under its name only when it is whole.
"""

import io
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from kinso3.base.errors import InputError
from kinso3.base.solver import Stream
from kinso3.base.version import __version__

FORMAT_VERSION = 1
# Larger datasets are mapped, so that only what is used is read.
_EAGER_BYTES = 2**22
# How netCDF readers know an axis that has no coordinate values.
_BARE_AXIS = "This is a netCDF dimension but not a netCDF variable."


@dataclass(frozen=True)
class Entry:
    """The form of one dataset. One that has its own name as its only dimension is a coordinate."""

    shape: tuple[int, ...]
    dimensions: tuple[str, ...] = ()
    description: str = ""
    dtype: Any = np.float64


class _Sketch(io.RawIOBase):
    """A file in memory that keeps only the stretches that were written."""

    def __init__(self) -> None:
        self.stretches: list[tuple[int, bytes]] = []
        self.length = self._at = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self.length)[whence]
        return self._at

    def truncate(self, size: int | None = None) -> int:
        self.length = self._at if size is None else size
        return self.length

    def write(self, data: Any) -> int:
        self.stretches.append((self._at, bytes(data)))
        self.length = max(self.length, self.seek(len(data), 1))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        out = bytearray(len(buffer))
        for offset, data in self.stretches:
            start, stop = max(offset, self._at), min(offset + len(data), self._at + len(out))
            if start < stop:
                out[start - self._at : stop - self._at] = data[start - offset : stop - offset]
        memoryview(buffer).cast("B")[:] = out
        self.seek(len(out), 1)
        return len(out)


def _lay_out(attributes: Mapping[str, Any], entries: Mapping[str, Entry]) -> tuple[_Sketch, dict[str, int]]:
    sketch, offsets = _Sketch(), {}
    with h5py.File(sketch, "w", alignment_threshold=1, alignment_interval=8) as file:
        file.attrs.update({"format_version": FORMAT_VERSION, "kinso3_version": __version__, **attributes})
        for name, entry in entries.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            if "/" in name:
                file.require_group(name.rpartition("/")[0])
            kind, space = h5py.h5t.py_create(np.dtype(entry.dtype)), h5py.h5s.create_simple(entry.shape)
            offsets[name] = h5py.h5d.create(file.id, name.encode(), kind, space, early).get_offset() or 0
            if entry.description:
                file[name].attrs["long_name"] = entry.description
            if entry.dimensions == (name,):
                file[name].make_scale(name)
        for name, entry in entries.items():
            for axis, dimension in enumerate(entry.dimensions if entry.dimensions != (name,) else ()):
                if dimension not in file:
                    length = entry.shape[axis]
                    file.create_dataset(dimension, (length,), "f4").make_scale(f"{_BARE_AXIS}{length:10d}")
                file[name].dims[axis].attach_scale(file[dimension])
    return sketch, offsets


class Container:
    """A new file. It is written under a temporary name until ``publish``, and may be written on after it."""

    def __init__(self, path: Path, attributes: Mapping[str, Any], entries: Mapping[str, Entry]) -> None:
        self.entries, self._path, self._draft = entries, path, draft_of(path)
        sketch, self._offsets = _lay_out(attributes, entries)
        self._file = self._draft.open("w+b", buffering=0)
        with self.closing_on_error():
            for offset, data in sketch.stretches:
                self._put(offset, memoryview(data))
            self._file.truncate(sketch.length)

    def _put(self, offset: int, data: memoryview) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]

    def write(self, name: str, values: Any, index: int = 0) -> int:
        """Write an array or a Stream, from this index of the dataset's first axis on. Gives its CRC-32."""
        entry, checksum = self.entries[name], 0
        offset = self._offsets[name] + index * math.prod(entry.shape[1:]) * np.dtype(entry.dtype).itemsize
        for piece in values.pieces() if isinstance(values, Stream) else [values]:
            data = np.ascontiguousarray(piece, dtype=entry.dtype).reshape(-1).view(np.uint8).data
            self._put(offset, data)
            offset, checksum = offset + len(data), zlib.crc32(data, checksum)
        return checksum

    def written(self, name: str, count: int) -> Stream:
        """The first ``count`` entries along a dataset's first axis."""
        shape = (count, *self.entries[name].shape[1:])

        def pieces() -> Iterator[NDArray[np.float64]]:
            for data in read_pieces(self._file, self._offsets[name], 8 * math.prod(shape)):
                yield np.frombuffer(data)

        return Stream(shape, pieces)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def publish(self) -> None:
        self.sync()
        self._draft.replace(self._path)
        with suppress(OSError):  # Not every file system can sync a folder.
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def close(self) -> None:
        """Close the file, and remove it if it was never published."""
        with suppress(OSError):
            if not self._file.closed and os.path.samestat(os.fstat(self._file.fileno()), self._draft.stat()):
                self._draft.unlink()
        self._file.close()

    @contextmanager
    def closing_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise


def draft_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.part")


def is_hdf5(path: Path) -> bool:
    with suppress(OSError, ValueError), path.open("rb") as file:
        return file.read(4) == b"\x89HDF"
    return False


def read_pieces(file: BinaryIO, offset: int, length: int) -> Iterator[bytes]:
    for start in range(0, length, _EAGER_BYTES):
        file.seek(offset + start)
        yield file.read(min(_EAGER_BYTES, length - start))


@contextmanager
def opened(path: Path, kind: str) -> Iterator[tuple[h5py.File, BinaryIO]]:
    """A kinso3 file, as HDF5 and as bytes. No lock is taken, so a run that is writing it never notices."""
    try:
        raw = path.open("rb", buffering=0)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}; check the name") from None
    with raw:
        if not is_hdf5(path):
            raise InputError(f"{path} is not a kinso3 {kind}: it is not an HDF5 file, or its start is damaged")
        try:
            with h5py.File(raw, "r") as file:
                if "format_version" not in file.attrs or "kinso3_version" not in file.attrs:
                    raise InputError(f"{path} is an HDF5 file, but not a kinso3 {kind}; check the name")
                if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                    raise InputError(
                        f"{path} has format {version}, from kinso3 {file.attrs['kinso3_version']}, and this "
                        f"kinso3 ({__version__}) reads up to format {FORMAT_VERSION}; upgrade kinso3"
                    )
                if (found := file.attrs.get("kind", kind)) != kind:
                    raise InputError(f"{path} is a {found}, not a {kind}; check the name")
                yield file, raw
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise InputError(
                f"{path} is damaged or cut short ({str(error)[:120]}); restore it from a copy, or run its case again"
            ) from None


def values_of(dataset: h5py.Dataset, raw: BinaryIO, count: int | None = None) -> NDArray[Any]:
    """A dataset, or the first ``count`` entries of its first axis. Changing the array never changes the file."""
    shape = dataset.shape if count is None else (count, *dataset.shape[1:])
    offset = dataset.id.get_offset()
    if offset is None or math.prod(shape) * dataset.dtype.itemsize <= _EAGER_BYTES:
        return np.asarray(dataset[()] if count is None else dataset[:count])
    try:
        return np.asarray(np.memmap(raw, dataset.dtype, "c", offset, shape))
    except OSError:  # A private mapping larger than the memory may be refused.
        return np.asarray(np.memmap(raw, dataset.dtype, "r", offset, shape))
