"""Fourier multipliers along one axis, for periodic fields and for fields that change sign around the box."""

from collections.abc import Callable

import numpy as np

from kinso3.base import threads
from kinso3.base.arrays import Complexes, Floats
from kinso3.space.grid import Grid

# Up to here a product with a dense matrix is faster than two transforms.
_DENSE_POINTS = 192
_CACHED_VALUES = 32768


class Multiplier:
    """``symbol`` is a function of k over the Nyquist wave number. A ``twisted`` field has half-integer modes."""

    def __init__(self, grid: Grid, axis: int, twisted: bool, symbol: Callable[[Floats], Floats | Complexes]) -> None:
        count = grid.points[axis]
        before, after = int(np.prod(grid.points[:axis])), int(np.prod(grid.points[axis + 1 :]))
        self._shape, self._size = (-1, before, count, after), grid.size
        modes = np.rint(np.fft.fftfreq(count) * count) + (0.5 if twisted else 0.0)
        self._symbol = symbol(2 * modes / count)[:, None]
        self._phase = np.exp(1j * np.pi * np.arange(count) / count)[:, None] if twisted else None
        self._matrix = None
        if count <= _DENSE_POINTS:
            matrix = self._by_transform(np.eye(count))
            # Held so that neither product below has to transpose it.
            self._matrix = np.ascontiguousarray(matrix.T if after == 1 else matrix)

    def __call__(self, values: Floats, out: Floats) -> None:
        """Both are (rows, pitch), with the grid's points, in C order, at the start of each row."""
        source = values[:, : self._size].reshape(self._shape)
        result = out[:, : self._size].reshape(self._shape)

        def apply(_: int, start: int, stop: int) -> None:
            if self._matrix is None:
                together = max(1, _CACHED_VALUES // self._size)
                for first in range(start, stop, together):
                    rows = slice(first, min(first + together, stop))
                    result[rows] = self._by_transform(source[rows])
            elif self._shape[3] == 1:
                np.matmul(source[start:stop, :, :, 0], self._matrix, out=result[start:stop, :, :, 0])
            else:
                np.matmul(self._matrix, source[start:stop], out=result[start:stop])

        threads.spread(apply, len(values), 3.0 * values.size)

    def _by_transform(self, values: Floats) -> Floats:
        """The product along the last axis but one."""
        if self._phase is not None:
            spectrum = np.fft.fft(values * self._phase.conj(), axis=-2)
            return np.asarray((np.fft.ifft(spectrum * self._symbol, axis=-2) * self._phase).real)
        spectrum = np.fft.rfft(values, axis=-2)
        spectrum *= self._symbol[: spectrum.shape[-2]]
        return np.fft.irfft(spectrum, values.shape[-2], axis=-2)


def derivative(grid: Grid, axis: int, twisted: bool) -> Multiplier:
    """∂ along an axis. The Nyquist mode has none."""
    nyquist = np.pi * grid.points[axis] / grid.box[axis]
    return Multiplier(grid, axis, twisted, lambda k: 1j * nyquist * np.where(np.abs(k) < 1, k, 0.0))


def highest_modes(grid: Grid, axis: int, twisted: bool) -> Multiplier:
    """What the filter of Hou and Li (2007) removes: most of the highest tenth, 5e-10 of a mode half way up."""
    return Multiplier(grid, axis, twisted, lambda k: -np.expm1(-36 * k**36))
