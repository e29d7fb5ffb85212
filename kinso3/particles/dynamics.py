"""The particle scale's part of each rule."""

from kinso3.case.case import Case
from kinso3.case.rule import rule_of
from kinso3.model.rules import GradualRule, JumpRule, Rule
from kinso3.particles.gradual import Gradual
from kinso3.particles.jump import Jump

DYNAMICS: dict[type[Rule], type[Jump | Gradual]] = {
    JumpRule: Jump,
    GradualRule: Gradual,
}


def dynamics_of(case: Case) -> type[Jump | Gradual]:
    return rule_of(case).part_in(DYNAMICS, "particle")
