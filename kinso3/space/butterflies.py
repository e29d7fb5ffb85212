"""An FFT of eight complex lines at once, in place, whose spectrum stays in digit-reversed order.

A derivative only multiplies the spectrum and transforms back, so no reordering is needed, and it is real, so two
real lines ride as one complex one. For the short lines of a state this is several times faster than a library's
FFT there and back, and than a product with the differentiation matrix.

A strip holds entry j at 16·j: eight real parts, then eight imaginary ones.
"""

import math

import numpy as np

from kinso3.base.arrays import Floats, Integers
from kinso3.base.jit import device, inline
from kinso3.base.lanes import Lanes, Pointer, load, pointer, splat, store

ENTRY = 16
_Pair = tuple[Lanes, Lanes]


def radices_of(count: int) -> Integers:
    radices, factor = [], 4
    while count > 1:
        if count % factor:
            factor = {4: 2, 2: 3}.get(factor, factor + 2)
        else:
            radices.append(factor)
            count //= factor
    return np.array(radices[::-1])  # Fours go last, where ``_centre`` can take one.


def frequencies(radices: Integers) -> Integers:
    """The Fourier mode that each entry holds after the forward stages."""
    return np.arange(radices.prod()).reshape(radices[::-1]).T.ravel()


def roots_of_unity(count: int) -> Floats:
    """(count, 2): the real and imaginary parts of exp(−2πi k/count)."""
    angles = 2 * np.pi * np.fft.fftfreq(count)
    return np.stack([np.cos(angles), -np.sin(angles)], axis=1)


@inline
def _turned(x: Lanes, y: Lanes, root: Pointer) -> _Pair:
    return x * root[0] - y * root[1], x * root[1] + y * root[0]


@inline
def _get(real: Pointer, imaginary: Pointer, at: int, root: Pointer, back: bool) -> _Pair:
    x, y = load(real, at), load(imaginary, at)
    return _turned(x, y, root) if back else (x, y)


@inline
def _put(real: Pointer, imaginary: Pointer, at: int, root: Pointer, back: bool, x: Lanes, y: Lanes) -> None:
    if not back:
        x, y = _turned(x, y, root)
    store(real, at, x), store(imaginary, at, y)


@inline
def _stage(x: Pointer, y: Pointer, shape: tuple[int, int, int, int], radix: int, roots: Pointer, back: bool) -> None:
    """Split transforms two to five ways or, going back, join them.

    ``shape`` is the number of entries, the length of a transform, that of its parts, and the number of transforms.
    """
    _, length, part, transforms = shape
    step = part * ENTRY
    for j in range(part):
        turn = 2 * j * transforms
        w1, w2, w3, w4 = (
            pointer(roots, turn),
            pointer(roots, 2 * turn),
            pointer(roots, 3 * turn),
            pointer(roots, 4 * turn),
        )
        for transform in range(transforms):
            at = (j + transform * length) * ENTRY
            ax, ay = load(x, at), load(y, at)
            bx, by = _get(x, y, at + step, w1, back)
            if radix == 4:
                cx, cy = _get(x, y, at + 2 * step, w2, back)
                dx, dy = _get(x, y, at + 3 * step, w3, back)
                ax, ay, cx, cy = ax + cx, ay + cy, ax - cx, ay - cy
                bx, by, dx, dy = bx + dx, by + dy, bx - dx, by - dy
                _put(x, y, at + step, w1, back, cx + dy, cy - dx)
                _put(x, y, at + 2 * step, w2, back, ax - bx, ay - by)
                _put(x, y, at + 3 * step, w3, back, cx - dy, cy + dx)
            elif radix == 2:
                _put(x, y, at + step, w1, back, ax - bx, ay - by)
            elif radix == 3:
                cx, cy = _get(x, y, at + 2 * step, w2, back)
                bx, by, cx, cy = bx + cx, by + cy, (bx - cx) * math.sqrt(0.75), (by - cy) * math.sqrt(0.75)
                ex, ey = ax - bx * 0.5, ay - by * 0.5
                _put(x, y, at + step, w1, back, ex + cy, ey - cx)
                _put(x, y, at + 2 * step, w2, back, ex - cy, ey + cx)
            else:
                cx, cy = _get(x, y, at + 2 * step, w2, back)
                dx, dy = _get(x, y, at + 3 * step, w3, back)
                ex, ey = _get(x, y, at + 4 * step, w4, back)
                bx, by, ex, ey = bx + ex, by + ey, bx - ex, by - ey
                cx, cy, dx, dy = cx + dx, cy + dy, cx - dx, cy - dy
                c1, c2 = math.cos(0.4 * math.pi), math.cos(0.8 * math.pi)
                s1, s2 = math.sin(0.4 * math.pi), math.sin(0.8 * math.pi)
                px, py, qx, qy = ax + bx * c1 + cx * c2, ay + by * c1 + cy * c2, ex * s1 + dx * s2, ey * s1 + dy * s2
                _put(x, y, at + step, w1, back, px + qy, py - qx)
                _put(x, y, at + 4 * step, w4, back, px - qy, py + qx)
                px, py, qx, qy = ax + bx * c2 + cx * c1, ay + by * c2 + cy * c1, ex * s2 - dx * s1, ey * s2 - dy * s1
                _put(x, y, at + 2 * step, w2, back, px + qy, py - qx)
                _put(x, y, at + 3 * step, w3, back, px - qy, py + qx)
                bx, by = bx + cx, by + cy
            store(x, at, ax + bx), store(y, at, ay + by)


