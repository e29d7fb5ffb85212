"""What a scheme sees of an equation u′ = E u + I(t, u), with E linear and I stiff."""

from collections.abc import Sequence
from typing import Protocol


class Equation(Protocol):
    """The equation keeps the states, in numbered slots. A scheme only says how to combine them."""

    def explicit(self, slots: Sequence[int], keep: Sequence[float], push: Sequence[float], out: int) -> None:
        """out = Σ keep_j u_j + E Σ push_j u_j, in one pass over the states. ``out`` is not among ``slots``."""

    def predict(self, slots: Sequence[int], weights: Sequence[float]) -> None:
        """Σ weights_j u_j is the next solve's answer to the scheme's order: it may lag a mild part of I."""

    def implicit(self, time: float, weight: float, source: int, out: int) -> None:
        """Solve out − weight · I(time, out) = source. After ``predict``, ``out`` may be ``source``."""

    def longest_step(self, time: float, step: float) -> float:
        """This step, or a shorter one if I depends on time in a way that the step's ends would not show."""

    def distance(self, slots: Sequence[int], weights: Sequence[float]) -> float:
        """The size of Σ weights_j u_j, relative to the solution's. NaN if any value is."""
