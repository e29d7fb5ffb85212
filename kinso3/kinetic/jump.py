"""The jump model, Γ f = ρ M_Λ − f."""

from kinso3.base.arrays import Floats
from kinso3.kinetic.modes import Modes
from kinso3.model.equilibrium import Equilibrium
from kinso3.so3 import wigner


class Jump:
    """f = (source + τ ρ M_Λ)/(1 + τ). Adding a multiple of Λ to J does not move Λ, so the guess is exact."""

    closes = True
    rate = 1.0
    unsettled = 0

    def __init__(self, modes: Modes, equilibrium: Equilibrium, scale: float) -> None:
        self._table = modes.recurrence
        self._moments = equilibrium.moments(modes.degree)
        self._tau = 0.0

    @staticmethod
    def work_space(degree: int, threads: int) -> int:
        return 0

    def prepare(self, tau: float) -> float:
        self._tau = tau
        return 1 + tau

    def solve(self, source: Floats, out: Floats, target: Floats, offset: Floats | None) -> None:
        density = source[0, : target.shape[1]].copy()
        keep = 1 / (1 + self._tau)
        wigner.blend(self._table, target, density, self._tau * keep * self._moments, keep, source, out)
        out[0, : len(density)] = density  # exactly, so that no rounding drifts the mass
