"""The self-consistent Λ of the gradual solve: the maximum of Σ_l w_l tr(R^l(Λ)ᵀ F_l), at eight points at once."""

import math

from kinso3.base.jit import device, inline
from kinso3.base.lanes import WIDTH, Pointer, load, pointer, splat, store

# What each lane remembers between iterations: the best Λ so far (4), its value, and the step from it (3).
MEMORY = 8 * WIDTH
# The objective is even about an equilibrium, so after a step this short what is left is near rounding.
_SETTLED = 2e-6
_LONGEST = 0.5


@device
def set_phases(rotations: Pointer, degree: int, phases: Pointer) -> None:
    """cos and sin of m·α, m·β and m·γ, (3, degree + 1, 2) vectors, from the half-angle phases of q (4 vectors)."""
    span = 2 * (degree + 1) * WIDTH
    for i in range(WIDTH):
        w, x, y, z = rotations[i], rotations[WIDTH + i], rotations[2 * WIDTH + i], rotations[3 * WIDTH + i]
        a, b = math.sqrt(w * w + z * z), math.sqrt(x * x + y * y)
        ar, ai = (w / a, z / a) if a > 1e-150 else (1.0, 0.0)
        br, bi = (y / b, -x / b) if b > 1e-150 else (1.0, 0.0)
        at, norm = pointer(phases, 2 * WIDTH + i), 1 / (a * a + b * b)
        at[0], at[WIDTH] = ar * br - ai * bi, ar * bi + ai * br
        at[span], at[span + WIDTH] = (a * a - b * b) * norm, 2 * a * b * norm
        at[2 * span], at[2 * span + WIDTH] = ar * br + ai * bi, ai * br - ar * bi
    for angle in range(3):
        at = pointer(phases, angle * span)
        cosine, sine = load(at, 2 * WIDTH), load(at, 3 * WIDTH)
        c, s = cosine, sine
        for m in range(2, degree + 1):
            c, s = c * cosine - s * sine, c * sine + s * cosine
            store(at, 2 * m * WIDTH, c), store(at, (2 * m + 1) * WIDTH, s)


@device
def add_torques(
    starts: Pointer, entries: Pointer, factors: Pointer, weight: float, block: Pointer, sums: Pointer
) -> None:
    """Add one degree's share of the objective, its gradient and minus its Hessian to ``sums`` (10 vectors)."""
    for quantity in range(10):
        total = splat(0.0)
        for k in range(starts[quantity], starts[quantity + 1]):
            total = total + load(block, entries[k] * WIDTH) * factors[k]
        store(sums, quantity * WIDTH, load(sums, quantity * WIDTH) + total * weight)


@inline
def _ascent(sums: Pointer, scale: float) -> tuple[float, float, float]:
    """Newton's step, with the curvature raised where it is not that of a maximum."""
    gx, gy, gz = sums[WIDTH] / scale, sums[2 * WIDTH] / scale, sums[3 * WIDTH] / scale
    d, e, f = sums[7 * WIDTH] / scale, sums[8 * WIDTH] / scale, sums[9 * WIDTH] / scale
    shift = 0.0
    for _ in range(30):
        a, b, c = (
            sums[4 * WIDTH] / scale + shift,
            sums[5 * WIDTH] / scale + shift,
            sums[6 * WIDTH] / scale + shift,
        )
        xx, xy, xz, zz = b * c - f * f, e * f - d * c, d * f - e * b, a * b - d * d
        determinant = a * xx + d * xy + e * xz
        if a > 1e-7 and zz > 1e-7 * a and determinant > 1e-7 * zz:
            yy, yz = a * c - e * e, d * e - a * f
            x, y, z = xx * gx + xy * gy + xz * gz, xy * gx + yy * gy + yz * gz, xz * gx + yz * gy + zz * gz
            factor = min(1 / determinant, _LONGEST / math.sqrt(x * x + y * y + z * z + 1e-300))
            return x * factor, y * factor, z * factor
        shift = max(4 * shift, 1e-3)
    return 0.0, 0.0, 0.0


@device
def advance(sums: Pointer, rotations: Pointer, memory: Pointer, compare: bool, scale: float) -> int:
    """Move each lane's Λ uphill, or back if the last move went down. Gives how many have not settled."""
    moving = 0
    for i in range(WIDTH):
        own, q, best = pointer(sums, i), pointer(rotations, i), pointer(memory, i)
        size = 0.0
        for quantity in range(10):
            size = max(size, abs(own[quantity * WIDTH]))
        if not size > 1e-13 * scale:
            continue  # A vacuum or a uniform f: Λ stays as it was guessed.
        if compare and own[0] < best[4 * WIDTH] - 1e-12 * size:
            x, y, z = best[5 * WIDTH] / 2, best[6 * WIDTH] / 2, best[7 * WIDTH] / 2
        else:
            x, y, z = _ascent(own, size)
            for part in range(0, 4 * WIDTH, WIDTH):
                best[part] = q[part]
            best[4 * WIDTH] = own[0]
        best[5 * WIDTH], best[6 * WIDTH], best[7 * WIDTH] = x, y, z
        moving += (x * x + y * y + z * z) * min(size / scale, 1.0) > _SETTLED**2
        a, b, c, d, x, y, z = best[0], best[WIDTH], best[2 * WIDTH], best[3 * WIDTH], x / 2, y / 2, z / 2
        a, b, c, d = (
            a - b * x - c * y - d * z,
            a * x + b + c * z - d * y,
            a * y - b * z + c + d * x,
            a * z + b * y - c * x + d,
        )
        norm = 1 / math.sqrt(a * a + b * b + c * c + d * d)
        q[0], q[WIDTH], q[2 * WIDTH], q[3 * WIDTH] = a * norm, b * norm, c * norm, d * norm
    return moving
