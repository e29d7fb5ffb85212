"""Look at a field between the points of any grid: along which axes it varies, and how finely."""

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.case.jumps import Probe, values_at
from kinso3.space.spectrum import interpolation

# Multiples of these fill a box evenly, and fall on the nodes of no wave.
_STRIDES = np.array([[0.8191725133961645], [0.6710436067037893], [0.5497004779019703]])
# Where people put narrow bumps, as shares of the box, the likeliest first.
_ROUND = (0.5, 0.0, 0.25, 0.75, 0.3, 0.7, 0.2, 0.4, 0.6, 0.8, 0.1, 0.9, 1 / 3, 2 / 3, 0.125, 0.375, 0.625, 0.875)
_OFF_GRID = 8


@lru_cache(maxsize=8)
def _scattered(count: int, axes: tuple[int, ...], first: int = 1) -> Floats:
    """About ``count`` places (3, count) as shares of the box, of which up to half are round along ``axes``."""
    side = min(len(_ROUND), int((count / 2) ** (1 / max(len(axes), 1)) + 1e-9))
    rounded = np.array(list(itertools.product(_ROUND[:side], repeat=len(axes)))).T
    places = _STRIDES * np.arange(first, first + count) % 1
    places[list(axes), : rounded.shape[-1]] = rounded
    return np.asarray(places)


def witnesses(
    probe: Probe, box: Sequence[float], axes: Sequence[int], count: int, unit: float, first: int = 1
) -> dict[int, Floats]:
    """Those of ``axes`` along which the probe varies at one of ``count`` places, each with the clearest such place.

    Rounding is told from variation by the probe's largest value, or by ``unit`` if that is larger.
    """
    places = _scattered(count, (0, 1, 2), first) * np.array(box)[:, None]
    moved = np.repeat(places[:, None], len(axes) + 1, axis=1)
    for copy, axis in enumerate(axes, 1):
        moved[axis, copy] = (np.arange(first, first + count) * (2**0.5 - 1) % 1) * box[axis]
    values = values_at(probe, moved.reshape(3, -1)).reshape(len(axes) + 1, count, -1)
    changes, limit = np.abs(values[1:] - values[0]).max(axis=2), 1e-13 * max(np.abs(values).max(), unit)
    found = {}
    for copy, (axis, change) in enumerate(zip(axes, changes, strict=True), 1):
        if change[best := change.argmax()] > limit:
            pair = np.abs(values[[0, copy], best] - values[0].mean(axis=0)).max(axis=1)
            found[axis] = moved[:, copy * pair.argmax(), best]
    return found


def line_origins(box: Sequence[float], across: Sequence[int], count: int, through: Sequence[Floats]) -> Floats:
    """Places (3, lines) for lines that spread over the axes ``across``, and pass through some given places."""
    places = _scattered(count if across else 1, tuple(across)) * np.array(box)[:, None]
    return np.column_stack([places, *through]) if across else places


@lru_cache(maxsize=8)
def _off_grid(count: int) -> tuple[Floats, Floats]:
    """A few places between ``count`` samples, counted in cells, and the weights (count, places) of the interpolant."""
    off = (np.arange(1, _OFF_GRID + 1) * (5**0.5 - 1) / 2 % 1) * count
    return off, interpolation(count, off).T


def tails(probe: Probe, origins: Floats, axis: int, length: float, count: int) -> tuple[Floats, float, Floats]:
    """From ``count`` samples on each line along an axis through ``origins`` (3, lines):

    - for each wave number to count/2, the largest sum of the amplitudes from there up, which bounds their part
    - the largest value
    - the place (3) at which the probe bends most sharply

    A wave that these samples alias misses their interpolant between them, and counts as beyond every wave number.
    """
    off, weights = _off_grid(count)
    places = np.repeat(origins[:, :, None], count + _OFF_GRID, axis=2)
    places[axis] = np.concatenate([np.arange(count), off]) * length / count
    values = values_at(probe, places.reshape(3, -1)).reshape(*places.shape[1:], -1).swapaxes(1, 2)
    on, peak = np.ascontiguousarray(values[..., :count]), float(np.abs(values).max())
    amplitudes = 2 * np.abs(np.fft.rfft(on, norm="forward"))
    amplitudes[amplitudes < 2e-15 * peak] = 0  # A sum of a thousand rounding errors would pass for a tail.
    sums = np.cumsum(amplitudes[..., ::-1], axis=-1).max(axis=(0, 1))[::-1]
    missed = np.abs(on @ weights - values[..., count:]).max()
    bends = np.abs(np.diff(on, 2)).max(axis=1)
    line, point = np.unravel_index(bends.argmax(), bends.shape)
    return np.maximum(sums, missed if missed > 1e-11 * peak else 0.0), peak, places[:, line, point + 1]
