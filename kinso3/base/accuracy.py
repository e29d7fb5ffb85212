"""What a solver records of its own accuracy: figures and warnings."""

import json
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

# Λ counts as undefined where the two smaller signed singular values of J sum to less than this share of
# what they would at equilibrium, at the mean density.
LEAST_MARGIN = 1e-3


def tail_limit(tolerance: float) -> float:
    """The relative spectral tail above which a run is under-resolved.

    The top modes are kept, so what is lost is smaller than the tail, and ρ and J feel less still.
    """
    return min(max(100 * tolerance, 1e-5), 1e-2)


class Accuracy:
    """The worst of each figure so far, and one message for each kind of trouble: the first."""

    def __init__(self, tolerance: float) -> None:
        self.limit = tail_limit(tolerance)
        self.warnings: dict[str, str] = {}
        self.figures: dict[str, float] = {}

    def warn(self, key: str, message: str) -> None:
        self.warnings.setdefault(key, message)

    def highest(self, name: str, value: float) -> None:
        self.figures[name] = max(self.figures.get(name, value), float(value))

    def lowest(self, name: str, value: float) -> None:
        self.figures[name] = min(self.figures.get(name, value), float(value))

    def fourier_tails(self, time: float, tails: Sequence[float], points: Sequence[int]) -> None:
        """Take the relative tails along x, y and z."""
        self.highest("fourier_tail", max(tails))
        if poor := [axis for axis in range(3) if tails[axis] > self.limit]:
            more = [2 * n if axis in poor else n for axis, n in enumerate(points)]
            self.warn(
                "fourier_tail",
                f"under-resolved along {' and '.join('xyz'[axis] for axis in poor)} from t = {time:.4g}: the "
                f"highest Fourier modes hold {max(tails):.1e} of the solution (limit {self.limit:.0e}); "
                f"raise grid.points, say to {more}",
            )

    def saved(self) -> NDArray[np.uint8]:
        """The record as an array for a checkpoint."""
        return np.frombuffer(json.dumps([self.warnings, self.figures]).encode(), dtype=np.uint8)

    def restore(self, saved: NDArray[np.uint8]) -> None:
        self.warnings, self.figures = json.loads(saved.tobytes())
