"""Densities that depend only on the angle θ from a centre Λ. Their coefficients are F_l = a_l R^l(Λ)."""

import math

import numpy as np
from scipy.special import ive

from kinso3.base.arrays import Floats


def von_mises_moments(noise: float, degree: int) -> Floats:
    """a_0 … a_degree of M ∝ exp(A·Λ/D), with D = ``noise``; infinite noise is the uniform density."""
    l = np.arange(degree + 1)
    if math.isinf(noise):
        return np.asarray(l == 0, dtype=np.float64)
    bessel = ive(np.arange(degree + 2), 1 / noise)
    return np.asarray(np.diff(bessel) / ((2 * l + 1) * (bessel[1] - bessel[0])))
