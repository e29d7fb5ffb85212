"""The table of alignment rules. Each rule is one class, in a file that opens with its formula."""

from collections.abc import Sequence

from kinso3.base.errors import InputError
from kinso3.base.text import brief, suggestion
from kinso3.model.rules.gradual import GradualRule
from kinso3.model.rules.jump import JumpRule
from kinso3.model.rules.rule import Rule
from kinso3.model.rules.unnormalised_gradual import UnnormalisedGradualRule
from kinso3.model.rules.unnormalised_jump import UnnormalisedJumpRule

__all__ = ["RULES", "GradualRule", "JumpRule", "Rule", "UnnormalisedGradualRule", "UnnormalisedJumpRule", "rule_named"]

# ``model.alignment`` chooses the row, and ``model.normalised`` the rule in it.
RULES: dict[str, Sequence[type[Rule]]] = {
    "jump": [JumpRule, UnnormalisedJumpRule],
    "gradual": [GradualRule, UnnormalisedGradualRule],
}


def rule_named(alignment: str, normalised: bool = True) -> type[Rule]:
    name = alignment.strip().lower() if isinstance(alignment, str) else brief(alignment)
    if name not in RULES:
        raise InputError(f"alignment cannot be {brief(alignment)}; {suggestion(name, RULES)}")
    for rule in RULES[name]:
        if rule.normalised == normalised:
            return rule
    raise InputError(f"the {name} model has no such form; set normalised to {str(not normalised).lower()}")
