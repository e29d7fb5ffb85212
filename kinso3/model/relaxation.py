"""The rates at which small departures from ρ M_Λ decay."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.model.choice import chosen_model
from kinso3.model.equilibrium import VonMises
from kinso3.model.tridiagonal import potential
from kinso3.so3.checks import whole_number


@dataclass(frozen=True)
class RelaxationSpectrum:
    """The slowest decay rates at ε = 1, in rising order, and how many modes have each (2j + 1, or infinity)."""

    rates: Floats
    multiplicities: Floats


def relaxation_spectrum(
    alignment: str, noise: float, *, self_consistent: bool = True, count: int = 10
) -> RelaxationSpectrum:
    """The spectrum of −Γ linearised about M, with Λ following f or held fixed.

    The zero rates are left out: that of the mass and, when Λ follows f, the three of turning M. The jump model
    has the single rate 1.
    """
    rule, equilibrium = chosen_model(alignment, noise, None)
    assert isinstance(equilibrium, VonMises)
    if not whole_number(count, "count", 200):
        raise InputError("count must be 1 or more")
    if rule == "jump":
        return RelaxationSpectrum(np.ones(1), np.full(1, np.inf))
    if noise < 1e-3:
        raise InputError(f"noise must be 0.001 or more for the relaxation spectrum, not {noise:g}")
    found: list[tuple[float, int]] = []
    misses = 0
    for j in itertools.count():
        rates = _sector(equilibrium.noise, j, count, self_consistent)
        # The slowest rate rises with j among the even sectors and among the odd, beyond the first two.
        misses = misses + 1 if j > 1 and len(found) == count and rates[0] > found[-1][0] else 0
        if misses == 2:
            break
        found = sorted([*found, *((rate, 2 * j + 1) for rate in rates)])[:count]
    return RelaxationSpectrum(*np.array(found).T)


def _sector(noise: float, j: int, count: int, self_consistent: bool) -> Floats:
    """The rates of one sector, from the operator on f/√M.

    That is −DΔ + |∇φ|²/4D + Δφ/2 with φ = A·I, |∇φ|² = 1 − (φ − ½)² and Δφ = −2φ. It is symmetric, whereas
    the eigenvalues of Γ's own tridiagonal matrix lose a factor like exp(1/D) to rounding.
    """
    l = np.arange((j + 1) // 2, j // 2 + count + 24 + math.ceil(12 / math.sqrt(noise)))
    diagonal, beside = potential(l.astype(np.float64), np.array(float(j)))
    phi = np.diag(diagonal) + np.diag(beside[:-1], 1) + np.diag(beside[:-1], -1)
    cosine = phi - np.eye(len(l)) / 2
    operator = np.diag(noise * l * (l + 1) + 1 / (4 * noise)) - cosine @ cosine / (4 * noise) - phi
    operator, l = operator[:-1, :-1], l[:-1]  # The square is exact only away from the cut.
    if self_consistent and j == 1:
        # Λ follows the component along the derivative of √M under rotation, which then feels no force.
        turning = VonMises(2 * noise).moments(l[-1])[l] * (2 * l + 1) * np.sqrt(l * (l + 1))
        others = np.linalg.qr(turning[:, None], mode="complete")[0][:, 1:]
        operator = others.T @ operator @ others
    return np.asarray(np.linalg.eigvalsh(operator)[int(j == 0) :][:count], dtype=np.float64)
