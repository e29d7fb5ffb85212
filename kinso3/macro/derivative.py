"""Fourier derivatives of periodic fields, and of fields that change sign around the box."""

import numpy as np

from kinso3.base import threads
from kinso3.base.arrays import Floats
from kinso3.space.grid import Grid

# Up to here a product with the differentiation matrix is faster than two transforms.
_DENSE_POINTS = 192


class Derivative:
    """∂ along one axis. A ``twisted`` field has half-integer wave numbers."""

    def __init__(self, grid: Grid, axis: int, twisted: bool = False) -> None:
        count = grid.points[axis]
        before, after = int(np.prod(grid.points[:axis])), int(np.prod(grid.points[axis + 1 :]))
        self._shape, self._size = (-1, before, count, after), grid.size
        modes = np.fft.fftfreq(count, 1 / count) + (0.5 if twisted else 0.0)
        modes[2 * np.abs(modes) > count - 0.5] = 0  # The Nyquist mode has no derivative.
        self._symbol = (2j * np.pi / grid.box[axis] * modes)[:, None]
        self._phase = np.exp(1j * np.pi * np.arange(count) / count)[:, None] if twisted else None
        self._matrix: Floats | None = None
        if count <= _DENSE_POINTS:
            matrix = self._by_transform(np.eye(count))
            self._matrix = (matrix - matrix.T) / 2

    def __call__(self, values: Floats, out: Floats) -> None:
        """Both are (rows, pitch), with the grid's points, in C order, at the start of each row."""
        source, result = (each[:, : self._size].reshape(self._shape) for each in (values, out))

        def differentiate(_: int, start: int, stop: int) -> None:
            rows = slice(start, stop)
            if self._matrix is None:
                for row in range(start, stop):
                    result[row] = self._by_transform(source[row])
            elif self._shape[3] == 1:
                np.matmul(source[rows, ..., 0], self._matrix.T, out=result[rows, ..., 0])
            else:
                np.matmul(self._matrix, source[rows], out=result[rows])

        threads.spread(differentiate, len(values), 3.0 * values.size)

    def _by_transform(self, values: Floats) -> Floats:
        """The derivative along the last axis but one."""
        if self._phase is not None:
            spectrum = np.fft.fft(values * self._phase.conj(), axis=-2)
            return np.asarray((np.fft.ifft(spectrum * self._symbol, axis=-2) * self._phase).real)
        spectrum = np.fft.rfft(values, axis=-2)
        spectrum *= self._symbol[: spectrum.shape[-2]]
        return np.fft.irfft(spectrum, values.shape[-2], axis=-2)
