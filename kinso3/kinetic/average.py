"""Λ, the rotation nearest to the flux, at every point."""

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.kinetic import reductions
from kinso3.kinetic.modes import Modes
from kinso3.kinetic.solve import Tau


class Average:
    def __init__(self, modes: Modes, scale: float, points: int) -> None:
        self._rows = modes.flux_rows
        self._floor = 1e-13 * scale  # Under this J is rounding noise, and Λ is the identity by convention.
        self._identity = modes.rotations_in(np.array([1.0, 0.0, 0.0, 0.0]))
        self._found = np.empty((4, points))

    def __call__(self, state: Floats, offset: Floats, factor: Tau) -> Floats:
        """The average of J + factor · offset, as quaternions (4, points). Valid until the next call."""
        if isinstance(factor, np.ndarray):
            offset, factor = offset * factor, 1.0
        reductions.averages(state, self._rows, offset, factor, self._floor, self._identity, self._found)
        return self._found
