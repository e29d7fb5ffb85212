"""The kinetic scale's part of each rule."""

from kinso3.case.case import Case
from kinso3.kinetic.gradual import Gradual
from kinso3.kinetic.jump import Jump
from kinso3.kinetic.solve import Solve

SOLVES: dict[str, type[Solve]] = {"jump": Jump, "gradual": Gradual}


def solve_of(case: Case) -> type[Solve]:
    return SOLVES[case.model.alignment]
