"""A GSD file of HOOMD-blue, whose schema puts a quaternion's scalar first."""

from pathlib import Path
from typing import Any

import numpy as np

from kinso3.base.errors import InputError
from kinso3.base.text import brief
from kinso3.case.particle_files.arrays import hoomd_periods
from kinso3.case.particle_files.frame import Frame, last_of

MAGIC = b"\xdf\x65" * 4
_CHUNKS = ("particles/N", "particles/position", "particles/orientation", "configuration/box", "configuration/step")


def read(path: Path) -> Frame:
    frames, (count, positions, quaternions, box, step) = _last_chunks(path)
    if positions is None or positions.shape[1:] != (3,) or count is None or count.tolist() != [len(positions)]:
        raise InputError("its last frame has no particles/position for each particle; save it with HOOMD's schema")
    notes = last_of(frames, "" if step is None else f"step {step.ravel()[0]}")
    if quaternions is None:
        quaternions = np.tile([1.0, 0.0, 0.0, 0.0], (len(positions), 1))
        notes.append("has no particles/orientation, so every attitude is the identity")
    if quaternions.shape != (len(positions), 4):
        raise InputError("its last frame has no particles/orientation for each particle; save them in every frame")
    table = np.column_stack([positions, quaternions]).astype(np.float64)
    return Frame.checked(table, lambda row: f"particle {row}", hoomd_periods(box), notes)


def _last_chunks(path: Path) -> tuple[int, list[Any]]:
    """The number of frames, and each chunk of the last. What that leaves out is as in the first, or None."""
    try:
        import gsd.fl
    except ImportError:
        raise InputError("it is a GSD file, which needs the gsd library: pip install 'kinso3[gsd]'") from None
    try:
        with gsd.fl.open(str(path), "r") as file:
            frames = [file.nframes - 1, 0] if file.nframes else []
            holding = [next((each for each in frames if file.chunk_exists(each, name)), None) for name in _CHUNKS]
            pairs = zip(holding, _CHUNKS, strict=True)
            return file.nframes, [None if frame is None else file.read_chunk(frame, name) for frame, name in pairs]
    except (RuntimeError, ValueError, KeyError, MemoryError) as error:
        raise InputError(f"it is a damaged GSD file ({brief(str(error))}); save it again") from None
