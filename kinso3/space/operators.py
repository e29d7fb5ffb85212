"""Spectral operators on rows of fields: the derivative along an axis, and radial Fourier multipliers."""

from collections.abc import Callable

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.space.slab import Slab

# Up to this many points an axis, a product with the differentiation matrix beats two FFTs.
_DENSE_POINTS = 256


class Derivative:
    """∂ along one axis. The Nyquist mode has derivative zero, so the operator is antisymmetric."""

    def __init__(self, slab: Slab, axis: int) -> None:
        self._slab, self._distributed = slab, axis == slab.axis
        count = self._count = slab.grid.points[axis]
        self._inner = slab.inner(axis)
        wave_numbers = slab.grid.wave_numbers(axis)[: count // 2 + 1]
        self._symbol = 1j * np.where(2 * np.arange(count // 2 + 1) == count, 0.0, wave_numbers)
        self._matrix = None
        if count <= _DENSE_POINTS:
            column = np.fft.irfft(self._symbol, count)
            matrix = column[np.subtract.outer(np.arange(count), np.arange(count)) % count]
            matrix = (matrix - matrix.T) / 2
            self._matrix = matrix if self._inner > 1 else np.ascontiguousarray(matrix.T)

    def __call__(self, source: Floats, out: Floats) -> None:
        """Both are contiguous, (rows, slab.count). Collective."""
        if self._distributed:
            self._slab.on_whole_rows(self._apply, source, out)
        else:
            self._apply(source, out)

    def _apply(self, source: Floats, out: Floats) -> None:
        shape = (-1, self._count, self._inner)
        if self._matrix is None:
            import scipy.fft

            spectrum = scipy.fft.rfft(source.reshape(shape), axis=1)
            spectrum *= self._symbol[:, None]
            out.reshape(shape)[:] = scipy.fft.irfft(spectrum, self._count, axis=1, overwrite_x=True)
        elif self._inner > 1:
            np.matmul(self._matrix, source.reshape(shape), out=out.reshape(shape))
        else:
            np.matmul(source.reshape(shape[:2]), self._matrix, out=out.reshape(shape[:2]))


class Multiplier:
    """Multiplication of each Fourier mode by ``symbol(|k|)``."""

    def __init__(self, slab: Slab, symbol: Callable[[Floats], Floats]) -> None:
        grid = slab.grid
        self._slab, self._shape = slab, tuple(grid.points[axis] for axis in grid.active)
        waves = [grid.wave_numbers(axis) for axis in grid.active]
        waves[-1] = waves[-1][: self._shape[-1] // 2 + 1]
        squares = np.meshgrid(*(k * k for k in waves), indexing="ij", sparse=True)
        self.values = symbol(np.sqrt(sum(squares)))

    def __call__(self, source: Floats, out: Floats) -> None:
        """Both are contiguous, (rows, slab.count). Collective."""
        self._slab.on_whole_rows(self._apply, source, out)

    def _apply(self, source: Floats, out: Floats) -> None:
        axes = tuple(range(1, len(self._shape) + 1))
        spectrum = np.fft.rfftn(source.reshape(-1, *self._shape), self._shape, axes)
        out[:] = np.fft.irfftn(spectrum * self.values, self._shape, axes).reshape(out.shape)
