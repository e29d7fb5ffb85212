"""The alignment operators Γ_Λ, applied to a function on SO(3)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.model.choice import chosen_model
from kinso3.model.equilibrium import VonMises
from kinso3.so3 import basis
from kinso3.so3.checks import checked_degree, common_shape
from kinso3.so3.coupling import couplers
from kinso3.so3.expansion import Expansion, adopt
from kinso3.so3.quaternions import matrix_of
from kinso3.so3.rotations import as_quaternions


def collision(
    f: Expansion,
    alignment: str,
    noise: float | None = None,
    *,
    profile: Callable[[Floats], Floats] | None = None,
    target: Any = None,
    degree: int | None = None,
) -> Expansion:
    """Γ_Λ(f): ρ M_Λ − f in the jump model, and −∇·(f ∇(A·Λ)) + D Δf in the gradual one.

    Λ is ``target``, or f's own average. By default the result's degree holds all of it: one more than f's in
    the gradual model, and enough for M to 1e-14 (or 64, if the profile is rough) in the jump model.
    """
    rule, equilibrium = chosen_model(alignment, noise, profile)
    centre = target_for(f, target)
    if rule == "jump":
        degree = max(f.degree, equilibrium.degree_for(1e-14) or 64) if degree is None else checked_degree(degree)
        return (about_identity(equilibrium.moments(degree)).rotated(left=centre) * f.density - f).with_degree(degree)
    assert isinstance(equilibrium, VonMises)
    degree = f.degree + 1 if degree is None else checked_degree(degree)
    own = f.rotated(left=np.swapaxes(centre, -1, -2))
    out = (equilibrium.noise * own.laplacian()).with_degree(degree).coefficients.copy()
    for l in range(1, degree + 1):
        for other, weight in ((l - 1, l + 1), (l, 1), (l + 1, -l)):
            if other <= own.degree:
                source = basis.block(own.coefficients, other)
                basis.block(out, l)[:] += weight / 2 * sum(c.T @ source @ c for c in couplers(l, other))
    return adopt(out).rotated(left=centre)


def target_for(f: Expansion, target: Any) -> Floats:
    """Λ as matrices that broadcast with f's batch: the given rotations, or f's own average."""
    if not isinstance(f, Expansion):
        raise InputError(f"f must be an Expansion, not {type(f).__name__}; make one with kinso3.project")
    if target is None:
        return f.orientation
    centre = matrix_of(as_quaternions(target, name="target"))
    common_shape(f=f.shape, target=centre.shape[:-2])
    return centre


def about_identity(moments: Floats) -> Expansion:
    """The function of the rotation angle whose coefficients are a_l times the identity."""
    l, m, n = basis.labels(len(moments) - 1)
    return adopt(moments[l] * (m == n))
