"""A run that the caller advances."""

import math
from typing import TYPE_CHECKING

import numpy as np

from kinso3.base import threads
from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.base.solver import Snapshot, Stream
from kinso3.case.case import Case
from kinso3.case.reading import CaseSource, read_case
from kinso3.results.series import orientation_of
from kinso3.runner import resources
from kinso3.runner.reporter import warn
from kinso3.runner.scales import plan
from kinso3.space.ranks import World

if TYPE_CHECKING:
    from kinso3.so3.expansion import Expansion


class Simulation:
    """A case at t = 0, to be advanced step by step in this process. It saves nothing."""

    def __init__(self, case: CaseSource, *, scale: str = "kinetic") -> None:
        self._plan = plan(read_case(case), scale, World())
        resources.check_memory(self._plan, 1, result_in_memory=False)
        with threads.serial_blas():
            self._solver = self._plan.build()
        self._warned: dict[str, str] = {}
        self._now: Snapshot | None = None
        self._warn()

    @property
    def case(self) -> Case:
        return self._plan.case

    @property
    def time(self) -> float:
        return self._solver.time

    @property
    def steps(self) -> int:
        return self._solver.steps

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warned.values())

    def step(self) -> None:
        """Take one step, of the solver's choosing, towards the case's end."""
        if self.time >= self.case.time.end:
            raise InputError(f"the simulation is at time.end = {self.case.time.end:g}; go on with advance(time)")
        with threads.serial_blas():
            self._step(self.case.time.end)

    def advance(self, time: float) -> None:
        """Step until exactly this time, which may lie beyond the case's end."""
        if not self.time <= time < math.inf:
            raise InputError(f"time must be finite and at least the present {self.time:g}, not {time!r}")
        with threads.serial_blas():
            while self.time < time:
                self._step(float(time))

    def _step(self, limit: float) -> None:
        self._now = None
        self._solver.step(limit)
        self._warn()

    @property
    def density(self) -> Floats:
        """ρ, (nx, ny, nz)."""
        return self._snapshot().density

    @property
    def flux(self) -> Floats:
        """J, (nx, ny, nz, 3, 3)."""
        return self._snapshot().flux

    @property
    def orientation(self) -> Floats:
        """Λ, (nx, ny, nz, 3, 3)."""
        return orientation_of(self.density, self.flux)

    def distribution(self) -> "Expansion":
        """A copy of f, with the batch shape (nx, ny, nz)."""
        from kinso3.so3.expansion import adopt

        return adopt(
            self._kept("distribution", 'the kinetic scale, and output.distribution = "final" in the jump model')
        )

    def particles(self) -> tuple[Floats, Floats]:
        """Copies of the positions (N, 3) and the scalar-first quaternions (N, 4)."""
        return self._kept("positions", "the particle scale"), self._kept("quaternions", "the particle scale")

    def _kept(self, name: str, needs: str) -> Floats:
        if (variable := self._solver.microstate().get(name)) is None:
            raise InputError(f"this simulation holds no {name}; that needs {needs}")
        return variable.values.whole() if isinstance(variable.values, Stream) else np.array(variable.values)

    def _snapshot(self) -> Snapshot:
        if self._now is None:
            self._now = self._solver.snapshot()
            self._warn()
        return self._now

    def _warn(self) -> None:
        for key, message in {**self._solver.warnings(), **self._plan.warnings}.items():
            if key not in self._warned:
                self._warned[key] = message
                warn(message)

    def __repr__(self) -> str:
        return f"<Simulation {self._plan.scale} {self.case.model.alignment}, t = {self.time:g}, {self.steps} steps>"
