"""How much of a fault in a high degree reaches ρ and J.

At the wave number k, transport couples each degree to its neighbours at the rate k/2, and a drift towards Λ at the
rate l/2ε. Alignment damps degree l at the rate 1/ε in a jump model, and D l(l + 1)/ε in a gradual one. Along such a
chain, with the coupling c and the damping g, a steady fault shrinks by 2c/(g + √(g² + 4c²)) from link to link.
"""

from dataclasses import dataclass

import numpy as np

from kinso3.base.arrays import Floats


@dataclass(frozen=True)
class Influence:
    epsilon: float
    noise: float | None  # None where alignment is by jumps
    drift: float = 1.0  # the size of the target that a gradual model drifts towards

    def links(self, degree: int, waves: Floats, time: float = np.inf) -> Floats:
        """The factors (degree + 1, waves) from each degree to the one below, for a fault that has had this long."""
        l = np.arange(degree + 1.0)[:, None]
        coupling, damping = self.epsilon * waves + 0 * l, 1.0 + 0 * l
        if self.noise is not None:
            coupling, damping = coupling + self.drift * l, self.noise * l * (l + 1) + 1e-300
        steady = coupling / (damping + np.hypot(damping, coupling))
        if time == np.inf:
            return np.asarray(steady)
        return np.asarray(np.minimum(steady, coupling * (time / self.epsilon / 2) / np.maximum(l - 1, 1)))

    def weights(self, degree: int, wave: float) -> Floats:
        """The share (degree + 1) of each degree that reaches the second, which drives J directly."""
        links = self.links(degree, np.array([wave]))[:, 0]
        links[:3] = 1.0
        return np.cumprod(links)
