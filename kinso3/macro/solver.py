"""The solver of the macroscopic scale."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinso3.base.accuracy import Accuracy
from kinso3.base.arrays import Floats
from kinso3.base.errors import RunError
from kinso3.base.solver import Footprint, Snapshot, Variable
from kinso3.case.case import Case
from kinso3.case.fields import place
from kinso3.case.model_objects import equilibrium_of, grid_of, target_of
from kinso3.macro.fronts import Roughness
from kinso3.macro.integrator import ORDER, OSCILLATION_LIMIT, STAGES, Integrator
from kinso3.macro.signs import smooth_signs
from kinso3.macro.systems import GivenTarget, MatrixForm, QuaternionForm, System, pitch_of
from kinso3.model.constants import coefficients_of
from kinso3.space.spectrum import fourier_tail

# A density below this share of the mean is a vacuum.
_VACUUM = 1e-8
# The error allowed to one step, as a share of time.tolerance, so that the errors of many steps stay within it.
_STEP_SHARE = 0.02
_KINETIC = "or use --scale kinetic with a small model.epsilon"


def footprint(case: Case) -> Footprint:
    rows = _form(case).rows
    row = 8 * pitch_of(grid_of(case))
    # The stages, the state, a trial and the slopes; then a snapshot and the temporaries of its spectra.
    return Footprint(memory=row * (rows * (STAGES + 3) + 60), checkpoint=row * rows, microstate=0)


def _form(case: Case) -> type[System]:
    if case.model.target is not None:
        return GivenTarget
    return MatrixForm if case.macro.representation == "matrix" else QuaternionForm


class MacroSolver:
    """Starts from ρ, (nx, ny, nz), and Λ as unit quaternions of any signs, (nx, ny, nz, 4)."""

    def __init__(self, case: Case, density: Floats, quaternions: Floats) -> None:
        self._case, self._grid = case, grid_of(case)
        quaternions, self._twisted, self._defect = smooth_signs(quaternions)
        self._system = system = _system_of(case, self._twisted)
        self._aligning = bool(self._grid.active) and case.model.target is None
        self._integrator = Integrator(system)
        system.pack(density, quaternions, self._integrator.state)
        system.project(self._integrator.state)
        self._mean = float(density.mean()) or 1.0
        # An error in q is half of that in Λ.
        self._scales = np.array([self._mean, *[0.5 if system.rows == 5 else 1.0] * (system.rows - 1)])
        frequency = system.speed * self._grid.largest_wave_number
        self._stable_step = OSCILLATION_LIMIT / frequency if frequency else math.inf
        self._time, self._steps, self._accuracy = 0.0, 0, Accuracy(case.time.tolerance)
        self._proposal = 0.25 * self._stable_step
        self._initial_tail = self._refresh().tail
        self._watch_start()

    @property
    def time(self) -> float:
        return self._time

    @property
    def steps(self) -> int:
        return self._steps

    def step(self, limit: float) -> None:
        if self._steps == 0 and self._aligning:
            self._check_start()
        if self._grid.active:
            reached = self._fixed_step(limit) if self._case.time.step else self._controlled_step(limit)
            self._system.damp(self._integrator.trial, min(1.0, (reached - self._time) / self._stable_step))
            self._time = reached
            self._system.project(self._integrator.trial)
            self._integrator.state[...] = self._integrator.trial
        else:
            self._time = limit
        self._steps += 1
        roughness = self._refresh()
        if self._aligning:
            self._check_vacuum()
            self._check_front(roughness)
        self._accuracy.fourier_tails(self._time, roughness.field_tails, self._grid.points)
        self._watch_density()

    def snapshot(self) -> Snapshot:
        density = self._density.reshape(self._grid.points).copy()
        flux = self._system.orientation(self._time, self._integrator.state).reshape(*density.shape, 3, 3)
        return Snapshot(density, flux * (self._system.c1 * density)[..., None, None])

    def microstate(self) -> Mapping[str, Variable]:
        return {}

    def warnings(self) -> Mapping[str, str]:
        return self._accuracy.warnings

    def quality(self) -> Mapping[str, float]:
        return self._accuracy.figures

    def checkpoint(self) -> Mapping[str, NDArray[Any]]:
        return {
            "state": self._integrator.state[:, : self._grid.size].copy(),
            "twisted": np.array(self._twisted, dtype=np.int64),
            "steps": np.array(self._steps),
            "control": np.array([self._time, self._proposal, self._initial_tail]),
            "watch": self._accuracy.saved(),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        if (twisted := tuple(map(bool, saved["twisted"][()]))) != self._twisted:
            self._twisted, self._system = twisted, _system_of(self._case, twisted)
            self._integrator = Integrator(self._system)
            self._system.pack(np.ones(self._grid.size), np.eye(1, 4), self._integrator.state)
        self._integrator.state[:, : self._grid.size] = saved["state"][()]
        self._steps = int(saved["steps"][()])
        self._time, self._proposal, self._initial_tail = map(float, saved["control"][()])
        self._accuracy.restore(saved["watch"][()])
        self._refresh()

    @property
    def _density(self) -> Floats:
        return self._integrator.state[0, : self._grid.size]

    def _refresh(self) -> Roughness:
        """Find the rate of the present state, which is the first stage of the next step."""
        roughness = Roughness(self._grid)
        with np.errstate(all="ignore"):
            self._system.rate(self._time, self._integrator.state, self._integrator.rate, roughness)
        return roughness

    def _attempt(self, longest: float, limit: float) -> tuple[float, float]:
        """Try the first of the fewest equal steps to ``limit``. Gives the time reached and the error."""
        count = max(1, math.ceil((limit - self._time) / longest - 1e-9))
        reached = limit if count == 1 else self._time + (limit - self._time) / count
        return reached, self._integrator.attempt(self._time, reached - self._time, self._scales)

    def _fixed_step(self, limit: float) -> float:
        reached, error = self._attempt(self._case.time.step or math.inf, limit)
        if error > 0.1:
            raise RunError(
                f"at t = {self._time:.6g} a step of {reached - self._time:.3g} broke down: {self._step_advice()}"
            )
        if error > self._accuracy.limit:
            self._accuracy.warn(
                "step",
                f"one step at t = {self._time:.4g} had an error of about {error:.1e}; {self._step_advice()}",
            )
        return reached

    def _controlled_step(self, limit: float) -> float:
        allowed = max(_STEP_SHARE * self._case.time.tolerance, 1e-14)
        while True:
            reached, error = self._attempt(self._proposal, limit)
            taken = reached - self._time
            factor = min(4.0, max(0.2, 0.85 * (allowed / error) ** (1 / ORDER))) if error else 4.0
            if error <= allowed:
                # A step that a save time has cut short says nothing against the longer one.
                kept = self._proposal if factor >= 1 else 0.0
                self._proposal = min(self._stable_step, max(kept, factor * taken))
                return reached
            self._proposal = factor * taken
            if self._proposal < 1e-14 * max(self._time, min(self._stable_step, limit - self._time)):
                cause = "a vacuum or a shock is forming" if self._aligning else "model.target is not smooth in t"
                raise RunError(
                    f"at t = {self._time:.6g} no step meets time.tolerance: {cause}; raise time.tolerance, "
                    f"end before this time, {_KINETIC}"
                )

    def _step_advice(self) -> str:
        safe = min(self._stable_step, (self._case.time.step or 0.0) / 2)
        return f"lower time.step to {safe:.2g} or less, or leave it out to have the steps chosen"

    def _where(self, point: int) -> str:
        return place(0, *self._grid.positions(slice(point, point + 1)))

    def _watch_start(self) -> None:
        """Look at the data themselves, since no gradient shows their Nyquist modes."""
        start = self.snapshot()
        fields = np.concatenate([start.density[None], np.moveaxis(start.flux.reshape(*self._grid.points, 9), -1, 0)])
        tails = fourier_tail(fields) / (np.linalg.norm(fields) or 1.0)
        self._accuracy.fourier_tails(0.0, tails.tolist(), self._grid.points)

    def _watch_density(self) -> None:
        if (least := self._density.min() / self._mean) < -self._accuracy.limit:
            self._accuracy.warn(
                "negative_density",
                f"the density is negative from t = {self._time:.4g} ({least:.1e} of the mean); raise grid.points",
            )

    def _check_start(self) -> None:
        if self._density.min() <= _VACUUM * self._mean:
            raise RunError(
                f"at t = 0 there is a vacuum at {self._where(int(self._density.argmin()))}, where the "
                f"macroscopic system leaves the orientation undefined; add a background density, {_KINETIC}"
            )
        if self._defect is not None:
            raise RunError(
                f"at t = 0 the orientation has a defect, or turns by half a turn between neighbouring points, "
                f"near {self._where(self._defect)}; the macroscopic system needs a smooth field: raise "
                f"grid.points, smooth the initial data, {_KINETIC}"
            )

    def _check_vacuum(self) -> None:
        if not (least := self._density.min()) > _VACUUM * self._mean:
            raise self._breakdown(
                f"a vacuum is forming at {self._where(int(self._density.argmin()))}: the density there is "
                f"{least / self._mean:.2g} of the mean"
            )

    def _check_front(self, roughness: Roughness) -> None:
        if roughness.is_front(self._initial_tail):
            share = self._density.min() / self._mean
            kind = "a shock" if share > 0.02 else f"a shock or a vacuum (ρ is down to {share:.1e} of its mean)"
            raise self._breakdown(
                f"{kind} is forming near {self._where(roughness.steepest_point)}: a front there has steepened "
                "to the width of the grid"
            )

    def _breakdown(self, cause: str) -> RunError:
        if min(self._case.time.step or 0.0, self._case.time.save_every or 0.0) > self._stable_step:
            return RunError(
                f"at t = {self._time:.6g} the solution broke down, and time.step may be too long to be stable: "
                f"{self._step_advice()}"
            )
        return RunError(
            f"at t = {self._time:.6g} {cause}. The macroscopic system does not hold beyond that. Raise "
            "grid.points to follow it further; if this time then hardly moves, set time.end before it, "
            f"{_KINETIC}"
        )


def _system_of(case: Case, twisted: tuple[bool, ...]) -> System:
    grid, equilibrium = grid_of(case), equilibrium_of(case)
    if (target := target_of(case)) is not None:
        return GivenTarget(grid, float(equilibrium.moments(1)[1]), target)
    constants = coefficients_of(case.model.alignment, equilibrium)
    return MatrixForm(grid, constants) if _form(case) is MatrixForm else QuaternionForm(grid, constants, twisted)
