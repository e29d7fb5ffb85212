"""What the run loop asks of a solver, whatever its scale."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from kinso3.base.arrays import Floats


@dataclass(frozen=True)
class Stream:
    """A float64 array that is too large to copy, handed over in pieces.

    The pieces, flattened and laid end to end, are the array in C order. Under MPI ``pieces`` is collective:
    every rank must exhaust it, and only rank 0 is given anything.
    """

    shape: tuple[int, ...]
    pieces: Callable[[], Iterator[Floats]]

    def whole(self) -> Floats:
        """The array itself (on rank 0)."""
        flat = np.zeros(int(np.prod(self.shape)))
        start = 0
        for piece in self.pieces():
            flat[start : start + piece.size] = piece.ravel()
            start += piece.size
        return flat.reshape(self.shape)


@dataclass(frozen=True)
class Variable:
    """One more dataset of a result, at one time. ``dimensions`` names the axes of ``values``.

    ``missing`` is its value at the saves before it first appears.
    """

    values: Floats | Stream | float
    dimensions: tuple[str, ...] = ()
    description: str = ""
    missing: float = math.nan


@dataclass(frozen=True)
class Snapshot:
    """The fields at one time, on the whole grid, which is finer once it has grown.

    An extra, once it has appeared, is there at every later time. Its ``degree`` or ``coefficient`` axis may change in
    length, and what lies beyond its end is zero.
    """

    density: Floats  # (nx, ny, nz)
    flux: Floats  # (nx, ny, nz, 3, 3)
    extras: Mapping[str, Variable] = field(default_factory=dict)


@dataclass(frozen=True)
class Footprint:
    """Bytes that a solver will need, known before it is built."""

    memory: int  # at the peak, on one rank, without the interpreter and libraries
    checkpoint: int
    microstate: int  # one copy of what ``Solver.microstate`` gives


class Solver(Protocol):
    """A state and the means to advance it. Under MPI every method is collective."""

    @property
    def time(self) -> float: ...

    @property
    def steps(self) -> int: ...

    def step(self, limit: float) -> None:
        """Take one step. Repeated calls land on ``limit`` exactly. Raises RunError if it cannot go on."""

    def snapshot(self) -> Snapshot:
        """The fields now. Never changes what later steps compute."""

    def microstate(self) -> Mapping[str, Variable]:
        """What ``output.distribution`` keeps: f itself, or the particles."""

    def warnings(self) -> Mapping[str, str]:
        """Every reason so far to distrust the run, as a message under a fixed key. Cheap."""

    def quality(self) -> Mapping[str, float]:
        """Figures for the closing summary, such as the largest spectral tails so far."""

    def checkpoint(self) -> Mapping[str, NDArray[Any] | Stream]:
        """All that ``restore`` needs to continue to the same bits."""

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Continue from a checkpoint. The values are sliced like arrays (``[()]`` reads one whole)."""
