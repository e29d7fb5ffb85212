"""The steady states of the unnormalised models, and the first-order transition between them.

Beside the uniform state there are the flocks ρ M_Λ of concentration κ, where ρ/D = κ/c1(κ). That curve starts at
ρ/D = 6 and folds back once. The flocks beyond the fold are stable, and those before it are not.
"""

import math
from functools import cache

from kinso3.so3.radial import von_mises_moments

# The uniform state is stable while ρ/D is under this.
UPPER = 6.0


def order_of(concentration: float) -> float:
    """c1(κ)."""
    return float(von_mises_moments(1 / concentration, 1)[1]) if concentration > 1e-300 else 0.0


@cache
def fold() -> tuple[float, float]:
    """κ and ρ/D at the fold."""
    from scipy.optimize import brentq

    def slope(concentration: float) -> float:
        """c1 − κ c1′, where c1′ is two thirds of the variance of A·Λ."""
        _, first, second = von_mises_moments(1 / concentration, 2)
        return float(first - concentration * ((1 + 3 * first + 5 * second) / 6 - 1.5 * first**2))

    concentration = float(brentq(slope, 1.0, 3.0, xtol=1e-15))
    return concentration, concentration / order_of(concentration)


def concentration_at(ratio: float, stable: bool = True) -> float:
    """κ of the stable or the unstable flock at ρ/D = ``ratio``; NaN where there is none."""
    from scipy.optimize import brentq

    turn, lower = fold()
    if not lower * (1 - 1e-14) <= ratio < (math.inf if stable else UPPER):
        return math.nan
    if ratio <= lower * (1 + 1e-14):
        return turn
    ends = (turn, ratio) if stable else (1e-200, turn)
    return float(brentq(lambda k: ratio * order_of(k) / k - 1, *ends, xtol=1e-15))
