"""Convolution with a radial kernel, through its Fourier symbol."""

from collections.abc import Callable

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.space.slab import Slab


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
