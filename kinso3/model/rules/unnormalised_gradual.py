"""The unnormalised gradual model, Γf = −∇·(f ∇(A·J)) + D Δf."""

import math

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.model.equilibrium import VonMises
from kinso3.model.rules.gradual import GradualRule, slowest, symmetric_sector
from kinso3.model.rules.unnormalised import Unnormalised


class UnnormalisedGradualRule(Unnormalised, GradualRule):
    title = "unnormalised gradual"
    _DENSEST = 1e3

    def spectrum_about(self, density: float, concentration: float, count: int, follows: bool) -> tuple[Floats, Floats]:
        coupling = density / self.noise if follows else 0.0
        if concentration:
            rates, multiplicities = slowest(lambda j: _sector(concentration, coupling, j, count), count)
            return self.noise * concentration * rates, multiplicities
        l = np.arange(1.0, count + 1)
        return self.noise * (l * (l + 1) - coupling / 3 * (l == 1)), (2 * l + 1) ** 2


def _sector(concentration: float, coupling: float, j: int, count: int) -> Floats:
    """The rates of one sector in units of Dκ, where ``coupling`` is ρ/D.

    With H the operator on f/√M about a fixed flux, they are the eigenvalues of H (1 − coupling · e⊗e). Here e is √M
    times the part of A in this sector, which only j = 0, 1 and 2 have.
    """
    operator, phi, l = symmetric_sector(1 / concentration, j, count)
    if j > 2 or not coupling:
        return np.asarray(np.linalg.eigvalsh(operator)[int(j == 0) :][:count], dtype=np.float64)
    rates, modes = (each[..., int(j == 0) :] for each in np.linalg.eigh(operator))
    heights, places = np.linalg.eigh(phi)
    root = np.exp(VonMises(1 / concentration).log_density(np.arccos(np.clip(heights - 0.5, -1, 1))) / 2)
    # A·E has the mean square 1/6 for a matrix E of norm one.
    pushed = np.sqrt(rates) * (modes.T @ places @ (root * places[l == 1][0])) / math.sqrt(6)
    coupled = np.linalg.eigvalsh(np.diag(rates) - coupling * np.outer(pushed, pushed))
    return np.asarray(coupled[int(j == 1) :][:count], dtype=np.float64)
