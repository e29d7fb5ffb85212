"""The generalised collision invariants: the ψ with ∫Γ_Λ(f) ψ dA = 0 whenever Λᵀ J is symmetric."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.model.choice import chosen_model
from kinso3.model.equilibrium import Equilibrium, VonMises
from kinso3.so3.checks import common_shape, real_array
from kinso3.so3.quaternions import conjugate, matrix_of, product
from kinso3.so3.rotations import as_quaternions


class CollisionInvariant:
    """The invariants of one model, as ``collision_invariant`` gives them.

    With the constants, the three components of ``psi_matrix`` (or of ``psi_quaternion``) span them all.
    """

    def __init__(self, alignment: str, equilibrium: Equilibrium) -> None:
        self._noise = equilibrium.noise if alignment == "gradual" and isinstance(equilibrium, VonMises) else None

    def h(self, r: ArrayLike) -> Floats:
        """h̄(r) for r = q·q₀ in [−1, 1]: r in the jump model, the solution of its ODE in the gradual one."""
        r = _within(r, "r", -1.0, 1.0)
        return r * self._of_cosine(2 * r * r - 1)

    def k(self, s: ArrayLike) -> Floats:
        """k̄(s) for s = A·Λ = 1/2 + cos θ in [−1/2, 3/2]. It is h̄(r)/r at r = cos(θ/2)."""
        return self._of_cosine(_within(s, "s", -0.5, 1.5) - 0.5)

    def psi_matrix(self, rotations: Any, *, target: Any = None) -> Floats:
        """ψ(A) = P·(ΛᵀA) k̄(Λ·A), (..., 3), for P = [e₁]×, [e₂]×, [e₃]×. ``target`` is Λ, by default I."""
        own, centre = _pair(rotations, target)
        relative = matrix_of(centre).mT @ matrix_of(own)
        skew = (relative - relative.mT)[..., [2, 0, 1], [1, 2, 0]] / 2
        return np.asarray(skew * self.k(np.trace(relative, axis1=-2, axis2=-1) / 2)[..., None])

    def psi_quaternion(self, rotations: Any, *, target: Any = None) -> Floats:
        """ψ(q) = (β·q) h̄(q·q₀), (..., 3), for β = q₀i, q₀j, q₀k. It is half of ``psi_matrix``."""
        own, centre = _pair(rotations, target)
        relative = product(conjugate(centre), own)
        return relative[..., 1:] * self.h(relative[..., :1])

    def _of_cosine(self, cosine: Floats) -> Floats:
        if self._noise is None:
            return np.ones_like(cosine)[()]
        series = _gradual_series(self._noise)
        beside, diagonal = _recurrence(len(series) + 1)
        before, now, total = np.zeros_like(cosine), np.ones_like(cosine), np.zeros_like(cosine)
        for n, weight in enumerate(series):
            total = total + weight * now
            before, now = now, ((cosine - diagonal[n]) * now - beside[n] * before) / beside[n + 1]
        return total

    def __repr__(self) -> str:
        return f"<CollisionInvariant {'jump' if self._noise is None else f'gradual, noise {self._noise:g}'}>"


def collision_invariant(
    alignment: str, *, noise: float | None = None, profile: Callable[[Floats], Floats] | None = None
) -> CollisionInvariant:
    """The generalised collision invariants of the ``"jump"`` or the ``"gradual"`` model.

    Give ``noise`` (D) or, in the jump model, ``profile``, a function of the angle θ. The jump model's
    invariants are the same for all of them.
    """
    return CollisionInvariant(*chosen_model(alignment, noise, profile))


def _within(values: ArrayLike, name: str, least: float, most: float) -> Floats:
    array = real_array(values, name)
    if (outside := np.abs(array - np.clip(array, least, most)) > 1e-9).any():
        raise InputError(f"{name} must lie from {least:g} to {most:g}, not {array[outside].flat[0]:g}")
    return np.clip(array, least, most)


def _pair(rotations: Any, target: Any) -> tuple[Floats, Floats]:
    own = as_quaternions(rotations)
    centre = np.array([1.0, 0.0, 0.0, 0.0]) if target is None else as_quaternions(target, "target")
    common_shape(rotations=own.shape[:-1], target=centre.shape[:-1])
    return own, centre


def _recurrence(count: int) -> tuple[Floats, Floats]:
    """a and b in c·p_n = a_{n+1} p_{n+1} + b_n p_n + a_n p_{n−1}: Jacobi's (3/2, 1/2), of equal norms."""
    n = np.arange(count, dtype=np.float64)
    return np.sqrt(n * (n + 2)) / (2 * (n + 1)), -1 / (2 * (n + 1) * (n + 2))


@lru_cache(maxsize=16)
def _gradual_series(noise: float) -> Floats:
    """k̄ in the polynomials p_n of c = cos θ.

    With h = r·k̄ the ODE reads (1 − c²)k̄″ − (1 + 4c)k̄′ − 2k̄ + ((1 − c²)k̄′ − c·k̄)/D = 1/4. Its first three terms
    multiply p_n by −(n + 1)(n + 2) and the others are tridiagonal. No weight exp(cos θ/D) enters, so k̄ is as
    accurate far from Λ as near it. It has a layer of width √D at θ = π, which sets the number of terms.
    """
    from scipy.linalg import solve_banded

    count = 16 + math.ceil(10 / math.sqrt(noise))
    n = np.arange(count)
    beside, diagonal = _recurrence(count + 1)
    bands = [(n + 2) * beside[:-1], 0.5 + diagonal[:-1] - noise * (n + 1) * (n + 2), -(n + 1) * beside[1:]]
    return np.asarray(solve_banded((1, 1), np.array(bands), np.where(n == 0, noise / 4, 0.0)))
