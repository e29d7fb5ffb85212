"""The rates at which small departures from a steady state decay."""

from dataclasses import dataclass

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.model.choice import chosen_rule
from kinso3.so3.checks import positive_number, whole_number


@dataclass(frozen=True)
class RelaxationSpectrum:
    """The slowest decay rates at ε = 1, in rising order, and how many modes have each (2j + 1, or infinity)."""

    rates: Floats
    multiplicities: Floats


def relaxation_spectrum(
    alignment: str,
    noise: float,
    *,
    self_consistent: bool = True,
    count: int = 10,
    normalised: bool = True,
    density: float = 1.0,
    state: str | None = None,
) -> RelaxationSpectrum:
    """The spectrum of −Γ linearised about M, with Λ following f or held fixed.

    The zero rates are left out: that of the mass and, when Λ follows f, the three of turning M. The jump model
    has the single rate 1.

    With ``normalised=False`` it is the flux that follows f, and the rates depend on the ``density`` and the
    ``state``: "uniform", "ordered" or "unstable", by default the one that is stable. A negative rate is a growth.
    """
    rule = chosen_rule(alignment, noise, None, normalised)
    if not whole_number(count, "count", 200):
        raise InputError("count must be 1 or more")
    if not positive_number(density, "density") <= 1e100:
        raise InputError(f"density must be at most 1e100, not {density:g}")
    if rule.normalised and state is not None:
        raise InputError(f"the {rule.title} model has one steady state; leave state out, or give normalised=False")
    return RelaxationSpectrum(*rule.spectrum(count, self_consistent, float(density), state))
