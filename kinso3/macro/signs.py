"""Choose the signs of a field of quaternions so that it is smooth, and keep them on a finer grid."""

from collections.abc import Sequence

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.space.refinement import refined


def smooth_signs(quaternions: Floats) -> tuple[Floats, tuple[bool, ...], int | None]:
    """The field (nx, ny, nz, 4) with neighbours on one side of the sphere, and whether it changes sign around
    each axis.

    The third value is None, or the flat index of a point where no choice works: the rotations there wind
    about a defect line, or neighbours are half a turn apart.
    """
    field = np.array(quaternions, dtype=np.float64)
    first = field[0, 0, 0]
    field[0, 0, 0] *= np.sign(first[np.abs(first).argmax()])
    # Each pass aligns whole lines with their first point, which the passes before have settled.
    for axis in range(3):
        lines = np.moveaxis(field, axis, 0)
        agreement = np.einsum("...i,...i", lines[1:], lines[:-1])
        lines[1:] *= np.cumprod(np.where(agreement < 0, -1.0, 1.0), axis=0)[..., None]
    twisted, worst = [], np.ones(field.shape[:3])
    for axis in range(3):
        agreement = np.einsum("...i,...i", field, np.roll(field, -1, axis))
        around = np.moveaxis(agreement, axis, 0)[-1]
        twisted.append(bool(around.sum() < 0))
        around *= -1 if twisted[-1] else 1
        worst = np.minimum(worst, agreement)
    return field, tuple(twisted), int(worst.argmin()) if worst.min() < 1e-6 else None


def refined_with_signs(rows: Floats, points: Sequence[int], twisted: Sequence[bool]) -> Floats:
    """The interpolant of (rows, nx, ny, nz), where all rows but the first change sign around each twisted axis."""
    for axis, count in enumerate(points, 1):
        lengths = list(rows.shape[1:])
        if lengths[axis - 1] == count:
            continue
        if twisted[axis - 1]:  # They are periodic over two boxes.
            lengths[axis - 1] = 2 * count
            twice = np.concatenate([rows, np.concatenate([rows[:1], -rows[1:]])], axis=axis)
            rows = np.split(refined(twice, lengths, 1), 2, axis=axis)[0]
        else:
            lengths[axis - 1] = count
            rows = refined(rows, lengths, 1)
    return rows
