"""One step of each family of schemes. Whether to keep the step, and how long the next is, is decided elsewhere."""

from typing import Protocol

from kinso3.stepping.equation import Equation
from kinso3.stepping.schemes import Multistep, RungeKutta


class Method(Protocol):
    history: list[int]  # the slots of the states that the next step reads, newest first
    sizes: list[float]  # the steps between them

    def attempt(self, time: float, size: float) -> tuple[float, int]:
        """Step to ``time`` in a spare slot. Gives a measure of the error, and the power of the step in it."""

    def accept(self, size: float) -> None:
        """Make the last attempt the current state."""


def slots_needed(scheme: Multistep | RungeKutta, controlled: bool) -> int:
    if isinstance(scheme, Multistep):
        return scheme.order + 2
    return 2 * len(scheme.explicit) + (3 if controlled else 1)


def states_kept(scheme: Multistep | RungeKutta) -> int:
    """How many states a checkpoint holds."""
    return scheme.order + 1 if isinstance(scheme, Multistep) else 1


def method_for(scheme: Multistep | RungeKutta, equation: Equation, controlled: bool) -> Method:
    return _Bdf(scheme, equation) if isinstance(scheme, Multistep) else _Ars(scheme, equation, controlled)


def _summing_to_one(weights: list[float]) -> list[float]:
    """Weights whose sum is exactly one. A rounding error here would change the mass alike at every step."""
    rest = [round(weight * 2.0**48) / 2.0**48 for weight in weights[1:]]
    return [1.0 - sum(rest), *rest]


def _extrapolation(ages: list[float]) -> list[float]:
    """The Lagrange weights that carry values of these ages to age zero."""
    weights = []
    for j, age in enumerate(ages):
        weight = 1.0
        for i, other in enumerate(ages):
            if i != j:
                weight *= other / (other - age)
        weights.append(weight)
    return weights


class _Bdf:
    """Since E is linear, it is applied once, to the extrapolated state, and no past E u is stored.

    The order rises from one as the history fills. The oldest state serves the error estimate only.
    """

    def __init__(self, scheme: Multistep, equation: Equation) -> None:
        self._order, self._equation = scheme.order, equation
        self.history = [0]
        self.sizes: list[float] = []

    def _spare(self) -> int:
        return next(slot for slot in range(self._order + 2) if slot not in self.history)

    def attempt(self, time: float, size: float) -> tuple[float, int]:
        equation, new = self._equation, self._spare()
        ages = [1.0]
        for earlier in self.sizes:
            ages.append(ages[-1] + earlier / size)
        order = max(1, len(ages) - 1)
        past, ahead = self.history[:order], _extrapolation(ages[:order])
        leading = sum(1 / age for age in ages[:order])
        keep = _summing_to_one([weight / (age * leading) for weight, age in zip(ahead, ages, strict=False)])
        equation.explicit(past, keep, [weight * size / leading for weight in ahead], new)
        equation.predict(past, ahead)
        equation.implicit(time, size / leading, new, new)
        miss = equation.distance([new, *self.history], [-1.0, *_extrapolation(ages)])
        # With one state the miss is the change itself; a decaying mode's error is about its square.
        return (miss * miss if len(ages) == 1 else miss * (order + 1) / ages[-1]), order + 1

    def accept(self, size: float) -> None:
        self.history = [self._spare(), *self.history[: self._order]]
        self.sizes = [size, *self.sizes][: self._order]


class _Ars:
    """Under error control a step is taken whole and in two halves, and the halves are kept."""

    def __init__(self, scheme: RungeKutta, equation: Equation, controlled: bool) -> None:
        self._scheme, self._equation, self._controlled = scheme, equation, controlled
        self.history = [0]
        self.sizes: list[float] = []
        self._new = 0

    def attempt(self, time: float, size: float) -> tuple[float, int]:
        old = self.history[0]
        spare = [slot for slot in range(slots_needed(self._scheme, self._controlled)) if slot != old]
        self._new = spare.pop()
        if not self._controlled:
            self._step(old, time, size, self._new, spare)
            change = self._equation.distance([self._new, old], [1.0, -1.0])
            return change ** (self._scheme.order + 1) if change < 1 else change, self._scheme.order + 1
        whole, half = spare.pop(), spare.pop()
        self._step(old, time, size, whole, spare)
        self._step(old, time - size / 2, size / 2, half, spare)
        self._step(half, time, size / 2, self._new, spare)
        # The stiff limit has order two, so the halves are about four times as good as the whole.
        return self._equation.distance([self._new, whole], [1.0, -1.0]) / 3, self._scheme.order + 1

    def _step(self, old: int, time: float, size: float, new: int, spare: list[int]) -> None:
        count = len(self._scheme.explicit)
        sources, stages = spare[:count], [old, *spare[count : 2 * count - 1], new]
        for i, (explicit, implicit) in enumerate(zip(self._scheme.explicit, self._scheme.implicit, strict=True)):
            # I at a stage is (stage − source)/weight: it is never evaluated, however stiff.
            shares = [implicit[j] / self._scheme.implicit[j][j] for j in range(i)]
            keep = [1.0, *shares, *(-share for share in shares)]
            push = [*(size * weight for weight in explicit), *[0.0] * i]
            self._equation.explicit([*stages[: i + 1], *sources[:i]], keep, push, sources[i])
            self._equation.implicit(time - (1 - sum(implicit)) * size, size * implicit[i], sources[i], stages[i + 1])

    def accept(self, size: float) -> None:
        self.history = [self._new]
