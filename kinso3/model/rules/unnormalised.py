"""What the unnormalised rules share: the target is the flux J itself, and M_J ∝ exp(A·J/D).

With no space, the free energy D ∫f ln f − J·J/2 never rises. The steady states are those of ``model/transition.py``.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar

from kinso3.model.equilibrium import Equilibrium, VonMises
from kinso3.model.rules.rule import Ability, Rule
from kinso3.model.transition import concentration_at


class Unnormalised(Rule):
    normalised = False
    layer_moves_average = True
    lacks: ClassVar[Mapping[Ability, str]] = {
        "profile": "its equilibrium depends on the whole flux, not on an angle from one rotation; give noise instead",
        "target": "a given rotation leaves no flux to align with; drop model.target, or set model.normalised = true",
        "limit": (
            "its order depends on the density, it has none at a low one, and its uniform flock can be unstable, so "
            "the macroscopic system for ρ and Λ does not hold; use --scale kinetic with a small model.epsilon"
        ),
        "closure": "the closure is built on one concentration, and this model's varies from point to point",
    }

    def equilibrium_at(self, density: float) -> Equilibrium:
        concentration = concentration_at(density / self.noise)
        return VonMises(math.inf if math.isnan(concentration) else 1 / concentration)
