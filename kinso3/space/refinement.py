"""When a grid resolves a field, which grid comes next, and the move to it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from kinso3.base.arrays import Flags, Floats

# An axis grows once what it leaves out is this share of the tolerance. What has been aliased stays lost, so that is
# well before it matters.
GROWS_AT = 0.2
# A spectrum that falls more slowly than this from one band to the next is taken to fall at this rate.
_SLOWEST = 0.7
# Noise falls by up to this much from one band to the next, since no derivative feeds the highest waves.
_FLAT = 0.15


def longer(count: int, most: int) -> int:
    """The next length of an axis: a third to three quarters more, a power of two or three times one."""
    wanted, power = 1.3 * count, 1 << count.bit_length() - 1
    return min(most, next(each for each in (3 * power // 2, 2 * power, 3 * power) if each >= wanted))


def refined(values: Floats, points: Sequence[int], first_axis: int = 0) -> Floats:
    """The Fourier interpolant at ``points``, which are no fewer. x, y and z are three axes from ``first_axis`` on."""
    for axis, count in enumerate(points, first_axis):
        if (old := values.shape[axis]) != count:
            spectrum = np.fft.rfft(values, axis=axis, norm="forward")
            if old % 2 == 0:  # The Nyquist mode is a cosine, which a finer grid holds as two waves.
                np.moveaxis(spectrum, axis, 0)[-1] /= 2
            values = np.fft.irfft(spectrum, count, axis=axis, norm="forward")
    return values


def amplitudes(values: Floats, axis: int) -> Floats:
    """The amplitude (rows, n/2 + 1) of each wave along an axis of (rows, nx, ny, nz), where it is largest."""
    count, found = values.shape[axis + 1], np.abs(np.fft.rfft(values, axis=axis + 1))
    if values.size == len(values) * count:  # There is one line.
        found = found.reshape(len(values), count // 2 + 1)
    else:
        found = found.max(axis=tuple(1 + other for other in range(3) if other != axis))
    found *= _per_mode(count)
    return np.asarray(found)


@lru_cache(maxsize=32)
def _per_mode(count: int) -> Floats:
    return np.where(2 * np.arange(count // 2 + 1) % count, 2.0, 1.0) / count


def band_width(spectrum: Floats, count: int) -> int:
    """How many waves count as the highest, given the amplitudes (n/2 + 1) of some fields on ``count`` points.

    They span two harmonics at least: symmetry can empty every other one, and no derivative feeds the Nyquist mode. A
    field that repeats p times in the box has harmonics at the multiples of p only.
    """
    least = max(1e-3 * spectrum[1:].max(), 1e-11 * spectrum[0])
    repeats = 1 if spectrum[1] > least else int(np.gcd.reduce(np.flatnonzero(spectrum[1:] > least) + 1)) or 1
    harmonics = 1 if count < 8 and count % 2 else 2
    return min(max(harmonics * repeats, count // 8), count // 2)


def _bands(spectra: Floats, width: int) -> tuple[Floats, Floats]:
    """The sum of the highest band, and its ratio to that of the band below."""
    top = spectra[..., -width:].sum(axis=-1)
    below = spectra[..., max(1, spectra.shape[-1] - 2 * width) : -width].sum(axis=-1)
    return top, np.minimum(top / (below + 1e-300), _SLOWEST)


def falling(spectra: Floats, width: int) -> Flags:
    """Which fields' amplitudes (..., n/2 + 1) end in a slope. A floor of noise does not, and more points keep it."""
    return np.asarray(_bands(spectra, width)[1] < _FLAT)


def left_out(spectra: Floats, width: int) -> Floats:
    """The largest value of what the grid leaves out of each field, from its amplitudes (..., n/2 + 1).

    The highest band is continued as a geometric series, at a little under the rate at which it falls from the band
    below.
    """
    top, ratio = _bands(spectra, width)
    return np.asarray(top * ratio**0.75 / (1 - ratio))
