"""The unnormalised gradual model, Γf = −∇·(f ∇(A·J)) + D Δf."""

from kinso3.model.rules.gradual import GradualRule
from kinso3.model.rules.unnormalised import Unnormalised


class UnnormalisedGradualRule(Unnormalised, GradualRule):
    title = "unnormalised gradual"
