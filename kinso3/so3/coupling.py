"""Multiplication by an entry of A, which couples degree l to l − 1, l and l + 1."""

from functools import cache

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.so3.basis import generators


@cache
def couplers(l: int, other: int) -> Floats:
    """The real Clebsch–Gordan matrices C_i, (3, 2·other+1, 2l+1), for ``other`` within one of ``l``.

    A_ij R^l = Σ_other C_iᵀ R^other C_j, so the coefficients of A_ij f are Σ_other C_iᵀ F_other C_j.
    """
    if other == l:
        matrices = generators(l)
    elif other < l:
        matrices = couplers(other, l).transpose(0, 2, 1)
    else:
        z = np.zeros((2 * l + 3, 2 * l + 1))
        z[1:-1] = np.diag(np.sqrt((l + 1.0) ** 2 - np.arange(-l, l + 1) ** 2))
        # The three are a vector under rotation, so the generators turn the third into the others.
        low, high = generators(l), generators(other)
        matrices = np.array([high[1] @ z - z @ low[1], z @ low[0] - high[0] @ z, z])
    norm = np.sqrt((matrices**2).sum() / (2 * other + 1))
    matrices = matrices / (norm or 1.0)
    return np.where(np.abs(matrices) > 1e-11, matrices, 0.0)
