"""What the grid leaves out of ρ and J: the error that follows, and the grid to go on with.

The rule is that of ``space/refinement.py``. Every choice depends on the state alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kinso3.base.accuracy import Accuracy, axis_names
from kinso3.base.arrays import Floats
from kinso3.case.case import Case
from kinso3.macro.breakdown import kinetic_command
from kinso3.macro.footprint import footprint_at
from kinso3.macro.integrator import stable_step
from kinso3.space.grid import Grid
from kinso3.space.growth import Growth
from kinso3.space.ranks import World
from kinso3.space.refinement import GROWS_AT, amplitudes, band_width, left_out

# The error against what the grid leaves out, fitted to random cases.
_SPACE = 0.5
# Λ is held to this many tolerances, which asks more of the grid than J does only where ρ or the order is low.
_ORIENTATION = 100.0
# The filter empties the waves beyond this share of the highest, whether or not the solution has any.
_UNFILTERED = 0.8


def chooses_grid(case: Case) -> bool:
    """Whether the grid is left to the run. Rough data start on the largest: only ``capture_fronts`` shows it."""
    return case.grid.max_points != case.grid.points or case.grid.capture_fronts


@dataclass(frozen=True)
class Tails:
    """Along x, y and z: what is left out of ρ and J, over the largest initial density, and the angle that is in Λ."""

    fields: Floats
    turning: Floats


class Resolution:
    """``order`` is c1, and ``speed`` the largest characteristic speed."""

    def __init__(self, case: Case, accuracy: Accuracy, order: float, speed: float) -> None:
        self._case, self._accuracy, self._order = case, accuracy, order
        stable = partial(stable_step, speed=speed)
        self.growth = Growth(case.grid.max_points, chooses_grid(case), case.time.step, stable, accuracy, World())

    def read(self, grid: Grid, density: Floats, orientation: Floats, scale: float) -> Tails:
        """From ρ (points) and Λ (points, 3, 3)."""
        fields = np.empty((10, grid.size))
        fields[0] = density / scale
        np.multiply(orientation.reshape(-1, 9).T, self._order * fields[0], out=fields[1:])
        lost = np.zeros((2, 3))
        for axis in grid.active:
            waves = amplitudes(fields.reshape(10, *grid.points), axis)
            waves = np.array([waves[0], waves[1:].max(axis=0)])
            width, last = band_width(waves.max(axis=0), grid.points[axis]), grid.points[axis] // 2
            # The band ends where the filter starts, as long as that leaves it above the longest wave.
            cut = min(last, max(int(_UNFILTERED * last), width + width // 2))
            waves[:, cut] = waves[:, cut:].sum(axis=1)
            lost[:, axis] = left_out(waves[:, : cut + 1], width)
        if self._case.model.target is not None:
            return Tails(lost.max(axis=0), np.zeros(3))
        return Tails(lost.max(axis=0), lost[1] / (self._order * max(fields[0].min(), 1e-6)))

    def urgencies(self, tails: Tails) -> Floats:
        """An axis grows once this is over one."""
        return np.asarray(
            np.maximum(tails.fields, tails.turning / _ORIENTATION) / (GROWS_AT * self._accuracy.tolerance)
        )

    def finer(self, grid: Grid, urgencies: Sequence[float] | Floats, time: float) -> Grid:
        """The grid to go on with. The old state is held until the move is made."""
        held = footprint_at(self._case, grid).memory
        return self.growth.finer(grid, urgencies, time, lambda finer: held + footprint_at(self._case, finer).memory)

    def estimate(self, grid: Grid, tails: Tails, time: float) -> None:
        accuracy, error = self._accuracy, _SPACE * float(tails.fields.sum())
        unsure = tails.turning.max() > max(10 * accuracy.limit, 30 * error, 30 * accuracy.error)
        if not (error > accuracy.errors.get("space", 0.0) or unsure):
            return
        poor = np.flatnonzero(tails.fields > 0.1 * tails.fields.max()).tolist()
        trouble, remedy = f"under-resolved along {axis_names(poor)}", self.growth.remedy(grid, poor)
        if error > 1e-3 and self._case.model.target is None:
            remedy += f"; for a jump or a shock, use `{kinetic_command(self._case)}`"
        accuracy.estimate("space", error, time, trouble, remedy)
        if unsure:
            where = f"{trouble} where the density or the order is low, from t = {time:.4g}"
            accuracy.warn("orientation", f"{where}: Λ there may be off by {tails.turning.max():.0e} or more; {remedy}")
