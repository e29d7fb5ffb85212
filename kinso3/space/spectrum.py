"""Fields as Fourier series: their highest modes, and their values between the grid points."""

from functools import lru_cache

import numpy as np

from kinso3.base.arrays import Floats


@lru_cache(maxsize=8)
def _highest_modes(count: int) -> Floats:
    """Orthonormal rows for the top wave numbers: two at least, since symmetry can empty every other one."""
    top = count // 2
    band = 1 if count < 8 else min(max(2, count // 16), 8)
    phases = 2 * np.pi / count * (np.outer(np.arange(top - band + 1, top + 1), np.arange(count)) % count)
    rows = np.concatenate([np.cos(phases), np.sin(phases[2 * np.arange(top - band + 1, top + 1) != count])])
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def fourier_tail(values: Floats) -> Floats:
    """The Euclidean norm of the highest modes along x, y and z of ``values`` (rows, nx, ny, nz).

    Divided by ``np.linalg.norm(values)`` it is the relative tail. It is zero along an axis with one point.
    """
    tails = np.zeros(3)
    for axis, count in enumerate(values.shape[1:]):
        if count > 1 and values.size:
            inner = int(np.prod(values.shape[axis + 2 :]))
            modes = _highest_modes(count)
            top = modes @ values.reshape(-1, count, inner) if inner > 1 else values.reshape(-1, count) @ modes.T
            tails[axis] = np.linalg.norm(top)
    return tails


def interpolation(count: int, cells: Floats) -> Floats:
    """Weights (len(cells), count) that give the Fourier interpolant at positions counted in cells."""
    return np.fft.fft(np.exp(2j * np.pi * np.outer(cells, np.fft.fftfreq(count)))).real / count
