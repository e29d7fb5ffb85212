"""The schemes, as data."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Multistep:
    """IMEX-BDF with variable steps (Ascher, Ruuth and Wetton 1995; Wang and Ruuth 2008)."""

    order: int
    # The largest step times the largest frequency of the explicit part. The first two orders amplify every
    # oscillation a little, so theirs only keeps that slow enough for the error control to see.
    oscillation_limit: float
    # The largest step times the largest decay rate of the explicit part.
    decay_limit: float


@dataclass(frozen=True)
class RungeKutta:
    """A scheme of Ascher, Ruuth and Spiteri (1997), whose last stage is the new state.

    Row i makes stage i + 1. ``explicit`` weighs stages 0 … i, and ``implicit`` stages 1 … i + 1.
    """

    order: int
    oscillation_limit: float
    decay_limit: float
    explicit: tuple[tuple[float, ...], ...]
    implicit: tuple[tuple[float, ...], ...]


_GAMMA = 1 - math.sqrt(0.5)
_DELTA = 1 - 1 / (2 * _GAMMA)

SCHEMES: dict[str, Multistep | RungeKutta] = {
    "bdf1": Multistep(1, 0.1, 1.0),
    "bdf2": Multistep(2, 0.3, 1.0),
    "bdf3": Multistep(3, 0.58, 0.8),
    "bdf4": Multistep(4, 0.5, 0.6),
    "ars222": RungeKutta(2, 0.5, 1.0, ((_GAMMA,), (_DELTA, 1 - _DELTA)), ((_GAMMA,), (1 - _GAMMA, _GAMMA))),
    "ars443": RungeKutta(
        3,
        1.4,
        1.0,
        ((1 / 2,), (11 / 18, 1 / 18), (5 / 6, -5 / 6, 1 / 2), (1 / 4, 7 / 4, 3 / 4, -7 / 4)),
        ((1 / 2,), (1 / 6, 1 / 2), (-1 / 2, 1 / 2, 1 / 2), (3 / 2, -3 / 2, 1 / 2, 1 / 2)),
    ),
}