@device
def _odd(
    x: Pointer, y: Pointer, step: int, radix: int, count: int, roots: Pointer, turn: int, back: bool, work: Pointer
) -> None:
    """One butterfly of any odd size."""
    half, sum_x, sum_y, unit = radix // 2, splat(0.0), splat(0.0), 2 * (count // radix)
    for k in range(1, half + 1):
        ax, ay = _get(x, y, k * step, pointer(roots, k * turn), back)
        bx, by = _get(x, y, (radix - k) * step, pointer(roots, (radix - k) * turn), back)
        to = pointer(work, 32 * k)
        store(to, 0, ax + bx), store(to, 8, ay + by), store(to, 16, ax - bx), store(to, 24, ay - by)
        sum_x, sum_y = sum_x + (ax + bx), sum_y + (ay + by)
    for m in range(1, half + 1):
        px, py, qx, qy, at = load(x, 0), load(y, 0), splat(0.0), splat(0.0), 0
        for k in range(32, 32 * (half + 1), 32):
            at += m * unit
            at -= 2 * count if at >= 2 * count else 0
            px, py = px + load(work, k) * roots[at], py + load(work, k + 8) * roots[at]
            qx, qy = qx + load(work, k + 16) * roots[at + 1], qy + load(work, k + 24) * roots[at + 1]
        _put(x, y, m * step, pointer(roots, m * turn), back, px - qy, py + qx)
        _put(x, y, (radix - m) * step, pointer(roots, (radix - m) * turn), back, px + qy, py - qx)
    store(x, 0, load(x, 0) + sum_x), store(y, 0, load(y, 0) + sum_y)


@inline
def _centre(strip: Pointer, waves: Pointer, count: int) -> None:
    """The last forward stage of radix four, the multiplication and the first stage back, in one pass."""
    for j in range(0, count, 4):
        at = pointer(strip, j * ENTRY)
        ax, ay, bx, by = load(at, 0), load(at, 8), load(at, 16), load(at, 24)
        cx, cy, dx, dy = load(at, 32), load(at, 40), load(at, 48), load(at, 56)
        ax, ay, cx, cy, bx, by, dx, dy = ax + cx, ay + cy, ax - cx, ay - cy, bx + dx, by + dy, bx - dx, by - dy
        ax, ay, bx, by = (
            (ax + bx) * waves[j],
            (ay + by) * -waves[j],
            (ax - bx) * waves[j + 2],
            (ay - by) * -waves[j + 2],
        )
        cx, cy, dx, dy = (
            (cx + dy) * waves[j + 1],
            (dx - cy) * waves[j + 1],
            (cx - dy) * waves[j + 3],
            (cy + dx) * -waves[j + 3],
        )
        # Times i, each x is now an imaginary part and each y a real one.
        ax, ay, bx, by, cx, cy, dx, dy = ax + bx, ay + by, ax - bx, ay - by, cx + dx, cy + dy, cx - dx, cy - dy
        store(at, 0, ay + cy), store(at, 8, ax + cx), store(at, 16, by - dx), store(at, 24, bx + dy)
        store(at, 32, ay - cy), store(at, 40, ax - cx), store(at, 48, by + dx), store(at, 56, bx - dy)


@device
def differentiate(strip: Pointer, radices: Pointer, depth: int, roots: Pointer, waves: Pointer, count: int) -> None:
    """Multiply each of ``count`` modes by i · waves, which are in the order of ``frequencies``.

    There are ``depth`` radices. The strip must have room for as many entries again, and two more.
    """
    fused = radices[depth - 1] == 4
    stages, work = depth - fused, pointer(strip, count * ENTRY)
    for index in range(2 * stages + 1):
        back, stage, length = index > stages, min(index, 2 * stages - index), 1
        for later in range(stage, depth):
            length *= radices[later]
        if index == stages and fused:
            _centre(strip, waves, count)
        elif index == stages:
            for j in range(count):
                u, v = load(strip, j * ENTRY), load(strip, j * ENTRY + 8)
                store(strip, j * ENTRY, v * -waves[j]), store(strip, j * ENTRY + 8, u * waves[j])
        else:
            # The inverse is the transpose, twiddling first, with the real and imaginary parts exchanged.
            radix, x, y = radices[stage], pointer(strip, 8 * back), pointer(strip, 8 - 8 * back)
            shape = count, length, length // radix, count // length
            # Constant arguments make LLVM write a loop with no branch in it for each radix and direction.
            if radix == 4 and back:
                _stage(x, y, shape, 4, roots, True)
            elif radix == 4:
                _stage(x, y, shape, 4, roots, False)
            elif radix == 2:
                _stage(x, y, shape, 2, roots, back)
            elif radix == 3:
                _stage(x, y, shape, 3, roots, back)
            elif radix == 5:
                _stage(x, y, shape, 5, roots, back)
            else:
                for j in range(shape[2]):
                    for at in range(j * ENTRY, count * ENTRY, length * ENTRY):
                        _odd(
                            pointer(x, at),
                            pointer(y, at),
                            shape[2] * ENTRY,
                            radix,
                            count,
                            roots,
                            2 * j * shape[3],
                            back,
                            work,
                        )
