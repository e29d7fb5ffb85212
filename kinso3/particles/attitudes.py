"""One body's attitude inside a kernel, as a quaternion (``size`` 4) or as a matrix by rows (``size`` 9).

Both are held in nine numbers, so that one compiled kernel serves both forms. A quaternion leaves five unused.
"""

import math
from typing import Any

from kinso3.base.jit import inline
from kinso3.base.lanes import Pointer
from kinso3.so3.nearest import Matrix, Quaternion, form_of, top_eigenvector

Attitude = Matrix
SIZES = {"quaternion": 4, "matrix": 9}


@inline
def padded(w: float, x: float, y: float, z: float) -> Attitude:
    return w, x, y, z, 0.0, 0.0, 0.0, 0.0, 0.0


@inline
def read(at: Pointer, stride: int, size: int) -> Attitude:
    a, b, c, d = at[0], at[stride], at[2 * stride], at[3 * stride]
    if size == 4:
        return padded(a, b, c, d)
    return a, b, c, d, at[4 * stride], at[5 * stride], at[6 * stride], at[7 * stride], at[8 * stride]


@inline
def write(at: Pointer, stride: int, size: int, a: Attitude) -> None:
    at[0], at[stride], at[2 * stride], at[3 * stride] = a[0], a[1], a[2], a[3]
    if size == 9:
        at[4 * stride], at[5 * stride], at[6 * stride] = a[4], a[5], a[6]
        at[7 * stride], at[8 * stride] = a[7], a[8]


@inline
def as_matrix(a: Attitude, size: int) -> Matrix:
    if size == 9:
        return a
    w, x, y, z = a[0], a[1], a[2], a[3]
    return (
        w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y),
        2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x),
        2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z,
    )  # fmt: skip


@inline
def from_quaternion(q: Quaternion, size: int) -> Attitude:
    a = padded(q[0], q[1], q[2], q[3])
    return a if size == 4 else as_matrix(a, 4)


@inline
def heading(a: Attitude, size: int) -> tuple[float, float, float]:
    """The velocity A e1."""
    m = as_matrix(a, size)
    return m[0], m[3], m[6]


@inline
def product(a: Matrix, b: Matrix) -> Matrix:
    return (
        a[0] * b[0] + a[1] * b[3] + a[2] * b[6], a[0] * b[1] + a[1] * b[4] + a[2] * b[7],
        a[0] * b[2] + a[1] * b[5] + a[2] * b[8], a[3] * b[0] + a[4] * b[3] + a[5] * b[6],
        a[3] * b[1] + a[4] * b[4] + a[5] * b[7], a[3] * b[2] + a[4] * b[5] + a[5] * b[8],
        a[6] * b[0] + a[7] * b[3] + a[8] * b[6], a[6] * b[1] + a[7] * b[4] + a[8] * b[7],
        a[6] * b[2] + a[7] * b[5] + a[8] * b[8],
    )  # fmt: skip


@inline
def mix(s: float, a: Matrix, t: float, b: Matrix) -> Matrix:
    return (
        s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2],
        s * a[3] + t * b[3], s * a[4] + t * b[4], s * a[5] + t * b[5],
        s * a[6] + t * b[6], s * a[7] + t * b[7], s * a[8] + t * b[8],
    )  # fmt: skip


@inline
def transpose(a: Matrix) -> Matrix:
    return a[0], a[3], a[6], a[1], a[4], a[7], a[2], a[5], a[8]


@inline
def _inverse(m: Matrix) -> tuple[Matrix, float]:
    """The adjugate, and one over the determinant."""
    adjugate = (
        m[4] * m[8] - m[5] * m[7], m[2] * m[7] - m[1] * m[8], m[1] * m[5] - m[2] * m[4],
        m[5] * m[6] - m[3] * m[8], m[0] * m[8] - m[2] * m[6], m[2] * m[3] - m[0] * m[5],
        m[3] * m[7] - m[4] * m[6], m[1] * m[6] - m[0] * m[7], m[0] * m[4] - m[1] * m[3],
    )  # fmt: skip
    return adjugate, 1 / (m[0] * adjugate[0] + m[1] * adjugate[3] + m[2] * adjugate[6])


@inline
def times_inverse(a: Matrix, b: Matrix) -> Matrix:
    adjugate, r = _inverse(b)
    return product(mix(r, a, 0.0, a), adjugate)


@inline
def polished(a: Matrix) -> Matrix:
    """One Newton step towards the polar factor, which stops rounding errors from leading off the group."""
    return mix(1.5, a, -0.5, product(a, product(transpose(a), a)))


@inline
def turned(a: Attitude, turn: Quaternion, size: int) -> Attitude:
    """``a`` after a turn about its own axes."""
    if size == 9:
        return product(a, from_quaternion(turn, 9))
    w, x, y, z = turn
    return padded(
        a[0] * w - a[1] * x - a[2] * y - a[3] * z, a[0] * x + a[1] * w + a[2] * z - a[3] * y,
        a[0] * y - a[1] * z + a[2] * w + a[3] * x, a[0] * z + a[1] * y - a[2] * x + a[3] * w,
    )  # fmt: skip


@inline
def drifted(a: Attitude, target: Attitude, decay: float, size: int) -> Attitude:
    """The exact flow of dA/dt = ∇(A·Λ) for a time −ln(decay), which multiplies tan(θ/2) by ``decay``."""
    if size == 4:
        pull = (1 - decay) * (a[0] * target[0] + a[1] * target[1] + a[2] * target[2] + a[3] * target[3])
        q = mix(decay, a, pull, target)
        r = 1 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
        return padded(q[0] * r, q[1] * r, q[2] * r, q[3] * r)
    # dA/dt = (Λ − A Λᵀ A)/2 is a Riccati equation, solved by (A + sΛ)(Λ + sA)⁻¹ Λ with s = tanh(t/2).
    s = (1 - decay) / (1 + decay)
    m = mix(1.0, target, s, a)
    adjugate, r = _inverse(m)
    return polished(product(mix(r, a, r * s, target), product(adjugate, target)))


# A sum over bodies: of q⊗q (its upper triangle by rows), or of A (and a zero).
Moments = tuple[float, float, float, float, float, float, float, float, float, float]


@inline
def added(s: Moments, weight: Any, a: Attitude, size: int) -> Moments:
    """The sum with one more body. It works on lanes as well."""
    if size == 9:
        return (
            s[0] + weight * a[0], s[1] + weight * a[1], s[2] + weight * a[2], s[3] + weight * a[3],
            s[4] + weight * a[4], s[5] + weight * a[5], s[6] + weight * a[6], s[7] + weight * a[7],
            s[8] + weight * a[8], s[9],
        )  # fmt: skip
    w, x, y, z = weight * a[0], weight * a[1], weight * a[2], weight * a[3]
    return (
        s[0] + w * a[0], s[1] + w * a[1], s[2] + w * a[2], s[3] + w * a[3], s[4] + x * a[1],
        s[5] + x * a[2], s[6] + x * a[3], s[7] + y * a[2], s[8] + y * a[3], s[9] + z * a[3],
    )  # fmt: skip


@inline
def average(s: Moments, size: int) -> Attitude:
    """The top eigenvector of Q, or the rotation that maximises A·J."""
    if size == 9:
        form = form_of((s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8]))
    else:
        mean = (s[0] + s[4] + s[7] + s[9]) / 4
        form = (s[0] - mean, s[1], s[2], s[3], s[4] - mean, s[5], s[6], s[7] - mean, s[8], s[9] - mean)
    return from_quaternion(top_eigenvector(form), size)
