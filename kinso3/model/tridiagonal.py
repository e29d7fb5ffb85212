"""The gradual operator about Λ = I.

It commutes with conjugation, under which the block l⊗l splits into sectors j = 0 … 2l. Within a sector it is
tridiagonal in l.
"""

import numpy as np

from kinso3.base.arrays import Floats


def potential(l: Floats, j: Floats) -> tuple[Floats, Floats]:
    """Multiplication by A·I in an orthonormal basis of sector j: its entries (l, l) and (l, l + 1)."""

    def b(n: Floats) -> Floats:
        return np.asarray(np.sqrt(np.maximum(n - j, 0) * (n + j + 1) / np.maximum(n * (n + 1), 1)) / 2)

    return 2 * (b(2 * l) ** 2 + b(2 * l + 1) ** 2) - 0.5, 2 * b(2 * l + 1) * b(2 * l + 2)


def bands(noise: float, degree: int) -> tuple[Floats, Floats, Floats]:
    """The factors of degrees l − 1, l and l + 1 in row l of Γ in sector j, each (degree + 1, 2·degree + 1).

    They act on the orthonormal components of F_l, and are zero where 2l < j.
    """
    l, j = np.arange(degree + 1.0)[:, None], np.arange(2 * degree + 1.0)
    own, beside = potential(l, j)
    present, ratio = 2 * l >= j, np.sqrt((2 * l + 3) / (2 * l + 1))
    diagonal, upper, lower = (own - noise * l * (l + 1)) * present, -l * beside * ratio, np.zeros(own.shape)
    lower[1:] = ((l + 2) * beside / ratio)[:-1]
    diagonal[0] = upper[-1] = 0
    return lower, diagonal, upper
