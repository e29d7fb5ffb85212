"""When the state is next read.

A reading costs a few steps, and on a coarse grid a tail can grow forty-fold in ten. So between readings a glance at
ρ and J, which costs far less, tells whether an axis is about to need more points. An urgency is one where the
resolution must change.
"""

import math
from dataclasses import dataclass, field

from kinso3.space.grid import Grid

# The most steps between two readings, the most before a save, and the fewest. A step counts once for each solve.
_LONGEST, _BEFORE_A_SAVE, _SHORTEST = 32, 16, 2
# However slowly it has grown, an urgency may come to grow at this rate, in units of the largest wave number.
_OF_THE_GRID, _OF_THE_DEGREE = 0.7, 0.15
# From smooth data, the highest modes rise as about this power of the time.
_POWER = 6
# A rise of the closure's order lowers the urgency by about this factor.
_AFTER_A_RISE = 100.0


@dataclass
class Schedule:
    steps: int = 0  # at the last reading
    time: float = 0.0
    urgency: float = 0.0  # then, or zero if it led to a move
    wait: float = math.inf  # from then until the next
    moved: float = 0.0  # the time of the last move
    glanced: int = 0  # the step of the last glance or reading
    glance: float = math.inf  # the time of the next
    factors: list[float] = field(default_factory=list)  # by axis, a reading's urgency over a glance's

    def reading_due(self, steps: int, time: float, saving: bool) -> bool:
        passed = steps - self.steps
        late = passed >= _SHORTEST and time >= self.time + self.wait
        return late or passed >= (_BEFORE_A_SAVE if saving else _LONGEST)

    def glance_due(self, steps: int, time: float) -> bool:
        return steps - self.glanced >= _SHORTEST and time >= self.glance

    def after_glance(self, grid: Grid, steps: int, time: float, urgency: float) -> None:
        """``urgency`` is the largest of the axes that may grow."""
        rate = max(_OF_THE_GRID * self._pace(grid, time), _POWER / time if time else math.inf)
        wait = max(math.log(1.5 / max(urgency, 1e-4)) / rate, 0.25 / grid.largest_wave_number)
        self.glanced, self.glance = steps, time + wait

    def after_reading(self, grid: Grid, time: float, urgency: float, moved: bool, layer: float, flight: float) -> None:
        """``layer`` is the time in which the initial layer changes the state. ``flight`` is the radians of the wave
        that feeds the top degree which a body crosses in a time ε: in free flight the degrees fill much faster."""
        urgency, passed = max(urgency, 1e-4), time - self.time
        room = max(math.log(2 / urgency), 0.7) if not moved else 2.0
        wait = 4 * max(self.wait, passed) if time else layer
        if moved:
            self.moved, wait = time, min(wait, 2 * passed) if time else wait
        elif time and self.urgency and urgency > self.urgency:
            wait = min(wait, passed * room / math.log(urgency / self.urgency))
        if pace := self._pace(grid, time):
            rate = _OF_THE_DEGREE + (_OF_THE_GRID - _OF_THE_DEGREE) * flight / (flight + 10)
            wait = min(wait, room / (rate * pace), max(room * time / _POWER, 2 / pace))
        self.wait, self.urgency = wait, 0.0 if moved else urgency

    def hasten(self, passed: float) -> None:
        """The closure's order has had to rise. The next residual may follow at once, so its rate is soon measured."""
        self.wait, self.urgency = min(self.wait, passed / 3), 1.0 / _AFTER_A_RISE

    def _pace(self, grid: Grid, time: float) -> float:
        """The largest wave number, or less once the resolution has served while a body crossed the box."""
        crossing = min((grid.box[axis] for axis in grid.active), default=1.0)
        return grid.largest_wave_number / max(1.0, (time - self.moved) / crossing)
