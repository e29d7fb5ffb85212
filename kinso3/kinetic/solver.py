"""The solver of the kinetic scale."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinso3.base import threads
from kinso3.base.accuracy import Accuracy
from kinso3.base.arrays import Floats
from kinso3.base.solver import Footprint, Snapshot, Stream, Variable
from kinso3.case.case import Case
from kinso3.case.initial import degree_of
from kinso3.case.initial_parts import Part
from kinso3.case.model_objects import grid_of
from kinso3.kinetic import diagnostics, monitor
from kinso3.kinetic.equation import PIECE, KineticEquation
from kinso3.kinetic.modes import Modes, row_count
from kinso3.kinetic.solves import solve_of
from kinso3.kinetic.transport import batch_rows, row_stride
from kinso3.so3 import basis
from kinso3.space.ranks import World
from kinso3.space.slab import Slab
from kinso3.stepping.methods import slots_needed, states_kept
from kinso3.stepping.schemes import SCHEMES
from kinso3.stepping.stepper import Stepper

# The spectra are read at the start, at the end and once in this many steps; a reading costs under one step.
_WATCH_EVERY = 32


def is_closed(case: Case) -> bool:
    """Whether the few modes that give ρ and J exactly are all that the run needs."""
    return solve_of(case).closes and case.output.distribution == "none" and not case.output.entropy


def footprint(case: Case, parts: list[Part], ranks: int) -> Footprint:
    grid, degree, scheme = grid_of(case), degree_of(case, parts), SCHEMES[case.time.scheme]
    slab, rows = Slab(grid, World(0, ranks)), row_count(grid, degree, is_closed(case))
    row, workers = 8 * row_stride(slab.most), threads.count() if ranks == 1 else 1
    batch = batch_rows(slab, rows)
    transport = workers * (min(rows, batch + 8 * degree + 16) + (8 if ranks == 1 else 24) * batch) * row
    tables = 700 * rows + 8 * basis.size(degree) + solve_of(case).work_space(degree, threads.count())
    return Footprint(
        memory=(slots_needed(scheme, case.time.step is None) * rows + degree + 50) * row + transport + tables,
        checkpoint=states_kept(scheme) * rows * grid.size * 8,
        microstate=rows * grid.size * 8,
    )


class KineticSolver:
    def __init__(self, case: Case, parts: list[Part], world: World) -> None:
        self._case, grid, scheme = case, grid_of(case), SCHEMES[case.time.scheme]
        self._slab = Slab(grid, world)
        modes = Modes(grid, degree_of(case, parts), is_closed(case))
        slots = slots_needed(scheme, case.time.step is None)
        self.equation = KineticEquation(case, parts, modes, self._slab, slots)
        self._stepper = Stepper(self.equation, scheme, self.equation.scales(), case.time.tolerance, case.time.step)
        self._accuracy = Accuracy(case.time.tolerance)
        self._averaged = case.model.target is None
        monitor.watch_spectra(self._accuracy, self.equation, 0, 0.0, self._averaged)

    @property
    def time(self) -> float:
        return self._stepper.time

    @property
    def steps(self) -> int:
        return self._stepper.steps

    @property
    def _slot(self) -> int:
        return self._stepper.history[0]

    def step(self, limit: float) -> None:
        stepper, fixed = self._stepper, self._case.time.step
        stepper.step(limit)
        # Beyond the stable step, a small error may be the start of an instability.
        if fixed is not None and stepper.error > (1e-3 if fixed > stepper.stable_step else 1e-2):
            self._accuracy.warn(
                "step",
                f"one step's error is about {stepper.error:.0e} at t = {self.time:.4g}; lower time.step"
                + (f" (it is stable up to {stepper.stable_step:.2g})" if fixed > stepper.stable_step else ""),
            )
        if self.steps % _WATCH_EVERY == 0 or self.time == self._case.time.end:
            monitor.watch_spectra(self._accuracy, self.equation, self._slot, self.time, self._averaged)

    def snapshot(self) -> Snapshot:
        monitor.watch_fields(self._accuracy, self.equation, self._slot, self.time, self._averaged)
        equation, slab, extras = self.equation, self._slab, {}
        if not equation.modes.closed:
            spare = min(set(range(len(equation.bank))) - set(self._stepper.history))
            extras = diagnostics.relaxation(equation, self._slot, spare, self.time)
        if self._case.output.entropy:
            extras |= diagnostics.entropy(equation, self._slot, self.time, self._case.model.alignment, self._accuracy)
        fields = slab.gathered(equation.bank[self._slot, [0, *equation.modes.flux_rows], : slab.count])
        if not len(fields):  # Only rank 0 is given the fields.
            return Snapshot(np.empty((0, 0, 0)), np.empty((0, 0, 0, 3, 3)), extras)
        flux = equation.modes.flux_out(fields[1:])
        return Snapshot(fields[0].reshape(slab.grid.points), flux.reshape(*slab.grid.points, 3, 3), extras)

    def microstate(self) -> Mapping[str, Variable]:
        if self.equation.modes.closed:
            return {}
        stream = Stream(
            (*self._slab.grid.points, self.equation.modes.count),
            lambda: self._slab.in_turn(diagnostics.coefficients(self.equation, self._slot)),
        )
        return {"distribution": Variable(stream, ("x", "y", "z", "coefficient"), "real Wigner coefficients of f")}

    def warnings(self) -> Mapping[str, str]:
        return self._accuracy.warnings

    def quality(self) -> Mapping[str, float]:
        modes = self.equation.modes
        counts = {"degree": modes.degree, "modes": modes.count, "rejected_steps": self._stepper.rejections}
        return counts | self._accuracy.figures

    def _row_runs(self) -> Iterator[slice]:
        length = max(1, PIECE // self._slab.grid.size)
        return (slice(start, start + length) for start in range(0, self.equation.modes.count, length))

    def checkpoint(self) -> Mapping[str, NDArray[Any] | Stream]:
        """The states are stored as (rows, points) on the whole grid, so any number of ranks can read them."""
        slab, bank = self._slab, self.equation.bank

        def pieces(slot: int) -> Iterator[Floats]:
            return (slab.gathered(bank[slot, rows, : slab.count]) for rows in self._row_runs())

        states = {
            f"state_{age}": Stream((bank.shape[1], slab.grid.size), partial(pieces, slot))
            for age, slot in enumerate(self._stepper.history)
        }
        return {"stepper": self._stepper.saved(), "watch": self._accuracy.saved(), **states}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._stepper.restore(saved["stepper"][()])
        self._accuracy.restore(saved["watch"][()])
        for age, slot in enumerate(self._stepper.history):
            for rows in self._row_runs():
                self.equation.bank[slot, rows, : self._slab.count] = saved[f"state_{age}"][rows, self._slab.points]
