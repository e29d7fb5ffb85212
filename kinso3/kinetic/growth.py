"""How far a run may grow: its caps, a fixed step's stability, and the memory."""

from dataclasses import replace

from kinso3.base.accuracy import Accuracy
from kinso3.base.arrays import Floats
from kinso3.base.memory import free_memory
from kinso3.base.text import in_bytes
from kinso3.case.case import Case
from kinso3.kinetic.equation import KineticEquation
from kinso3.kinetic.footprint import footprint_at
from kinso3.kinetic.modes import Modes
from kinso3.space.grid import Grid
from kinso3.space.refinement import longer
from kinso3.stepping.schemes import SCHEMES

# A move that takes fewer bytes than this is made without asking how many are free.
_SMALL = 1e8


class Growth:
    """What has been declined is not tried again. A resumed run does try, since it may have more memory."""

    def __init__(self, case: Case, accuracy: Accuracy) -> None:
        self._case, self._accuracy = case, accuracy
        self.caps = list(case.grid.max_points)
        self.refused: list[Modes] = []
        self.reserved = 0  # bytes for each point of the whole grid, beside the solver's own

    def axes(self, grid: Grid) -> list[int]:
        """Those that may still grow."""
        return [axis for axis in grid.active if grid.points[axis] < self.caps[axis]]

    def remedy(self, grid: Grid, poor: list[int]) -> str:
        """For a grid that is too coarse along these axes."""
        table, more = self._case.grid, [2 * n if axis in poor else n for axis, n in enumerate(grid.points)]
        if any(self.caps[axis] < table.max_points[axis] for axis in poor):
            return "the grid could not grow further, so mend what stopped it or raise time.tolerance"
        if set(poor) & set(self.axes(grid)):
            return f"it changed too fast for the grid to follow, so give grid.points = {more} and grid.max_points"
        if table.max_points == table.points:
            return f"raise grid.points, say to {more}, or leave them out to have them chosen"
        return f"raise grid.max_points, say to {more}"

    def finer(self, equation: KineticEquation, urgencies: Floats, time: float) -> Grid:
        """The grid with each axis that needs it one step longer, as far as the memory and a fixed step allow."""
        case, grid = self._case, equation.slab.grid
        for axis in sorted(grid.active, key=lambda axis: -urgencies[axis]):
            if not urgencies[axis] > 1 or grid.points[axis] >= self.caps[axis]:
                continue
            count = longer(grid.points[axis], self.caps[axis])
            count = longer(count, self.caps[axis]) if urgencies[axis] > 8 and time else count
            x, y, z = (count if each == axis else n for each, n in enumerate(grid.points))
            finer, size = replace(grid, points=(x, y, z)), f"{x}×{y}×{z} points"
            stable = SCHEMES[case.time.scheme].oscillation_limit / finer.largest_wave_number
            if case.time.step is not None and case.time.step > stable:
                cause = f"time.step would be unstable on {size}; lower it to {stable:.2g}, or leave it out"
            elif not (cause := self._shortage(equation, finer, equation.modes, size)):
                grid = finer
                continue
            self.caps[axis] = grid.points[axis]
            self._accuracy.warn("growth", f"at t = {time:.4g} the grid needed to grow, but {cause}")
        return grid

    def affordable(self, equation: KineticEquation, grid: Grid, modes: Modes, time: float) -> Modes:
        if modes.count > equation.modes.count:
            if modes in self.refused:
                return equation.modes
            if cause := self._shortage(equation, grid, modes, f"degree {modes.degree}"):
                self.refused.append(modes)
                self._accuracy.warn("rise", f"at t = {time:.4g} the degree needed to rise, but {cause}")
                return equation.modes
        return modes

    def _shortage(self, equation: KineticEquation, grid: Grid, modes: Modes, size: str) -> str:
        """Why a move does not fit in memory, if it does not. The old states are held until it is made. Collective."""
        world = equation.slab.world
        own = int(world.largest(footprint_at(self._case, grid, modes.degree, modes.closed, world.size).memory))
        own += int(world.largest(equation.bank.nbytes))
        if own + self.reserved * grid.size < _SMALL:
            return ""
        wanted, free = own * world.ranks_on_machine + self.reserved * grid.size, -world.largest(-free_memory())
        if wanted + 3e8 < free:
            return ""
        return (
            f"{size} would take {in_bytes(wanted)} of memory and {in_bytes(free)} is free; use more memory or machines"
        )
