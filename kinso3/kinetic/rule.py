"""What the kinetic equation asks of an alignment rule."""

from typing import Protocol

from kinso3.base.arrays import Floats


class Rule(Protocol):
    """The solve of f − τ Γ_Λ(f) = source at every point, in units where ε is one."""

    rate: float  # the rate at which Λ follows its target, and about that of the slowest relaxation
    unsettled: int  # how many points, so far, had no well-defined self-consistent Λ

    def prepare(self, tau: float) -> float:
        """Get ready to solve with this τ. Gives the factor by which the solve shrinks the torque on Λ."""

    def solve(self, source: Floats, out: Floats, target: Floats, offset: Floats | None) -> None:
        """Fill ``out``, which may be ``source``; both are (rows, stride).

        With no ``offset``, Λ is the quaternions ``target`` (4, points). With one (9, points), Λ must be the
        average of J[out] + offset, and ``target`` is the average of J[source] + factor · offset.
        """
