"""The alignment rule that a case describes."""

from kinso3.case.case import Case
from kinso3.case.model_objects import equilibrium_of
from kinso3.model.rules import Rule, rule_named


def rule_of(case: Case) -> Rule:
    return rule_named(case.model.alignment, case.model.normalised)(equilibrium_of(case))
