"""The unnormalised jump model, Γf = ρ M_J − f, where M_J ∝ exp(A·J/D) is a matrix Fisher density."""

from kinso3.model.rules.jump import JumpRule
from kinso3.model.rules.unnormalised import Unnormalised


class UnnormalisedJumpRule(Unnormalised, JumpRule):
    title = "unnormalised jump"
