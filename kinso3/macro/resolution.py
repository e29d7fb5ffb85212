"""What the grid leaves out of ρ and J: the error that follows, and the grid to go on with.

The rule is that of ``space/refinement.py``. Every choice depends on the state alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kinso3.base.accuracy import Accuracy, axis_names
from kinso3.base.arrays import Floats
from kinso3.base.memory import free_memory
from kinso3.base.text import in_bytes
from kinso3.case.case import Case
from kinso3.macro.breakdown import kinetic_command
from kinso3.macro.footprint import footprint_at
from kinso3.macro.integrator import stable_step
from kinso3.space.grid import Grid
from kinso3.space.refinement import GROWS_AT, amplitudes, band_width, left_out, longer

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
        self._case, self._accuracy, self._order, self._speed = case, accuracy, order, speed
        self.caps = list(case.grid.max_points)
        self.reserved = 0  # bytes for each point of the grid, beside the solver's own

    def open_axes(self, grid: Grid) -> list[int]:
        """Those that may still grow."""
        return [axis for axis in grid.active if grid.points[axis] < self.caps[axis]]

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
        """The grid with each urgent axis one step longer, as far as the memory and a fixed step allow."""
        old, step = grid, self._case.time.step
        for axis in sorted(self.open_axes(grid), key=lambda axis: -urgencies[axis]):
            if not urgencies[axis] > 1:
                continue
            x, y, z = (longer(n, self.caps[axis]) if each == axis else n for each, n in enumerate(grid.points))
            finer, size = replace(grid, points=(x, y, z)), f"{x}×{y}×{z} points"
            if step is not None and step > (stable := stable_step(finer, self._speed)):
                cause = f"time.step would be unstable on {size}; lower it to {0.95 * stable:.2g}, or leave it out"
            elif not (cause := self._shortage(old, finer, size)):
                grid = finer
                continue
            self.caps[axis] = grid.points[axis]
            self._accuracy.warn("growth", f"at t = {time:.4g} the grid needed to grow, but {cause}")
        return grid

    def _shortage(self, old: Grid, new: Grid, size: str) -> str:
        """Why a move does not fit in memory, if it does not. The old state is held until it is made."""
        wanted = sum(footprint_at(self._case, each).memory for each in (old, new)) + self.reserved * new.size
        if wanted < 1e8 or wanted + 3e8 < (free := free_memory()):
            return ""
        return f"{size} would take {in_bytes(wanted)} of memory and {in_bytes(free)} is free; use more memory"

    def more_points(self, grid: Grid, axes: Sequence[int]) -> str:
        """The remedy for a grid that is too coarse along these axes."""
        table, more = self._case.grid, [2 * n if axis in axes else n for axis, n in enumerate(grid.points)]
        if any(self.caps[axis] < table.max_points[axis] for axis in axes):
            return "mend what stopped the grid from growing"
        if not chooses_grid(self._case):
            return f"raise grid.points, say to {more}, or leave them out to have them chosen"
        if any(grid.points[axis] < self.caps[axis] for axis in axes):
            return "give the initial data on a finer grid, or as formulas"
        return f"raise grid.max_points, say to {np.maximum(more, self.caps).tolist()}"

    def estimate(self, grid: Grid, tails: Tails, time: float) -> None:
        accuracy, error = self._accuracy, _SPACE * float(tails.fields.sum())
        unsure = tails.turning.max() > max(10 * accuracy.limit, 30 * error, 30 * accuracy.error)
        if not (error > accuracy.errors.get("space", 0.0) or unsure):
            return
        poor = np.flatnonzero(tails.fields > 0.1 * tails.fields.max()).tolist()
        trouble, remedy = f"under-resolved along {axis_names(poor)}", self.more_points(grid, poor)
        if error > 1e-3 and self._case.model.target is None:
            remedy += f"; for a jump or a shock, use `{kinetic_command(self._case)}`"
        accuracy.estimate("space", error, time, trouble, remedy)
        if unsure:
            where = f"{trouble} where the density or the order is low, from t = {time:.4g}"
            accuracy.warn("orientation", f"{where}: Λ there may be off by {tails.turning.max():.0e} or more; {remedy}")
