"""The initial layer on its own: where each point's f relaxes to, before transport has moved anything."""

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import RunError
from kinso3.base.lanes import WIDTH
from kinso3.case.case import Case
from kinso3.case.initial import degree_of
from kinso3.case.initial_parts import Aligned, Expanded, Part
from kinso3.case.model_objects import grid_of
from kinso3.case.rule import rule_of
from kinso3.kinetic.equation import KineticEquation
from kinso3.kinetic.modes import Modes
from kinso3.so3 import basis
from kinso3.space.grid import Grid
from kinso3.space.ranks import World
from kinso3.space.slab import Slab
from kinso3.stepping.methods import slots_needed
from kinso3.stepping.schemes import SCHEMES
from kinso3.stepping.stepper import Stepper

_VALUES_AT_ONCE = 2**21


def relaxed_average(case: Case, parts: list[Part]) -> tuple[Floats, float]:
    """The Λ (points, 4) at which the gradual operator leaves each point, and the largest Wigner tail met.

    The points are independent, so they are taken a few at a time and no whole state is ever held.
    """
    grid, degree, scheme = grid_of(case), degree_of(case, parts), SCHEMES["bdf4"]
    length = max(WIDTH, _VALUES_AT_ONCE // basis.size(degree))
    plain = case.replace({"model.epsilon": 1.0, "model.kernel": None})
    averages, tail = [], 0.0
    for start in range(0, grid.size, length):
        points = slice(start, min(start + length, grid.size))
        values = np.sum([part.coefficients(degree, points) for part in parts], axis=0)
        # Alignment does not depend on the density, so every point is given the same weight in the error.
        values /= np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
        line = Grid((1, 1, len(values)), (1.0, 1.0, 1.0))
        modes, piece = (
            Modes(line, degree, closed=False),
            Expanded("initial", line, degree, values.__getitem__),
        )
        equation = KineticEquation(plain, [piece], modes, Slab(line, World()), slots_needed(scheme, True), moving=False)
        stepper = Stepper(equation, scheme, equation.scales(), case.time.tolerance, None)
        tail = max(tail, equation.wigner_tail(0))
        averages.append(modes.rotations_out(_settled(equation, stepper, case.time.tolerance).T[: len(values)]))
        tail = max(tail, equation.wigner_tail(stepper.history[0]))
    return np.concatenate(averages), tail


def _settled(equation: KineticEquation, stepper: Stepper, tolerance: float) -> Floats:
    interval, before = 4 / equation.solve.rate, equation.targets(0, 0.0).copy()
    for count in range(1, 100):
        while stepper.time < count * interval:
            stepper.step(count * interval)
        now = equation.targets(stepper.history[0], 0.0).copy()
        if count > 1 and np.abs(now - before * np.sign((now * before).sum(axis=0))).max() < max(tolerance / 10, 1e-13):
            return now
        before = now
    raise RunError("at t = 0 the initial data do not relax to an equilibrium; raise grid.degree")


def moves_average(case: Case, parts: list[Part]) -> bool:
    """Whether Λ can move in the layer. The jump operator never moves it, nor does one symmetric about Λ."""
    if not rule_of(case).layer_moves_average or case.model.target is not None:
        return False
    ordered = [part for part in parts if not isinstance(part, Aligned) or part.equilibrium.moments(1)[1] != 0]
    return len(ordered) > 1 or any(not isinstance(part, Aligned) for part in ordered)
