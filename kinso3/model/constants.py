"""The constants of the macroscopic system, and the speeds of its small waves."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.base.text import brief
from kinso3.model.choice import chosen_model
from kinso3.model.equilibrium import Equilibrium, VonMises
from kinso3.model.invariants import CollisionInvariant
from kinso3.so3.checks import real_array


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """The constants of the ε → 0 limit. With Ω = Λe₁,

    ∂t ρ + c1 ∇·(ρΩ) = 0,
    ρ(∂t Λ + c2 (Ω·∇)Λ) + [Ω × (2 c3 ∇ρ + c4 ρ r) + c4 ρ δ Ω]× Λ = 0.

    The quaternion form has ``c2_prime``, which is c2 − c4, in place of c2.
    """

    c1: float
    c2: float
    c2_prime: float
    c3: float
    c4: float


def coefficients(
    alignment: str, noise: float | None = None, *, profile: Callable[[Floats], Floats] | None = None
) -> Coefficients:
    """c1, c2, c2′, c3 and c4 of the ``"jump"`` or the ``"gradual"`` model.

    Give ``noise`` (D) or, in the jump model, ``profile``: the density of a jump's angle θ against Haar
    measure, up to a factor, as a function on arrays.
    """
    return coefficients_of(*chosen_model(alignment, noise, profile))


def coefficients_of(alignment: str, equilibrium: Equilibrium) -> Coefficients:
    """The same, for a model that has been checked."""
    _, first, second = map(float, equilibrium.moments(2))
    if isinstance(equilibrium, VonMises):
        c3, c4 = equilibrium.noise / 2, _von_mises_c4(alignment, equilibrium)
    elif first < 1e-9:
        raise InputError(
            f"profile has c1 = {first:.3g}, so jumps do not gather bodies about their average and there is "
            "no macroscopic limit; give more weight to small theta"
        )
    else:
        c3, c4 = (2 + 3 * first - 5 * second) / (24 * first), (first - second) / (4 * first)
    # c2 and c2′ are averages of (2 + 3 cos θ)/5 and (1 + 4 cos θ)/5 against the weight of c4.
    return Coefficients(c1=first, c2=1 - 3 * c4, c2_prime=1 - 4 * c4, c3=c3, c4=c4)


def _von_mises_c4(alignment: str, equilibrium: VonMises) -> float:
    """⟨1 − cos θ⟩/5 against m(θ) sin⁴(θ/2) h̄(cos θ/2) cos(θ/2)."""
    # The midpoint rule is spectrally accurate: the integrand is even about 0, and about π or negligible there.
    reach = 2 * math.asin(min(1.0, math.sqrt(25 * equilibrium.noise)))
    theta = (np.arange(96) + 0.5) * reach / 96
    sine, cosine = np.sin(theta / 2), np.cos(theta / 2)
    weight = equilibrium.shape(theta) * sine**4 * CollisionInvariant(alignment, equilibrium).h(cosine) * cosine
    return float(0.4 * (weight @ sine**2) / weight.sum())


def checked(constants: object) -> Coefficients:
    if not isinstance(constants, Coefficients):
        raise InputError(f"constants must come from kinso3.coefficients(...), not be {brief(constants)}")
    return constants


def characteristic_speeds(constants: Coefficients, angle: ArrayLike) -> Floats:
    """The speeds (..., 4) of small plane waves whose normal makes this angle with the heading Λe₁.

    The first two, the slower first, are waves of density and of the heading within the plane of the two
    directions. The last two, c2 cos(angle) ∓ c4, are waves of roll and of the heading out of that plane.
    """
    c, angles = checked(constants), real_array(angle, "angle")
    along, across = np.cos(angles), np.sin(angles)
    mean = (c.c1 + c.c2_prime) / 2 * along
    spread = np.sqrt(((c.c1 - c.c2_prime) / 2 * along) ** 2 + 2 * c.c1 * c.c3 * across**2)
    return np.stack([mean - spread, mean + spread, c.c2 * along - c.c4, c.c2 * along + c.c4], axis=-1)
