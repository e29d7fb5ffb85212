"""Read the choice of a model, as the public calls take it."""

import numbers
from collections.abc import Callable

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.base.text import brief, suggestion
from kinso3.model.equilibrium import Equilibrium, Profile, VonMises

ALIGNMENTS = ("jump", "gradual")


def chosen_model(
    alignment: str, noise: float | None, profile: Callable[[Floats], Floats] | None
) -> tuple[str, Equilibrium]:
    """The alignment rule in its one spelling, and its equilibrium."""
    rule = alignment.strip().lower() if isinstance(alignment, str) else brief(alignment)
    if rule not in ALIGNMENTS:
        raise InputError(f"alignment cannot be {brief(alignment)}; {suggestion(rule, ALIGNMENTS)}")
    if profile is None:
        if noise is None:
            raise InputError("noise is missing; give noise (D) or, in the jump model, profile")
        if isinstance(noise, bool) or not isinstance(noise, numbers.Real) or not 1e-6 <= noise <= 1e6:
            raise InputError(f"noise must be a positive number from 1e-06 to 1e+06, not {brief(noise)}")
        return rule, VonMises(float(noise))
    if noise is not None:
        raise InputError("both noise and profile are given; keep one")
    if rule != "jump":
        raise InputError("only the jump model takes a profile; give noise instead")
    if not callable(profile):
        raise InputError(f"profile must be a function of theta, not {brief(profile)}")
    try:
        np.broadcast_to(profile(np.array([1.0, 2.0])), 2)
    except (TypeError, ValueError) as error:
        raise InputError(f"profile must take an array of angles and give one value for each: {error}") from error
    return rule, Profile(profile)
