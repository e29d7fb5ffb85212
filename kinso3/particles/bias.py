"""Bias."""

from kinso3.model.equilibrium import Equilibrium


def least_neighbours(equilibrium: Equilibrium) -> float:
    """With fewer, the noise in an average makes the particles stray from the kinetic equation."""
    _, first, second = equilibrium.moments(2)
    # The average of n bodies at equilibrium has this variance about each axis, over n.
    variance = (2 + 3 * first - 5 * second) / (12 * first**2)
    return 30 * max(1.0, float(variance))
