"""How far a density on SO(3) is from equilibrium, in the measures that need its values and not its coefficients."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ive

from kinso3.base.arrays import Floats
from kinso3.base.errors import TrustWarning
from kinso3.model.choice import chosen_model
from kinso3.model.collision import target_for
from kinso3.model.equilibrium import Equilibrium, Profile, VonMises
from kinso3.so3 import basis
from kinso3.so3.expansion import Expansion, adopt
from kinso3.so3.quadrature import QuadratureGrid

_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Entropies:
    """Each has f's batch shape. With a profile in place of a noise, D is taken as one in the last two."""

    minimum: Floats  # of f on the quadrature grid
    relative_entropy: Floats  # ∫ f ln(f / ρM_Λ) dA
    free_energy: Floats  # D ∫ f ln f dA − Λ·J; with a profile, ∫ f ln(f / M_Λ) dA
    dissipation: Floats  # the rate at which Γ_Λ lowers the free energy


def entropies(
    f: Expansion,
    alignment: str,
    noise: float | None = None,
    *,
    profile: Callable[[Floats], Floats] | None = None,
    target: Any = None,
) -> Entropies:
    """The minimum, relative entropy, free energy and dissipation of f, about ``target`` or its own Λ.

    A truncated expansion ripples about zero where the density is tiny. Values under twice the deepest ripple
    say nothing, so inside logarithms and denominators f is raised to that floor. M is taken exactly.
    """
    rule, equilibrium = chosen_model(alignment, noise, profile)
    found, warning = entropies_of(f, rule, equilibrium, target_for(f, target))
    if warning:
        warnings.warn(f"{warning}; give f a higher degree", TrustWarning, stacklevel=2)
    return found


def entropies_of(f: Expansion, alignment: str, equilibrium: Equilibrium, centre: Floats) -> tuple[Entropies, str]:
    """The same, for a model that has been checked and matrices Λ; and what cannot be trusted, if anything."""
    own = f.rotated(left=np.swapaxes(centre, -1, -2))
    grid = QuadratureGrid(min(max(3 * f.degree // 2, 16), f.degree + 32))
    angle = np.arccos(np.clip((np.einsum("...ii", grid.rotations) - 1) / 2, -1, 1))
    if isinstance(equilibrium, VonMises):
        noise = equilibrium.noise
        mass = float(ive(0, 1 / noise) - ive(1, 1 / noise))
        shift = 1.5 + noise * math.log(mass)  # D ln Z
        log_shape = (np.cos(angle) - 1) / noise - math.log(mass)  # M itself may underflow.
    else:
        assert isinstance(equilibrium, Profile)
        with np.errstate(divide="ignore"):
            noise, shift, log_shape = 1.0, 0.0, np.log(equilibrium.shape(angle) / equilibrium.mass)
    shape, forbidden = np.exp(log_shape), np.isinf(log_shape)

    def measure(piece: Floats) -> Floats:
        density, values = np.maximum(piece[:, 0], 0.0), grid.evaluate(adopt(piece))
        least, most = values.min(axis=(1, 2, 3)), values.max(axis=(1, 2, 3))
        floor = np.maximum(np.maximum(-2 * least, 1e-15 * most), 1e-300)[:, None, None, None]
        raised, wanted = np.maximum(values, floor), density[:, None, None, None] * shape
        log_density = np.log(np.maximum(density, 1e-300))
        logarithm = np.where(forbidden, 0.0, np.log(raised) - log_density[:, None, None, None] - log_shape)
        # Mass where a profile allows none is infinitely far from equilibrium.
        infinite = np.where(((values > floor) & forbidden).any(axis=(1, 2, 3)), np.inf, 0.0)
        relative = np.maximum(grid.integrate(values * logarithm - values + wanted), 0.0) + infinite
        if alignment == "jump":
            dissipation = noise * np.maximum(grid.integrate((values - wanted) * logarithm), 0.0) + infinite
        else:
            dissipation = grid.integrate(_squared_current(piece, values, grid, noise) / raised)
        hidden = grid.integrate(shape * (values <= floor)) * (density > 0)
        return np.array(
            [least, relative, noise * (relative + density * log_density) - shift * density, dissipation, hidden]
        )

    flat = own.coefficients.reshape(-1, basis.size(f.degree))
    length = max(1, _VALUES_AT_ONCE // shape.size)
    measures = np.concatenate([measure(flat[i : i + length]) for i in range(0, len(flat), length)], axis=1)
    # The jump model's dissipation weighs ln f by M, so it needs f wherever M is, however small f is there.
    warning = ""
    if alignment == "jump" and (hidden := measures[4].max()) > 0.01:
        warning = f"the dissipation is only a lower bound: {hidden:.0%} of M lies where f is lost in its own ripples"
    return Entropies(*measures[:4].reshape(4, *own.shape)), warning


def _squared_current(coefficients: Floats, values: Floats, grid: QuadratureGrid, noise: float) -> Floats:
    """|D ∇f − f ∇(A·I)|² on the grid, from the derivatives along the three body axes."""
    total, slope = np.zeros(values.shape), np.empty(coefficients.shape)
    for axis in range(3):
        for l in range(adopt(coefficients).degree + 1):
            basis.block(slope, l)[:] = basis.block(coefficients, l) @ basis.generators(l)[axis].T
        i, j = (axis + 1) % 3, (axis + 2) % 3
        pull = (grid.rotations[..., i, j] - grid.rotations[..., j, i]) / 2
        total += (noise * grid.evaluate(adopt(slope)) - values * pull) ** 2
    return total
