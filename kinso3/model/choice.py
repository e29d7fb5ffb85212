"""Read the choice of a model, as the public calls take it."""

from collections.abc import Callable

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.base.text import brief
from kinso3.model.equilibrium import Profile, VonMises, checked_noise
from kinso3.model.rules import Rule, rule_named


def chosen_rule(
    alignment: str, noise: float | None, profile: Callable[[Floats], Floats] | None, normalised: bool = True
) -> Rule:
    if not isinstance(normalised, bool | np.bool_):
        raise InputError(f"normalised must be True or False, not {brief(normalised)}")
    rule = rule_named(alignment, normalised)
    if profile is None:
        if noise is None:
            raise InputError("noise is missing; give noise (D) or, in the jump model, profile")
        return rule(VonMises(checked_noise(noise)))
    if noise is not None:
        raise InputError("both noise and profile are given; keep one")
    rule.require("profile")
    if not callable(profile):
        raise InputError(f"profile must be a function of theta, not {brief(profile)}")
    try:
        np.broadcast_to(profile(np.array([1.0, 2.0])), 2)
    except (TypeError, ValueError) as error:
        raise InputError(f"profile must take an array of angles and give one value for each: {error}") from error
    return rule(Profile(profile))
