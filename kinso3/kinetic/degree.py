"""Which modes a run starts with, and which it goes on with."""

import numpy as np

from kinso3.case.case import Case
from kinso3.case.initial import degree_of
from kinso3.case.initial_parts import Aligned, Part
from kinso3.case.model_objects import grid_of
from kinso3.kinetic import truncation
from kinso3.kinetic.equation import KineticEquation
from kinso3.kinetic.influence import Influence
from kinso3.kinetic.modes import Modes, modes_for
from kinso3.kinetic.solves import solve_of
from kinso3.kinetic.spectra import Spectra
from kinso3.kinetic.truncation import Verdict


def is_closed(case: Case) -> bool:
    """Whether the few modes that give ρ and J exactly are all that the run needs."""
    return solve_of(case).closes and not stores_f(case)


def stores_f(case: Case) -> bool:
    return case.output.distribution != "none" or case.output.entropy


def may_change(case: Case) -> bool:
    """Whether the modes of a planned case follow the solution."""
    return case.grid.degree != case.grid.max_degree


def starting_degree(case: Case, parts: list[Part]) -> int:
    """What holds the data and the equilibrium; or for the closed modes, a guess at the part that ρ and J feel."""
    degree, grid = degree_of(case, parts), grid_of(case)
    if case.grid.degree is None and is_closed(case) and grid.active and all(isinstance(p, Aligned) for p in parts):
        wave = 4 * np.pi / min(grid.box[axis] for axis in grid.active)
        reach = Influence(case.model.epsilon, None).weights(degree, wave)
        degree = min(degree, max(truncation.LEAST, int(np.count_nonzero(reach > case.time.tolerance))))
    return degree


def starting_modes(case: Case, parts: list[Part]) -> Modes:
    """Those of a planned case, before its first state has been read."""
    return modes_for(grid_of(case), degree_of(case, parts), is_closed(case))


def review(
    case: Case, equation: KineticEquation, slot: int, spectra: Spectra, influence: Influence, time: float
) -> Verdict:
    """Judge the modes of the state in ``slot``. It depends on that state alone. Collective."""
    return truncation.review(case, equation, spectra, influence, time)
